"""Draw any number of differences in bounded memory, and add them up in consecutive segments."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats, Ints, summing
from umlmc.numerics.sobol import SobolSequences
from umlmc.problems import Levels, NonFiniteError, Problem, describe


@summing
def _add_segments(
    rows: Floats, origins: Floats, ends: Ints, first: int, start: int, sums: Floats
) -> float:
    """Add rows − origins to the segments that they fall in, from `first` on. Returns the total."""
    everything = 0.0
    for row in range(len(rows)):
        segment, done, origin = first, 0, origins[row]
        while done < rows.shape[1]:
            part = rows[row, done : ends[segment] - start]
            total = 0.0
            for i in range(len(part)):
                total += part[i] - origin
            sums[row, segment] += total
            everything += total
            segment, done = segment + 1, done + len(part)
    return everything


def non_finite(values: Floats, levels: Levels) -> NonFiniteError:
    bad = np.asarray(~np.isfinite(values).all(axis=1))
    term = int(np.argmax(bad.any(axis=1)))
    cause = "NaN" if np.isnan(values[term]).any() else "infinity" if bad.any() else "huge values"
    return NonFiniteError(
        f"{describe(levels[term : term + 2])} gave {cause} ({bad[term].sum()} of {bad.shape[1]} "
        "draws are not finite), and dropping draws would bias the mean. Look for an overflow, or "
        "a root or logarithm of a negative number"
    )


def segment_sums(
    problem: Problem,
    levels: Levels,
    sizes: Ints,
    rng: Generator,
    *,
    sobol: bool = False,
    watch: Callable[[Floats], object] | None = None,
    fold: int = 1,
) -> Floats:
    """Sums of sizes[0], sizes[1], … fresh draws, as (len(levels) − 1, outputs, len(sizes)).

    With `sobol`, each segment is the start of its own scrambled sequence. `watch` sees each chunk.
    With `fold`, each draw stands for the sum of that many.
    """
    ends = sizes.cumsum()
    total = int(ends[-1])
    dimension = problem.dimension(levels) if sobol else 0
    sequences = SobolSequences(dimension, sizes, rng, problem.jumps) if dimension else None
    chunk = min(problem.chunk(levels), 2**17 // max(dimension, 1))
    chunk = 1 << (chunk.bit_length() - 1)  # whole nets of Sobol points
    sums = origins = np.zeros(0)
    for start in range(0, total, chunk):
        size = min(chunk, total - start)
        uniforms = sequences.points(start, size) if sequences else None
        if fold == 1:
            values = problem.sample(levels, size, rng, uniforms)
        else:
            values = problem.sample_sums(levels, size, fold, rng)
        rows = values.reshape(-1, size)
        if start == 0:
            # Summing deviations from one draw keeps the digits of a large mean with a small spread.
            sums, origins = np.zeros((len(rows), len(sizes))), rows[:, 0].copy()
        first = int(ends.searchsorted(start, side="right")) if start else 0
        if not math.isfinite(_add_segments(rows, origins, ends, first, start, sums)):
            raise non_finite(values, levels)
        if watch:
            watch(values)
    if not len(sums):
        return np.zeros((len(levels) - 1, math.prod(problem.shape), len(sizes)))
    return (sums + origins[:, None] * sizes).reshape(len(levels) - 1, -1, len(sizes))
