"""Run batches of one design, in parallel, and learn about the levels on the way."""

import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from umlmc.method.estimators import Design, streams
from umlmc.numerics.jit import Floats, Ints
from umlmc.numerics.moments import Summary
from umlmc.problems import Levels, Problem
from umlmc.sampling.runner import Job, Runner
from umlmc.sampling.survey import Rung, Survey
from umlmc.sampling.tally import WATCHED, segment_sums

_BULK = 2**17  # draws from which the kernel should do the adding up
_WAVE = 1024  # batches whose counts are drawn at once
_POOL = 32  # jobs whose deep terms are drawn together
_Rows = slice | None  # of a pool, that a job finishes; None if it has only some terms of them all


@dataclass
class Output:
    """What a job found."""

    estimates: Floats = field(default_factory=lambda: np.zeros((1, 1)))  # (outputs, batches)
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
            output.estimates = output.estimates + weights[term] * sums[term]
            output.draws[pair] += total
        size = int(sizes[0])
        if sobol and len(levels) == 2 and size.bit_count() == 1 and weights[0] * size == 1:
            output.means[levels, size] = sums[0] / size
    if not output.draws:  # Poisson counts can all be zero
        output.estimates = np.zeros((int(np.prod(problem.shape)), len(drawn)))
    return output


def _parts(
    problem: Problem, design: Design, pool: Ints, group: int, charges: Floats
) -> Iterator[tuple[_Rows, Ints]]:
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
        yield (rows := slice(first, first + group)), rest[rows]


def _jobs(runner: Runner, design: Design, batches: int, sobol: bool) -> Iterator[tuple[_Rows, Job]]:
    problem, rng = runner.problem, runner.generator()
    head = len(design.distribution.head) + 1
    for start in range(0, batches, _WAVE):
        drawn = design.draw_counts(min(_WAVE, batches - start), rng)
        charges = design.term_costs(problem, max(drawn.shape[1], head))
        usual = float(design.mean_counts(head) @ charges[:head])
        group = max(int(problem.pace.batches_in_a_job(design.n, usual, batches)), 1)
        costs = (drawn @ charges[: drawn.shape[1]]).tolist()
        level = problem.within(design.levels(drawn.shape[1] - 1))[-1]
        runner.require(sum(costs), f"the next batches, which reach level {level},")
        seconds = runner.seconds(max(costs)) * runner.workers if runner.spent else 0
        if max(costs) > usual * batches and seconds > 10:
            message = f"A rare draw at level {level} will take about {seconds:.0f} s by itself."
            warnings.warn(f"{message} Skipping it would bias the mean.", stacklevel=2)
        for first in range(0, len(drawn), _POOL * group):
            pool = drawn[first : first + _POOL * group]
            for rows, counts in _parts(problem, design, pool, group, charges[: pool.shape[1]]):
                cost = float((counts @ charges[: pool.shape[1]]).sum())
                yield rows, Job(cost, simulate, (design, counts, sobol))


def _outputs(runner: Runner, jobs: Iterable[tuple[_Rows, Job]]) -> Iterator[tuple[_Rows, Output]]:
    waiting = deque[_Rows]()

    def submitted() -> Iterator[Job]:
        for rows, job in jobs:
            waiting.append(rows)
            yield job

    for output in runner.map(submitted()):
        yield waiting.popleft(), output


def run_batches(
    runner: Runner, survey: Survey, design: Design, batches: int, sobol: bool
) -> Iterator[Output]:
    """Finished batches, in order. What they show of the levels goes into `survey`."""
    nets: dict[tuple[Levels, int], Summary] = defaultdict(Summary)
    arriving: list[Output] = []
    pooled: list[Output] = []
    for rows, output in _outputs(runner, _jobs(runner, design, batches, sobol)):
        for levels, seen in output.moments.items():
            survey.record(levels, seen)
        for key, means in output.means.items():
            nets[key].add(means)
        if rows is None:
            arriving.append(output)
            continue
        if not rows.start:  # a pool's first batches are charged for its thin terms
            pooled, arriving = arriving, []
            output.cost += sum(part.cost for part in pooled)
            output.draws = sum((part.draws for part in pooled), output.draws)
        output.estimates = sum((part.estimates[:, rows] for part in pooled), output.estimates)
        yield output
    for (pair, points), seen in nets.items():
        if seen.size == batches > 1:
            survey.rungs[pair].append(Rung(points, seen.variance, batches - 1))
