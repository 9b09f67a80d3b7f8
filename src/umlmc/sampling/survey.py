"""Measure a problem's levels, and remember all that has been seen of them."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.numerics.moments import Summary
from umlmc.problems import Levels, NonFiniteError, Problem, describe
from umlmc.sampling.runner import Job, Runner
from umlmc.sampling.tally import non_finite, segment_sums

SCRAMBLINGS = 8


class Rung(NamedTuple):
    """The measured variance of the mean of `points` Sobol points, for each output."""

    points: int
    variance: Floats
    freedom: int


class _Statistics(NamedTuple):
    size: int
    units: Floats
    mean: float
    variance: float
    kurtosis: float


def _summarise(
    problem: Problem, rng: Generator, levels: Levels, size: int
) -> Summary | NonFiniteError:
    """The moments of each difference's sum with those after it, as (terms, outputs)."""
    seen, chunk = Summary(), problem.chunk(levels)
    for start in range(0, size, chunk):
        values = problem.sample(levels, min(chunk, size - start), rng)
        seen.add(values if len(values) == 1 else np.cumsum(values[::-1], axis=0)[::-1])
        if not math.isfinite(sum(seen.sums[0].ravel().tolist())):
            return non_finite(values, levels)
    return seen


def _each(problem: Problem, rng: Generator, *jobs: Job) -> list[Any]:
    return [job.function(problem, rng, *job.arguments) for job in jobs]


def _climb(problem: Problem, rng: Generator, pair: Levels, points: int) -> list[Rung]:
    """The variance of a mean of n Sobol points for n = 1, 2, 4, …, `points`, from one run.

    Every aligned block of n points is a scrambled net. Its variance exceeds that of 2n points by
    the mean square of half the difference between neighbouring blocks.
    """
    gaps: dict[int, Floats] = defaultdict(lambda: np.zeros(1))
    waiting: dict[int, Floats] = {}

    def follow(means: Floats) -> None:
        n = 1
        while n < points:
            if means.shape[1] == 1:  # a whole chunk, whose neighbour is the next chunk
                if n not in waiting:
                    waiting[n] = means
                    return
                means = np.hstack([waiting.pop(n), means])
            half = 0.5 * (means[:, 1::2] - means[:, ::2])
            gaps[n] = gaps[n] + np.einsum("ij,ij->i", half, half)
            means, n = means[:, ::2] + half, 2 * n

    sums = segment_sums(problem, pair, np.full(SCRAMBLINGS, points), rng, sobol=True, follow=follow)
    variance = (sums[0] / points).var(axis=1, ddof=1)
    rungs = [Rung(points, variance, SCRAMBLINGS - 1)]
    for n in sorted(gaps, reverse=True):
        pairs = SCRAMBLINGS * points // (2 * n)
        variance = variance + gaps[n] / pairs
        rungs.append(Rung(n, variance, pairs))
    return rungs


def _doing(job: Job) -> str:
    levels, size = (job.arguments[-1] if job.function is _each else job).arguments
    return f"measuring {describe(levels)}, in parts of {size:,} draws"


class Survey:
    """Statistics by pair of levels: (ℓ − 1, ℓ) for Δ_ℓ, and (−1, ℓ) for Y_ℓ alone.

    Each is that of the worst output, when the outputs are measured in their `units`.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner, self.problem = runner, runner.problem
        self.moments: dict[Levels, Summary] = defaultdict(Summary)
        self.rungs: dict[Levels, list[Rung]] = defaultdict(list)
        self.failures: dict[Levels, ValueError] = {}
        self.units: Floats = np.ones(1)
        self._known: dict[Levels, _Statistics] = {}
        self._ladders: dict[Levels, tuple[tuple[int, float, int], ...]] = {}

    @property
    def spent(self) -> float:
        return self._runner.spent

    def record(self, levels: Levels, seen: Summary) -> None:
        """Take in the moments of some draws of `levels`, shaped (terms, outputs)."""
        for term, pair in enumerate(pairwise(levels)):
            self.moments[pair] += Summary(seen.size, seen.sums[:, term])

    def _run(self, jobs: list[Job]) -> list[Any]:
        """Jobs that take less time than their bookkeeping go as one."""
        cost = sum(job.cost for job in jobs)
        if len(jobs) < 2 or not self.problem.pace.is_slight(cost):
            return list(self._runner.map(jobs, _doing))
        (results,) = self._runner.map([Job(cost, _each, tuple(jobs))], _doing)
        return list(results)

    def measure(self, wanted: dict[Levels, int]) -> None:
        """Bring each pair up to the number of draws wanted. Non-finite draws go to `failures`."""
        jobs = []
        for pair, size in wanted.items():
            missing, cost = size - self.moments[pair].size, self.problem.cost(pair)
            if missing > 0 and pair not in self.failures:
                parts = self.problem.pace.jobs_in_a_measurement(missing, missing * cost)
                sizes = ((missing + part) // parts for part in range(parts))
                jobs += [Job(size * cost, _summarise, (pair, size)) for size in sizes]
        for job, seen in zip(jobs, self._run(jobs), strict=True):
            if isinstance(seen, NonFiniteError):
                self.failures.setdefault(job.arguments[0], seen)
            else:
                self.record(job.arguments[0], seen)

    def measure_sobol(self, wanted: dict[Levels, int]) -> None:
        """Measure each pair's variance as a function of N, up to the power of two wanted."""
        jobs = [
            Job(SCRAMBLINGS * points * self.problem.cost(pair), _climb, (pair, points))
            for pair, points in wanted.items()
            if points > self.sobol_points(pair)
        ]
        for job, rungs in zip(jobs, self._run(jobs), strict=True):
            self.rungs[job.arguments[0]] += rungs

    def ladder(self, pair: Levels) -> tuple[tuple[int, float, int], ...]:
        """The pair's rungs, for the worst output."""
        known = self._ladders.get(pair, ())
        if len(known) < len(rungs := self.rungs[pair]):
            known += tuple((n, self.worst(v), freedom) for n, v, freedom in rungs[len(known) :])
            self._ladders[pair] = known
        return known

    def sobol_points(self, pair: Levels) -> int:
        return max((rung.points for rung in self.rungs[pair]), default=0)

    def is_telling(self, pair: Levels, points: int) -> bool:
        """Shorter sequences miss the rare, large draws, which would look like a gain."""
        return SCRAMBLINGS * points >= 30 * self.kurtosis(pair)

    def remainders(self, levels: Levels, size: int) -> Floats:
        """var(Δᵢ + … + Δ_last) along one path, for each term i and the worst output."""
        job = Job(size * self.problem.cost(levels), _summarise, (levels, size))
        (seen,) = self._runner.map([job], _doing)
        if isinstance(seen, NonFiniteError):
            raise seen
        variances: Floats = (seen.variance / self.units**2).max(axis=1)
        return variances

    def worst(self, variances: Floats) -> float:
        if variances.size == 1:
            return float(variances.item())
        return float((variances / self.units**2).max())

    def _statistics(self, pair: Levels) -> _Statistics:
        """The planner asks for these thousands of times, so they are kept until there is news."""
        seen, known = self.moments[pair], self._known.get(pair)
        if known is None or known.size != seen.size or known.units is not self.units:
            mean, variance, kurtosis = seen.statistics()
            if isinstance(mean, np.ndarray):  # the unit of a single output is 1
                means, variances = mean / self.units, variance / self.units**2
                worst, mean = variances.argmax(), float(means[np.abs(means).argmax()])
                variance, kurtosis = float(variances[worst]), float(kurtosis[worst])
            variance = variance if variance < 1e300 else math.inf
            known = self._known[pair] = _Statistics(seen.size, self.units, mean, variance, kurtosis)
        return known

    def variance(self, pair: Levels) -> float:
        """Infinite if the draws or their powers overflowed."""
        return math.inf if pair in self.failures else self._statistics(pair).variance

    def mean(self, pair: Levels) -> float:
        return self._statistics(pair).mean

    def square(self, pair: Levels) -> float:
        """E Δ², which decides the variance of a term whose count is random."""
        return self.variance(pair) + min(abs(self.mean(pair)), 1e150) ** 2

    def kurtosis(self, pair: Levels) -> float:
        return self._statistics(pair).kurtosis
