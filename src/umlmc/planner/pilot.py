"""The pilot: find the levels that are stable, and how fast their variance decays.

Its draws steer the run and are never part of the estimate.
"""

import math

import numpy as np

from umlmc.numerics.rates import decay_rate
from umlmc.planner.verdict import Rates, fitted
from umlmc.problems import Levels
from umlmc.sampling.survey import Survey

_FITTED = 4  # levels
_LEAST_DRAWS = 8
_SILENT_DRAWS = 2**15  # that must all agree, before a level is taken to be constant
_MOST_PRECISION = 500
# Efforts; see `problems.pace`.
_PROVEN_EFFORT = 2**18  # on one measurement, if β need not be fitted
_LEAST_PROVEN_EFFORT = 2**12
_USUAL_REACH = 2**8  # of one draw of the deepest level that a large run has measured
# Differences smaller than these shares of Y's size, or of its deviation, are rounding error.
_OF_SIZE, _OF_DEVIATION = 2.0**-48, 2.0**-20
_OF_DEVIATION_IF_FLAT = 2.0**-12  # if they neither decay nor have a mean: Y hides an offset


class Pilot:
    """Measures levels `lowest` to `depth`, spending at most `allowance` beyond its first pass."""

    def __init__(
        self, survey: Survey, first_level: int | None, allowance: float, least: int = 0
    ) -> None:
        """Unless a `first_level` is given, it uses no level below `least`."""
        problem = survey.problem
        self.survey, self.problem, self.pace, self.allowance = (
            survey,
            problem,
            problem.pace,
            allowance,
        )
        self.fixed_start = first_level is not None or not problem.starts_anywhere
        self.last = math.inf if problem.known.max_level is None else problem.known.max_level
        asked = max(least, problem.known.safe_level or 0) if first_level is None else first_level
        self.lowest = self.start = int(min(max(asked, problem.known.min_level), self.last))
        self.unit = self.pace.unit(problem.cost((-1, self.lowest)))
        self._fitted: tuple[object, Rates] | None = None
        self._covered = (0, -1)  # the levels that have had their first pass
        self._proven = problem.known.variance_rate is not None
        self._precision: float = self.pace.first_precision
        self._effort: float = _PROVEN_EFFORT if self._proven else self.pace.usual_effort
        self.depth = self._reach(min(self.pace.first_reach, _USUAL_REACH))

    def _reach(self, effort: float) -> int:
        """The deepest level of which one draw is within `effort`, but at least the third."""
        most = min(effort * self.unit, self.allowance / 512)
        depth = int(min(self.lowest + 3, self.last))
        while depth < min(self.lowest + (5 if self._proven else 7), self.last):
            if self.problem.cost((depth, depth + 1)) > most:
                break
            depth += 1
        return depth

    @property
    def first_levels(self) -> range:
        """The levels that an estimator could start from."""
        stop = self.depth + 1 if self.depth == self.last else self.depth - 1
        return range(self.lowest, self.lowest + 1 if self.fixed_start else stop)

    def differences(self) -> list[Levels]:
        return [(level - 1, level) for level in range(self.lowest + 1, self.depth + 1)]

    def pairs(self) -> list[Levels]:
        return [*((-1, level) for level in self.first_levels), *self.differences()]

    def terms(self, first: int) -> list[Levels]:
        return [(-1, first), *self.differences()[first - self.lowest :]]

    def work(self, first: int, gain: float = 1.0) -> float:
        """Cost × variance of the best shares from this first level, if that has such a `gain`."""
        survey, cost = self.survey, self.problem.cost
        roots = [math.sqrt(survey.variance(pair) * cost(pair)) for pair in self.terms(first)]
        ratio = min(roots[-1] / roots[-2], 0.8) if len(roots) > 2 and roots[-2] else 0.0
        beyond = roots[-1] * ratio / (1 - ratio) * (self.depth < self.last)
        root = roots[0] / math.sqrt(gain) + sum(roots[1:]) + beyond
        return root * root

    def affordable(self, cost: float) -> bool:
        return self.survey.spent + cost <= self.allowance

    def measure(self, wanted: dict[Levels, int]) -> bool:
        """Measure as much of `wanted` as the allowance covers. Says whether that was all."""
        sizes = {pair: self.survey.moments[pair].size for pair in wanted}
        cost = sum(max(wanted[p] - sizes[p], 0) * self.problem.cost(p) for p in wanted)
        share = min(max(self.allowance - self.survey.spent, 0) / (cost or 1), 1)
        granted = {p: sizes[p] + int(share * (wanted[p] - sizes[p])) for p in wanted}
        self.survey.measure({pair: max(size, _LEAST_DRAWS) for pair, size in granted.items()})
        self._skip_unstable()
        return share == 1

    def _skip_unstable(self) -> None:
        """Move `lowest` past levels that overflow. Any other non-finite draw is an error."""
        survey = self.survey
        failed = [pair for pair in self.pairs() if not survey.variance(pair) < math.inf]
        for pair in sorted(failed, key=lambda pair: pair[::-1]):
            if pair[1] < self.lowest:
                continue
            overflow = ValueError(f"level {pair[1]} gave values too large to square")
            failure = survey.failures.setdefault(pair, overflow)
            # An unstable scheme gives huge values on coarser meshes before it overflows.
            sizes = [survey.square((-1, level)) for level in range(self.start, pair[1])]
            sizes += [survey.square((level - 1, level)) for level in range(1, pair[1])]
            blowing_up = max(sizes) > 1e12 * sizes[0] > 0 if sizes else "NaN" not in str(failure)
            if self.fixed_start or not (blowing_up or self.lowest > self.start):
                raise failure
            if pair[1] >= min(self.start + self.pace.most_levels + 4, self.last):
                raise next(iter(survey.failures.values()))
            if pair[0] < 0 or pair[0] >= self.lowest:
                self.lowest = pair[1] + 1

    def deepen(self, depth: int) -> None:
        """Have every level up to `depth` measured, and at least three above the stable ones."""
        while True:
            self.depth = int(min(max(self.depth, depth, self.lowest + 3), self.last))
            if self._covered == (self.lowest, self.depth):
                return self._skip_unstable()
            lowest, effort = self.lowest, self.pace.first_effort * self.unit
            draws = {pair: int(effort / self.problem.cost(pair)) for pair in self.pairs()}
            self.measure({pair: max(size, self.pace.first_draws) for pair, size in draws.items()})
            if self.lowest == lowest:
                self._covered = lowest, self.depth
                return None

    def can_deepen(self, effort: float | None = None) -> bool:
        """Within `effort`, and not far past the level at which the differences begin to fall."""
        if self.depth >= self.last:
            return False
        cost = 128 * self.problem.cost((self.depth, self.depth + 1))
        peak = max(self.differences(), key=self.survey.square)[1]
        deepest = max(self.lowest + self.pace.most_levels, peak + self.pace.most_levels - 4)
        within = cost <= (effort or self.pace.most_effort) * self.unit
        return self.depth < deepest and within and self.affordable(2 * cost)

    def kurtosis(self, pair: Levels) -> float:
        """A difference that has missed its rare draws seems tame, so its neighbours have a say."""
        own, (coarse, fine) = self.survey.kurtosis(pair), pair
        if not own or coarse < 0:
            return own
        before = self.survey.kurtosis((coarse - 1, coarse)) if coarse > self.lowest else 0.0
        after = self.survey.kurtosis((fine, fine + 1)) if fine < self.depth else 0.0
        return max(own, before, after / 4)

    def is_resolved(self, pair: Levels, precision: float | None = None) -> bool:
        """Whether there were enough draws to have seen the rare ones that make up the variance."""
        precision, kurtosis = precision or min(self._precision, 10), self.kurtosis(pair)
        return self.survey.moments[pair].size >= (
            precision * kurtosis if kurtosis else _SILENT_DRAWS
        )

    def sharpen(self) -> None:
        """Draw more of each level that is unresolved.

        The deepest get a raised effort. So does the best first level, which may seem best only
        because it has missed its rare draws.
        """
        while True:
            wanted, deepest = {}, self.differences()[-_FITTED - 1 :]
            best = (-1, min(self.first_levels, key=self.work))
            for pair in self.pairs():
                size, kurtosis = self.survey.moments[pair].size, self.kurtosis(pair)
                effort, precision = self._effort, self._precision
                if pair not in deepest or not kurtosis:
                    effort, precision = (
                        min(effort, self.pace.usual_effort),
                        min(precision, self.pace.precision),
                    )
                if pair == best and not self.is_resolved(pair):
                    effort = self.pace.most_effort
                more = min(
                    4 * size, max(1.5 * size, 1.2 * precision * kurtosis) if kurtosis else math.inf
                )
                more = min(more, effort * self.unit / self.problem.cost(pair))
                if not self.is_resolved(pair, precision) and more > 1.25 * size:
                    wanted[pair] = int(more)
            if not wanted:
                return
            complete = self.measure(wanted)
            self.deepen(self.depth)
            if not complete:
                return

    def rounding_error(self) -> float:
        """A mean square that is indistinguishable from floating-point error, which adds up."""
        size = self.survey.square((-1, self.first_levels[-1]))
        return max(_OF_SIZE**2 * 2.0 ** (1.5 * self.depth) * size, self.problem.known.precision**2)

    def rates(self) -> Rates:
        """Fitted to the deepest levels whose variance is resolved."""
        state = (self._precision, *(self.survey.moments[pair].size for pair in self.pairs()))
        if self._fitted is None or self._fitted[0] != state:
            self._fitted = state, self._fit()
        return self._fitted[1]

    def _fit(self) -> Rates:
        survey, pairs = self.survey, self.differences()
        costs = np.array([self.problem.cost(pair) for pair in pairs[-_FITTED:]])
        gamma = self.problem.known.cost_rate or (-decay_rate(costs) if len(pairs) > 1 else 1.0)
        spread = survey.variance((-1, self.first_levels[-1]))
        floor = max(self.rounding_error(), _OF_DEVIATION**2 * spread)
        seen = [pair for pair in pairs[-_FITTED:] if survey.square(pair) > floor]
        # Levels that vanish are exact, unless those before them were already rare events.
        rare = any(not self.is_resolved(pair, 30) and survey.variance(pair) for pair in seen)
        if not pairs or (pairs[-1] not in seen and not rare):
            return Rates(math.inf, 0.0, gamma)
        if len(seen) < 2:
            return Rates(0.0, 2.0, gamma, resolved=False)

        def fit(some: list[Levels]) -> Rates:
            sizes, squares, kurtoses = np.array(
                [(survey.moments[p].size, survey.square(p), self.kurtosis(p)) for p in some]
            ).T
            # Where the mean is most of the mean square, that is known better than the variance.
            shares = np.array([survey.variance(pair) for pair in some]) / squares
            spreads = (kurtoses * shares**2 + 4 * shares * (1 - shares)) / sizes
            return Rates(*fitted(np.array(some)[:, 1], squares, spreads), gamma)

        rates = fit(seen)
        faint = all(survey.square(pair) < _OF_DEVIATION_IF_FLAT**2 * spread for pair in pairs)
        centred = all(survey.mean(p) ** 2 < survey.variance(p) for p in seen)
        if faint and centred and rates.beta < 0.25:
            return Rates(math.inf, 0.0, gamma)
        sure = [
            p
            for p in pairs
            if survey.square(p) > floor and (self.is_resolved(p) or not survey.variance(p))
        ]
        if all(pair in sure for pair in seen):
            return rates
        # Deeper levels that have not shown their rare draws yet would seem to fall fast.
        sure = [pair for pair in sure if pair < next(p for p in seen if p not in sure)][-_FITTED:]
        if len(sure) < 3 or sure[-1][1] < self.depth - _FITTED:
            return rates._replace(resolved=False)
        return fit(sure) if rates.exceeds(-1) else rates._replace(resolved=not fit(sure).exceeds(1))

    def expect(self, cost: float) -> None:
        """If β is known, the pilot only steers, and should cost little beside a run of `cost`."""
        if self._proven:
            self._effort = min(max(cost / self.unit / 256, _LEAST_PROVEN_EFFORT), _PROVEN_EFFORT)

    def is_promising(self) -> bool:
        """Whether the levels seem to decay fast enough, and not from an instability."""
        rates = self.rates()
        return rates.exceeds(0) and rates.beta < 4 * rates.gamma + 8

    def explore(self) -> None:
        """Go deeper, with more draws, until the variance clearly decays or the limits are met."""
        self.deepen(self.depth)
        self.sharpen()
        while not self._is_settled():
            rates, room = (
                self.rates(),
                self._precision < _MOST_PRECISION or self._effort < self.pace.most_effort,
            )
            unresolved = not self.is_resolved(self.differences()[-1])
            promising = self.is_promising()
            if room and rates.beta < math.inf and (promising or not self.can_deepen()):
                self._effort = min(2 * self._effort, self.pace.most_effort)
                self._precision = min(2 * self._precision, _MOST_PRECISION)
            elif self.can_deepen() and not (promising and unresolved):
                self.deepen(self.depth + 1)
            else:
                return
            self.sharpen()

    def look_closer(self, cost: float) -> bool:
        """Take the usual look, if a run of this `cost` can pay for it. Says if that drew more."""
        spent = self.survey.spent
        if cost > 8 * spent:
            self._precision = max(self._precision, self.pace.precision)
            self.deepen(self._reach(min(_USUAL_REACH, cost / 1024 / self.unit)))
            self.explore()
        return self.survey.spent > spent

    def _is_settled(self) -> bool:
        rates = self.rates()
        if self.depth >= self.last:
            return True
        if rates.beta == math.inf:  # something may yet show on a finer mesh
            return not self.can_deepen(self.pace.usual_effort // 4)
        # A fall from a huge value is the end of an instability, and says nothing of the rate.
        if rates.beta > 4 * rates.gamma + 8:
            return False
        if self._proven:
            return rates.beta > 0.5 or self.problem.known.variance_rate <= rates.gamma  # type: ignore[operator]
        deepest = self.differences()[-1]
        sure = self.is_resolved(deepest) or not self.survey.variance(deepest)
        return rates.resolved and sure and rates.exceeds(3)
