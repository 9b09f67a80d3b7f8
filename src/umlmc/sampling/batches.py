"""Run batches of one design, in parallel, and learn about the levels on the way."""

import math
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.method.estimators import Design, streams
from umlmc.numerics.jit import Floats, Ints
from umlmc.numerics.moments import Summary
from umlmc.problems import Levels, Problem
from umlmc.sampling.runner import Job, Runner
from umlmc.sampling.survey import Rung, Survey
from umlmc.sampling.tally import WATCHED, segment_sums
from umlmc.sampling.teams import predictions

_BULK = 2**17  # draws from which the kernel should do the adding up
_WAVE = 1024  # batches whose counts are drawn at once
_POOL = 32  # jobs whose deep terms are drawn together


class _Part(NamedTuple):
    """The batches of a pool that a job finishes, and the counts of all their terms."""

    rows: slice
    counts: Ints


def _nothing() -> Floats:
    return np.zeros((1, 1))


@dataclass
class Output:
    """What a job found."""

    estimates: Floats = field(default_factory=_nothing)  # (outputs, batches)
    last: Floats = field(default_factory=_nothing)  # their part from the last term of the head
    tail: Floats = field(default_factory=_nothing)  # and from the terms after it; or its surprise
    cost: float = 0.0
    draws: Counter[Levels] = field(default_factory=Counter)
    moments: dict[Levels, Summary] = field(default_factory=dict)
    means: dict[tuple[Levels, int], Floats] = field(default_factory=dict)  # of whole Sobol nets


def _watcher(seen: Summary) -> Callable[[Floats], None]:
    def watch(values: Floats) -> None:
        if seen.size < WATCHED:
            seen.add(values[..., :WATCHED])

    return watch


def simulate(problem: Problem, rng: Generator, design: Design, drawn: Ints, sobol: bool) -> Output:
    """Theorem 7's estimator, once for each row of counts `drawn`."""
    output = Output(cost=float((drawn @ design.term_costs(problem, drawn.shape[1])).sum()))
    last = design.levels(len(design.distribution.head))[-1]
    for levels, sizes, weights in streams(design, problem, drawn):
        seen = output.moments[levels] = Summary()
        # Threads take turns at the Python between chunks, so the kernel adds up the bulk itself.
        fold, total = problem.pace.fold, sum(sizes.tolist())
        if fold > 1 and not sobol and total > _BULK:
            folded = np.maximum(sizes - WATCHED // len(sizes), 0) // fold
            sums = segment_sums(problem, levels, sizes - fold * folded, rng, watch=_watcher(seen))
            sums += segment_sums(problem, levels, folded, rng, fold=fold)
        else:
            nets = sobol and int(sizes.max()) > 1  # one point alone is just uniform
            sums = segment_sums(problem, levels, sizes, rng, sobol=nets, watch=_watcher(seen))
        for term, pair in enumerate(pairwise(levels)):
            part = weights[term] * sums[term]
            output.estimates = output.estimates + part
            if pair[1] == last:
                output.last = output.last + part
            elif pair[1] > last:
                output.tail = output.tail + part
            output.draws[pair] += total
        size = int(sizes[0])
        if sobol and len(levels) == 2 and size.bit_count() == 1 and weights[0] * size == 1:
            output.means[levels, size] = sums[0] / size
    if not output.draws:  # Poisson counts can all be zero
        output.estimates = np.zeros((int(np.prod(problem.shape)), len(drawn)))
    return output


def _parts(
    problem: Problem, design: Design, pool: Ints, group: int, charges: Floats
) -> Iterator[tuple[_Part | None, Ints]]:
    """Cut the counts of a pool of batches into jobs, of about the cost of a `group` of them.

    A few paths take as long as a vector of them. So the terms that are too thin to fill one in a
    group come first, each drawn for the whole pool at once.
    """
    rest = pool
    if len(pool) > group and not design.coupled:
        totals = pool.sum(axis=0)
        thin = (totals > 0) & (totals * group < problem.pace.lanes * len(pool))
        thin[0] = False
        usual = float(np.median(pool @ charges)) * group
        jobs = np.cumsum(thin * totals * charges) // usual
        for job in np.unique(jobs[thin])[::-1]:  # the longest should not be the last to start
            yield None, pool * (thin & (jobs == job))
        rest = pool * ~thin
    for first in range(0, len(pool), group):
        rows = slice(first, first + group)
        yield _Part(rows, pool[rows]), rest[rows]


def _jobs(
    runner: Runner, design: Design, batches: int, sobol: bool, team: int
) -> Iterator[tuple[_Part | None, Job]]:
    problem, rng = runner.problem, runner.generator()
    head = len(design.distribution.head) + 1
    wave = _WAVE // team * team
    for start in range(0, batches, wave):
        size = min(wave, batches - start)
        drawn = design.draw_counts(math.ceil(size / team), rng).repeat(team, axis=0)[:size]
        charges = design.term_costs(problem, max(drawn.shape[1], head))
        usual = float(design.mean_counts(head) @ charges[:head])
        group = max(int(problem.pace.batches_in_a_job(design.n, usual, batches)), 1)
        costs = (drawn @ charges[: drawn.shape[1]]).tolist()
        level = problem.within(design.levels(drawn.shape[1] - 1))[-1]
        runner.require(sum(costs), f"the next batches, which reach level {level},")
        dearest = team * (max(costs) - usual)
        seconds = runner.seconds(dearest) * runner.workers if runner.spent else 0
        if dearest > usual * batches and seconds > 10:
            message = f"A rare draw at level {level} will take about {seconds:.0f} s by itself."
            warnings.warn(f"{message} Skipping it would bias the mean.", stacklevel=2)
        for first in range(0, len(drawn), _POOL * group):
            pool = drawn[first : first + _POOL * group]
            for part, counts in _parts(problem, design, pool, group, charges[: pool.shape[1]]):
                cost = float((counts @ charges[: pool.shape[1]]).sum())
                yield part, Job(cost, simulate, (design, counts, sobol))


def _outputs(
    runner: Runner, jobs: Iterable[tuple[_Part | None, Job]]
) -> Iterator[tuple[_Part | None, Output]]:
    waiting = deque[_Part | None]()

    def submitted() -> Iterator[Job]:
        for part, job in jobs:
            waiting.append(part)
            yield job

    for output in runner.map(submitted()):
        yield waiting.popleft(), output


def _gather(output: Output, pooled: list[Output], rows: slice) -> None:
    """Add these rows of the terms that were drawn for a whole pool."""
    for thin in pooled:
        output.estimates = output.estimates + thin.estimates[:, rows]
        if thin.last.shape == thin.estimates.shape:
            output.last = output.last + thin.last[:, rows]
        if thin.tail.shape == thin.estimates.shape:
            output.tail = output.tail + thin.tail[:, rows]


def run_batches(
    runner: Runner, survey: Survey, design: Design, batches: int, sobol: bool, team: int = 1
) -> Iterator[Output]:
    """Finished batches, in order. What they show of the levels goes into `survey`.

    They are independent, unless there is more than one in a `team`: see `teams`.
    """
    nets: dict[tuple[Levels, int], Summary] = defaultdict(Summary)
    arriving: list[Output] = []
    pooled: list[Output] = []
    for part, output in _outputs(runner, _jobs(runner, design, batches, sobol, team)):
        for levels, seen in output.moments.items():
            survey.record(levels, seen)
        for key, means in output.means.items():
            nets[key].add(means)
        if part is None:  # it has only the thin terms of a pool
            arriving.append(output)
            continue
        if not part.rows.start:  # a pool's first batches are charged for its thin terms
            pooled, arriving = arriving, []
            output.cost += sum(thin.cost for thin in pooled)
            output.draws = sum((thin.draws for thin in pooled), output.draws)
        _gather(output, pooled, part.rows)
        if team > 1:
            whole, drawn = predictions(design, part.counts)
            output.estimates = output.estimates + output.last * (whole - drawn)
            output.tail = output.tail - output.last * drawn
        yield output
    for (pair, points), seen in nets.items():
        if seen.size == batches > 1:
            survey.rungs[pair].append(Rung(points, seen.variance, batches - 1))
