"""Run several designs many times, on shared draws.

Within a run, designs that need the same kind of draw read prefixes of one set of them. Each keeps
its exact law and is charged its own cost, and the work is that of the most demanding. The price
is that different designs are correlated. Different runs are independent.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.method.estimators import Design, Stream, streams
from umlmc.numerics.jit import Floats, Ints
from umlmc.problems import Levels, Problem
from umlmc.sampling.tally import segment_sums
from umlmc.support import checks

_BLOCK = 4096  # runs simulated together: enough to fill the lanes, and it bounds memory


class Runs(NamedTuple):
    """Independent runs of each design. Every array is (designs, runs, …)."""

    estimates: Floats
    costs: Floats
    deepest: Ints  # the last term that was drawn


def _pooled_streams(coupled: dict[int, tuple[Design, Ints]]) -> Iterator[tuple[int, Stream]]:
    """Serve coupled sums of telescoping terms from one pool of paths, even if their levels differ.

    Order a run's paths from deepest to shallowest. As in Theorem 7, a design's term i reads the
    first Nᵢ of them, so each path goes as deep as any design needs at its place in the order.
    """
    spans = []  # of levels (a, b], read by one design with one weight
    for index, (design, drawn) in coupled.items():
        levels, means = design.levels(drawn.shape[1]), design.mean_counts(drawn.shape[1] + 1)
        a = -1
        for term in np.flatnonzero(drawn.any(axis=0)):
            # Terms of equal weight collapse, and the levels between them drop out.
            if means[term] != means[term + 1]:
                spans.append((index, a, levels[term + 1], drawn[:, term], 1 / means[term]))
                a = levels[term + 1]
    used = np.unique([span[2] for span in spans])
    deeper: Ints | int = 0  # how many paths go past the level in hand
    for last in reversed(range(len(used))):
        levels = (-1, *map(int, used[: last + 1]))
        reaching = np.maximum(deeper, np.max([s[3] for s in spans if s[2] == levels[-1]], axis=0))
        for index, a, b, count, weight in spans:
            sizes = np.clip(count, deeper, reaching) - deeper
            if sizes.any():
                inside = (a < used[: last + 1]) & (used[: last + 1] <= b)
                yield index, Stream(levels, sizes, weight * inside)
        deeper = reaching


def _prefix_sums(problem: Problem, levels: Levels, sizes: Ints, rng: Generator) -> Floats:
    """Per run, sums of the first sizes[run, j] of one set of draws: (terms, outputs, run, j)."""
    order = np.argsort(sizes, axis=1, kind="stable")
    gaps = np.diff(np.take_along_axis(sizes, order, axis=1), axis=1, prepend=0)
    sums = segment_sums(problem, levels, gaps.ravel(), rng)
    sums = sums.reshape(*sums.shape[:2], *sizes.shape).cumsum(axis=-1)
    return np.take_along_axis(sums, np.argsort(order, axis=1)[None, None], axis=-1)


def _replicate_block(
    problem: Problem, designs: Sequence[Design], runs: int, rng: Generator
) -> Runs:
    costs, deepest, pooled = [], [], {}
    readers: dict[Levels, list[tuple[int, Stream]]] = defaultdict(list)
    for index, design in enumerate(designs):
        drawn = design.draw_counts(runs, rng)
        costs.append((drawn * design.term_costs(problem, drawn.shape[1])).sum(axis=1))
        deepest.append(((drawn > 0) * np.arange(drawn.shape[1])).max(axis=1))
        if design.coupled and problem.telescopes:
            pooled[index] = design, drawn
        else:
            for stream in streams(design, problem, drawn):
                readers[stream.levels].append((index, stream))
    for index, stream in _pooled_streams(pooled):
        readers[stream.levels].append((index, stream))

    parts = []
    for levels, reading in readers.items():
        # Many readers ask for the same prefix, and deep levels occur in few runs.
        distinct = {stream.sizes.tobytes(): stream.sizes for _, stream in reading}
        columns = {key: column for column, key in enumerate(distinct)}
        sizes = np.stack(list(distinct.values()), axis=1)
        active = np.flatnonzero(sizes.any(axis=1))
        sums = _prefix_sums(problem, levels, sizes[active], rng)
        for index, stream in reading:
            own = sums[..., columns[stream.sizes.tobytes()]]
            parts.append((index, active, np.einsum("t,tor->ro", stream.weights, own)))
    estimates = np.zeros((len(designs), runs, math.prod(problem.shape)))
    for index, active, part in parts:
        estimates[index, active] += part
    shaped = estimates.reshape(len(designs), runs, *problem.shape)
    return Runs(shaped, np.array(costs), np.array(deepest))


def replicate(
    problem: Problem, designs: Sequence[Design], runs: int, *, rng: Generator | int | None = None
) -> Runs:
    """Run each of `designs` on `problem`, `runs` times."""
    generator = np.random.default_rng(rng)
    runs = checks.integer("runs", runs, 1)
    sizes = (min(_BLOCK, runs - start) for start in range(0, runs, _BLOCK))
    blocks = [_replicate_block(problem, designs, size, generator) for size in sizes]
    estimates, costs, deepest = (np.concatenate(part, axis=1) for part in zip(*blocks, strict=True))
    return Runs(estimates, costs, deepest)
