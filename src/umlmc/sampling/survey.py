"""Measure a problem's levels, and remember all that has been seen of them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.numerics.moments import Summary
from umlmc.problems import Levels, NonFiniteError, Problem, describe
from umlmc.sampling.runner import Job, Runner
from umlmc.sampling.tally import non_finite, segment_sums

SCRAMBLINGS = 8  # of a pilot's Sobol points
_BLOCKS = 16  # into which each is cut, to measure shorter sequences as well
HITS = 10  # draws that must make up a variance, before it is believed
# Differences smaller than these shares of Y's size, or of its deviation, are rounding error.
_OF_SIZE, _OF_DEVIATION = 2.0**-48, 2.0**-20

_AGREEING = 2.0**-70  # of their mean square, the variance of draws that only rounding tells apart


def rounding_error(square: Any, variance: Any, level: int) -> Any:
    """The mean square that rounding can add up to, in a Y_level with these moments."""
    return np.maximum(_OF_SIZE**2 * 2.0 ** (1.5 * level) * square, _OF_DEVIATION**2 * variance)


class Rung(NamedTuple):
    """The measured variance of the mean of `points` Sobol points, for each output."""

    points: int
    variance: Floats
    freedom: int


class Event(NamedTuple):
    """A huge payoff that was sought out, and that draws may not have met."""

    squares: Floats  # of its size, for each output
    chance: float


class _Statistics(NamedTuple):
    """Those of the worst output, and then the same three of `each`."""

    mean: float
    variance: float
    kurtosis: float
    each: tuple[Any, Any, Any]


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
    """The variance of a mean of n Sobol points, for the powers of two just up to `points`.

    Every aligned block of n points is a scrambled net, so one run measures them all.
    """
    block, parts = max(points // _BLOCKS, 1), []

    def follow(rows: Floats) -> None:
        parts.append(rows.reshape(len(rows), -1, min(block, rows.shape[1])).sum(axis=2))

    segment_sums(problem, pair, np.full(SCRAMBLINGS, points), rng, sobol=True, follow=follow)
    sums = np.concatenate(parts, axis=1)
    sums = sums.reshape(len(sums), SCRAMBLINGS * points // block, -1).sum(axis=2)
    sums -= sums.sum(axis=1, keepdims=True) / sums.shape[1]
    scatters = {}
    while block <= points:
        scatters[block] = np.einsum("ij,ij->i", sums, sums) / (sums.shape[1] * block**2)
        sums, block = sums[:, ::2] + sums[:, 1::2], 2 * block
    # Each scatter is about the mean of all the points, whose own variance it lacks.
    lacking = scatters[points] / (SCRAMBLINGS - 1)
    return [
        Rung(n, scatter + lacking, max(SCRAMBLINGS * points // (2 * n), SCRAMBLINGS - 1))
        for n, scatter in scatters.items()
    ]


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
        self.events: tuple[Event, ...] = ()
        self.version = 0  # it changes whenever a statistic does
        self._units: Floats = np.ones(1)
        self._known: dict[Levels, _Statistics] = {}
        self._ladders: dict[Levels, tuple[tuple[int, float, int], ...]] = {}

    @property
    def spent(self) -> float:
        return self._runner.spent

    @property
    def units(self) -> Floats:
        return self._units

    @units.setter
    def units(self, units: Floats) -> None:
        self._units, self._known, self._ladders = units, {}, {}
        self.version += 1

    def record(self, levels: Levels, seen: Summary) -> None:
        """Take in the moments of some draws of `levels`, shaped (terms, outputs)."""
        for term, pair in enumerate(pairwise(levels)):
            self.moments[pair] += Summary(seen.size, seen.sums[:, term])
            self._known.pop(pair, None)
        self.version += 1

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
                self.version += 1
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

    def forget_sobol(self) -> None:
        """For when the points are to be used in another way."""
        self.rungs.clear()
        self._ladders.clear()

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
        return SCRAMBLINGS * points >= 3 * HITS * self.kurtosis(pair) > 0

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
        mean, variance, kurtosis = each = self.moments[pair].statistics()
        if isinstance(mean, np.ndarray):  # the unit of a single output is 1
            means, variances = mean / self.units, variance / self.units**2
            worst, mean = variances.argmax(), float(means[np.abs(means).argmax()])
            variance, kurtosis = float(variances[worst]), float(kurtosis[worst])
        variance = variance if variance < 1e300 else math.inf
        # The planner asks hundreds of times, so they are kept until there is news.
        known = self._known[pair] = _Statistics(mean, variance, kurtosis, each)
        return known

    def each(self, pair: Levels) -> tuple[Any, Any, Any]:
        """The mean, variance and kurtosis of every output, as `Summary.statistics` gives them."""
        return (self._known.get(pair) or self._statistics(pair)).each

    def table(self, pairs: Sequence[Levels]) -> Floats:
        """The same, as (3, pairs, outputs)."""
        rows = [self.each(pair) for pair in pairs]
        return np.array(rows).reshape(len(pairs), 3, -1).swapaxes(0, 1)

    def variance(self, pair: Levels) -> float:
        """Infinite if the draws or their powers overflowed."""
        if pair in self.failures:
            return math.inf
        return (self._known.get(pair) or self._statistics(pair)).variance

    def hidden(self, pair: Levels) -> Floats:
        """For each output, a variance that the draws of a Y alone may have missed.

        It is that of the `events`. And if the draws agree, but for rounding, it is what the level
        before showed: that was cheaper, so it has had more of them.
        """
        if pair[0] >= 0:
            return np.zeros(1)
        found = reduce(np.maximum, (e.squares * e.chance for e in self.events), np.zeros(1))
        before = (-1, pair[1] - 1)
        if all(each in self.moments and self.moments[each].size > 1 for each in (pair, before)):
            mean, variance, _ = self.each(pair)
            agree = variance <= _AGREEING * mean * mean
            if np.any(agree) and self.variance(before) < math.inf:
                shown = np.maximum(self.each(before)[1], self.hidden(before))
                found = np.maximum(found, np.where(agree, shown, 0.0))
        return found

    def expected_variance(self, pair: Levels) -> float:
        """As measured, unless more is `hidden`."""
        variance = self.variance(pair)
        is_plain = pair[0] >= 0 or (not self.events and variance > _AGREEING * self.square(pair))
        return variance if is_plain else max(variance, self.worst(self.hidden(pair)))

    def mean(self, pair: Levels) -> float:
        return (self._known.get(pair) or self._statistics(pair)).mean

    def square(self, pair: Levels) -> float:
        """E Δ², which decides the variance of a term whose count is random."""
        return self.variance(pair) + min(abs(self.mean(pair)), 1e150) ** 2

    def kurtosis(self, pair: Levels) -> float:
        return (self._known.get(pair) or self._statistics(pair)).kurtosis
