"""Run batches of one design, in parallel, and learn about the levels on the way."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from umlmc._jit import Floats, Ints
from umlmc.estimators import Design, streams
from umlmc.execution import Job
from umlmc.problems import Levels, Problem
from umlmc.summary import Summary
from umlmc.survey import Rung, Survey
from umlmc.tally import segment_sums

_WATCHED = 2**13  # draws per job and level that go into the level statistics
_FOLD = 16  # draws that the kernel adds into each value that it returns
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
        if seen.size < _WATCHED:
            seen.add(values[..., :_WATCHED])

    return watch


def simulate(problem: Problem, rng: Generator, design: Design, drawn: Ints, sobol: bool) -> Output:
    """Theorem 7's estimator, once for each row of counts `drawn`."""
    output = Output(cost=float((drawn @ design.term_costs(problem, drawn.shape[1])).sum()))
    for levels, sizes, weights in streams(design, problem, drawn):
        seen = output.moments[levels] = Summary()
        # Threads take turns at the Python between chunks, so the kernel adds up the bulk itself.
        bulk = problem.folds and not sobol and sizes.sum() > 2**17
        folded = np.maximum(sizes - _WATCHED // len(sizes), 0) // _FOLD * bulk
        rest = sizes - _FOLD * folded
        sums = segment_sums(problem, levels, rest, rng, sobol=sobol, watch=_watcher(seen))
        if bulk:
            sums += segment_sums(problem, levels, folded, rng, fold=_FOLD)
        output.estimates = output.estimates + np.einsum("t,tob->ob", weights, sums)
        output.draws.update(dict.fromkeys(pairwise(levels), int(sizes.sum())))
        size = int(sizes[0])
        if sobol and len(levels) == 2 and size.bit_count() == 1 and weights[0] * size == 1:
            output.means[levels, size] = sums[0] / size
    if not output.draws:  # Poisson counts can all be zero
        output.estimates = np.zeros((int(np.prod(problem.shape)), len(drawn)))
    return output


def _jobs(survey: Survey, design: Design, batches: int, sobol: bool) -> Iterator[Job]:
    runner, problem, rng = survey.runner, survey.problem, survey.runner.generator()
    head = len(design.distribution.head) + 1
    usual = float(design.mean_counts(head) @ design.term_costs(problem, head))
    # Small batches go together, to fill the vector lanes and spread the cost of a call.
    work = np.clip(usual * batches / 16, 2**21, 2**24)
    group = min(work / usual, 256) if problem.compiled else min(2**16 / design.n, 4)
    for start in range(0, batches, _WAVE):
        drawn = design.draw_counts(min(_WAVE, batches - start), rng)
        costs = drawn @ design.term_costs(problem, drawn.shape[1])
        level = design.levels(drawn.shape[1] - 1)[-1]
        runner.require(costs.sum(), f"the next batches, which reach level {level},")
        seconds = runner.seconds(costs.max()) * runner.workers if runner.spent else 0
        if costs.max() > usual * batches and seconds > 10:
            message = f"A rare draw at level {level} will take about {seconds:.0f} s by itself."
            warnings.warn(f"{message} Skipping it would bias the mean.", stacklevel=2)
        for first in range(0, len(drawn), max(int(group), 1)):
            rows = slice(first, first + max(int(group), 1))
            yield Job(float(costs[rows].sum()), simulate, (design, drawn[rows], sobol))


def run_batches(survey: Survey, design: Design, batches: int, sobol: bool) -> Iterator[Output]:
    """The jobs' outputs, in order. What they show of the levels goes into `survey`."""
    nets: dict[tuple[Levels, int], Summary] = defaultdict(Summary)
    for output in survey.runner.map(_jobs(survey, design, batches, sobol)):
        for levels, seen in output.moments.items():
            survey.record(levels, seen)
        for key, means in output.means.items():
            nets[key].add(means)
        yield output
    for (pair, points), seen in nets.items():
        if seen.size == batches > 1:
            survey.rungs[pair].append(Rung(points, seen.variance.max(), batches - 1))
