"""Run batches of one design, in parallel, and learn about the levels on the way."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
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


def _jobs(runner: Runner, design: Design, batches: int, sobol: bool) -> Iterator[Job]:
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
        for first in range(0, len(drawn), group):
            rows = slice(first, first + group)
            yield Job(sum(costs[rows]), simulate, (design, drawn[rows], sobol))


def run_batches(
    runner: Runner, survey: Survey, design: Design, batches: int, sobol: bool
) -> Iterator[Output]:
    """The jobs' outputs, in order. What they show of the levels goes into `survey`."""
    nets: dict[tuple[Levels, int], Summary] = defaultdict(Summary)
    for output in runner.map(_jobs(runner, design, batches, sobol)):
        for levels, seen in output.moments.items():
            survey.record(levels, seen)
        for key, means in output.means.items():
            nets[key].add(means)
        yield output
    for (pair, points), seen in nets.items():
        if seen.size == batches > 1:
            survey.rungs[pair].append(Rung(points, seen.variance, batches - 1))
