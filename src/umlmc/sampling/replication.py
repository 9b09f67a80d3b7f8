"""Run several designs many times, on shared draws.

Within a run, designs that need the same kind of draw read prefixes of one set of them. Each keeps
its exact law and is charged its own cost, and the work is that of the most demanding. The price
is that different designs are correlated. Different runs are independent.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.method.estimators import Design, Stream, listed, streams
from umlmc.numerics.jit import Floats, Ints
from umlmc.problems import Levels, Problem
from umlmc.problems.pace import Compiled
from umlmc.sampling.progress import progress_bar
from umlmc.sampling.runner import Job, Runner, Seed
from umlmc.sampling.tally import segment_sums
from umlmc.support import checks

_BLOCK = 4096  # runs simulated together: enough to fill the lanes, and it bounds memory
_STREAM = int.from_bytes(b"replicate")
_MOST_ESTIMATES = 10**8  # runs × designs, which take 24 bytes each with one output
_JOBS = 32  # into which the runs are cut, if that leaves each job a cost within these bounds
_COMPILED_JOB, _NUMPY_JOB = (2**22, 2**27), (2**14, 2**22)  # in units of the problem's pace


class Runs(NamedTuple):
    """Independent runs, along the first axis; or the second, if a list of designs was given.

    Attributes:
        estimates: Each run's estimate. Several outputs are on one more axis, at the end.
        costs: What each run was charged.
        deepest: The last term that each run drew.

    Example:
        >>> design = umlmc.Design("single", umlmc.LevelDistribution(), n=10)
        >>> umlmc.replicate(umlmc.models.gbm(), [design, design], 50, rng=1).estimates.shape
        (2, 50)
    """

    estimates: Floats
    costs: Floats
    deepest: Ints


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


def _block(problem: Problem, rng: Generator, designs: Sequence[Design], runs: int) -> Runs:
    costs, deepest, pooled = [], [], {}
    readers: dict[Levels, list[tuple[int, Stream]]] = defaultdict(list)
    for index, design in enumerate(designs):
        drawn = design.draw_counts(runs, rng)
        costs.append((drawn * design.term_costs(problem, drawn.shape[1])).sum(axis=1))
        deepest.append(((drawn > 0) * np.arange(drawn.shape[1])).max(axis=1))
        if design.coupled and problem.telescopes and problem.known.max_level is None:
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


def _joined(parts: Sequence[Runs]) -> Runs:
    estimates, costs, deepest = zip(*parts, strict=True)
    # A part in which a sampler was never called has only zeros, and does not know its shape.
    outputs = max(part.shape[2:] for part in estimates)
    shaped = [
        part if part.shape[2:] == outputs else np.zeros(part.shape + outputs) for part in estimates
    ]
    return Runs(np.hstack(shaped), np.hstack(costs), np.hstack(deepest))


def on_one_stream(problem: Problem, rng: Generator, designs: Sequence[Design], runs: int) -> Runs:
    """One job of `replicate`, or one shard of the study."""
    sizes = (min(_BLOCK, runs - start) for start in range(0, runs, _BLOCK))
    return _joined([_block(problem, rng, designs, size) for size in sizes])


def _usual_cost(problem: Problem, design: Design) -> float:
    """Of a run, without the rare deep draws that can make its mean cost infinite."""
    depth = design.distribution.reach(design.n)
    return float(design.mean_counts(depth) @ design.term_costs(problem, depth))


def _jobs(problem: Problem, designs: list[Design], runs: int) -> Iterator[Job]:
    """They do not depend on the number of workers, so neither do the results."""
    first = problem.cost(problem.within((-1, designs[0].kept[0])))
    cost, unit = max(first, *(_usual_cost(problem, d) for d in designs)), problem.pace.unit(first)
    least, most = _COMPILED_JOB if isinstance(problem.pace, Compiled) else _NUMPY_JOB
    size = math.ceil(np.clip(runs * cost / _JOBS, least * unit, most * unit) / cost)
    size = min(size, 64 * _BLOCK)
    for start in range(0, runs, size):
        count = min(size, runs - start)
        yield Job(count * cost, on_one_stream, (designs, count))


def replicate(
    problem: Problem,
    design: Design | Sequence[Design],
    runs: int,
    *,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Runs:
    """Independent runs of a design. Each is an unbiased estimate, unless the scheme is "mlmc".

    No level is capped, so now and then one run costs far more than the rest.

    Args:
        problem: An `SDE`, a model, `Approximations` or `Differences`.
        design: A `Design`, or a list of them. Within a run, those of a list share their draws. Each
            keeps its own law and cost, but their errors are correlated.
        runs: How many runs to make of each. There may be 10⁸ in all.
        rng: A seed or a NumPy generator. It fixes the results, whatever runs them.
        workers: The number of threads. By default, one for each core.
        executor: A `concurrent.futures` executor to use in place of threads.
        progress: Whether to show a bar. By default, in a terminal or a notebook.

    Returns:
        `Runs`, whose `estimates` have the shape (runs, …outputs) and whose `costs` have the shape
        (runs,). For a list of designs, both have a first axis for those.

    Example:
        >>> problem = umlmc.models.gbm()
        >>> draws = umlmc.replicate(problem, umlmc.tune(problem, n=1, rng=1), 100_000, rng=2)
        >>> print(draws.estimates.shape, f"{draws.estimates.mean():.1f}")
        (100000,) 0.1
    """
    with Runner(problem, rng, stream=_STREAM, workers=workers, executor=executor) as runner:
        designs, parts = listed(design, problem), []
        runs = checks.integer("runs", runs, 1, _MOST_ESTIMATES // len(designs))
        with progress_bar(runs, progress) as bar:
            for part in runner.map(_jobs(problem, designs, runs)):
                parts.append(part)
                bar.update(part.costs.shape[1])
    estimates, costs, deepest = _joined(parts)
    if isinstance(design, Design):
        return Runs(estimates[0], costs[0], deepest[0])
    return Runs(estimates, costs, deepest)
