"""Draw any number of differences in bounded memory, and add them up in consecutive segments."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from umlmc.numerics.ends import MOST_WEIGHT, narrow
from umlmc.numerics.jit import Floats, Ints, summing
from umlmc.numerics.lanes import keep_freed_memory
from umlmc.numerics.sobol import SobolSequences
from umlmc.problems import Levels, NonFiniteError, Problem, describe

_LEAST_NET = 16  # points, from which narrow end cells are worth having
_MOST_UNIFORMS = 2**17  # in a chunk. More would leave the cache, and fewer need more Python
WATCHED = 2**13  # draws that are enough for a level's statistics


@summing
def _weigh(rows: Floats, weights: Floats, centres: Floats, find: bool, out: Floats) -> None:
    """Weigh the deviations from `centres`, which cancel from the sum of a net. `find` sets them."""
    for row in range(len(rows)):
        values, weighed = rows[row], out[row]
        if find:
            origin, shift, total = values[0], 0.0, 0.0
            for i in range(len(values)):
                shift += weights[i] * (values[i] - origin)
                total += weights[i]
            centres[row] = origin + shift / total
        centre = centres[row]
        for i in range(len(values)):
            weighed[i] = centre + weights[i] * (values[i] - centre)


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
        "a root or logarithm of a negative number. If paths may touch a root's zero, guard it, as "
        "in sqrt(max(x, 0)). If only coarse levels can meet one, pass a larger first_level"
    )


def segment_sums(
    problem: Problem,
    levels: Levels,
    sizes: Ints,
    rng: Generator,
    *,
    sobol: bool = False,
    watch: Callable[[Floats], object] | None = None,
    follow: Callable[[Floats], object] | None = None,
    fold: int = 1,
) -> Floats:
    """Sums of sizes[0], sizes[1], … fresh draws, as (len(levels) − 1, outputs, len(sizes)).

    With `sobol`, each segment is the start of its own scrambled sequence. `follow` sees each chunk
    of terms. `watch` sees draws with their own law: all, or some if the terms are weighted. With
    `fold`, each draw stands for the sum of that many.
    """
    keep_freed_memory()
    ends = sizes.cumsum()
    total = int(ends[-1])
    dimension = problem.dimension(levels) if sobol else 0
    sequences = SobolSequences(dimension, sizes, rng, problem.known.jumps) if dimension else None
    chunk = min(problem.chunk(levels), _MOST_UNIFORMS // max(dimension, 1))
    chunk = 1 << (chunk.bit_length() - 1)  # whole nets of Sobol points
    weighted = bool(dimension) and not problem.known.jumps and total >= _LEAST_NET * len(sizes)
    sums = origins = np.zeros(0)
    centres = np.empty((len(levels) - 1) * math.prod(problem.shape))
    for start in range(0, total, chunk):
        size = min(chunk, total - start)
        uniforms = sequences.points(start, size) if sequences else None
        if weighted and uniforms is not None:
            narrow(uniforms[0], ends, start, weights := np.empty(size))
        if fold == 1:
            values = problem.sample(levels, size, rng, uniforms)
        else:
            values = problem.sample_sums(levels, size, fold, rng)
        rows = values.reshape(-1, size)
        if weighted:
            plain, rows = np.ascontiguousarray(rows), np.empty(rows.shape)
            _weigh(plain, weights, centres, start == 0, rows)
        if start == 0:
            # Summing deviations from one draw keeps the digits of a large mean with a small spread.
            sums, origins = np.zeros((len(rows), len(sizes))), rows[:, 0].copy()
        first = int(ends.searchsorted(start, side="right")) if start else 0
        if not math.isfinite(_add_segments(rows, origins, ends, first, start, sums)):
            raise non_finite(values, levels)
        if watch and not weighted:
            watch(values)
        elif watch and start < WATCHED:
            # Keeping draws in proportion to their weights gives them back their own law.
            some = weights[: WATCHED - start]
            (kept,) = (MOST_WEIGHT * rng.random(len(some)) < some).nonzero()
            if len(kept):
                watch(values.take(kept, axis=-1))
        if follow:
            follow(rows)
    if not len(sums):
        return np.zeros((len(levels) - 1, math.prod(problem.shape), len(sizes)))
    return (sums + origins[:, None] * sizes).reshape(len(levels) - 1, -1, len(sizes))
