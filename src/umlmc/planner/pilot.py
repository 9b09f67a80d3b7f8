"""The pilot: find the levels that are stable, and how fast their variance decays.

Its draws steer the run and are never part of the estimate. If β is known, it only looks for the
level at which the decay begins. If not, it draws until the rate that it measures is clear.
"""

import math
from itertools import accumulate, pairwise

from umlmc.planner.verdict import Rates, cost_rate, fitted
from umlmc.problems import Levels
from umlmc.sampling.survey import HITS, Survey, rounding_error

_FITTED = 4  # of the deepest levels, which give the rate
_LEAST_FITTED = 3  # that can show a curve, or a zigzag
_LEAST_DRAWS = 8  # of any measurement, whatever the budget
_STEERING_DRAWS = 32  # of a dear level, which are enough to tell a fall from a plateau
_SILENT_DRAWS = 2**15  # that must all agree, before a measured rate counts a level as constant
_MOST_PRECISION = 500  # draws for each unit of kurtosis. A variance is then good to 5%
_MOST_FIRST_LEVELS = {True: 5, False: 7}  # in the first pass, if β is known and if it is not
_USUAL_REACH = 2**8  # the effort of one draw of the deepest level in that pass
_DEEP_DRAWS = 128  # of a new level, that must be affordable
_BLOWN_UP = 1e12  # times the first level's mean square, which only an instability reaches
_FAINT = 2.0**-24  # of Y's variance: differences this small that do not fall are rounding error
_TIE = 1.15  # works that differ by less than this, a first pass cannot tell apart
_SLOWEST_FALL = 0.8  # of √(variance × cost) from a level to the next. Slower, and the pilot goes on
_GROWTH = 4  # of a term's draws at a time, since one large draw inflates the kurtosis
_KURTOSIS_GROWTH = 4  # from a level to the next. It seldom grows faster
_MOST_ORDER, _LUCK = 4, 8  # no scheme's β passes the first times γ; nor a chance fall 2^the second
_CLEAR = 3  # standard errors by which a measured β must exceed γ, for the pilot to stop early
_CLOSER_LOOK = 1 / 8  # of a run's cost, that may go on measuring an unknown β well
# Paths that part for good give a difference this kurtosis, and squares this many times the payoff's
# variance. A mesh that is too coarse gives it a variance of the third times the payoff's.
_RARE, _HUGE, _UNSTABLE = 200, 16, 4
FLAT = 0.25  # a measured β below this has not begun to decay


class Pilot:
    """Measures levels `lowest` to `depth`, spending at most `allowance` beyond its first pass."""

    def __init__(
        self, survey: Survey, first_level: int | None, allowance: float, least: int = 0
    ) -> None:
        """Unless a `first_level` is given, it uses no level below `least`."""
        problem, known = survey.problem, survey.problem.known
        self.survey, self.problem, self.pace = survey, problem, problem.pace
        self.allowance = allowance
        self.fixed_start = first_level is not None or not problem.starts_anywhere
        self.last = math.inf if known.max_level is None else known.max_level
        asked = max(least, known.safe_level or 0) if first_level is None else first_level
        self.lowest = self.start = int(min(max(asked, known.min_level), self.last))
        self.unit = self.pace.unit(problem.cost((-1, self.lowest)))
        self._only_steers = known.variance_rate is not None
        self._fitted: tuple[object, Rates] | None = None
        self._covered = (0, -1)  # the levels that have had their first pass
        self._precision: float = self.pace.first_precision
        self._effort: float = self.pace.usual_effort
        self.depth = self._reach(min(self.pace.first_reach, _USUAL_REACH))

    def _reach(self, effort: float) -> int:
        """The deepest level of which one draw is within `effort`, but enough for a fit."""
        most = min(effort * self.unit, self.allowance / _DEEP_DRAWS / _FITTED)
        depth = int(min(self.lowest + _LEAST_FITTED, self.last))
        deepest = min(self.lowest + _MOST_FIRST_LEVELS[self._only_steers], self.last)
        while depth < deepest and self.problem.cost((depth, depth + 1)) <= most:
            depth += 1
        return depth

    # The levels, and the work that they would make.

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

    def parting_variances(self) -> dict[Levels, float]:
        """What each difference may have missed, if a coarser one has shown paths part for good.

        An epidemic may die out on only one of them. Such draws are rare and huge, and grow no rarer
        for many levels, so only a last level gives an answer. n draws rule out no more than r²/n.
        """
        survey, found, shown, square = self.survey, dict[Levels, float](), 0.0, 0.0
        if self.last == math.inf:
            return found
        firsts = [(-1, first) for first in self.first_levels[-3:]]
        payoff = survey.variance(max(firsts, key=lambda pair: survey.moments[pair].size))
        for pair in self.differences():
            found[pair] = min(shown, square / max(survey.moments[pair].size, 1))
            variance, kurtosis = survey.variance(pair), survey.kurtosis(pair)
            if kurtosis > _RARE and _HUGE * payoff / kurtosis < variance < _UNSTABLE * payoff:
                shown, square = max(shown, min(variance, payoff)), max(square, variance * kurtosis)
        return found

    def best_start(self, gain: float = 1.0) -> tuple[float, int]:
        """The least cost × variance, and its first level, if Sobol points have this `gain`."""
        parting = self.parting_variances()

        def root(pair: Levels) -> float:
            variance = max(self.survey.expected_variance(pair), parting.get(pair, 0.0))
            return math.sqrt(variance * self.problem.cost(pair))

        roots, beyond = [root(pair) for pair in self.differences()], 0.0
        if self.depth < self.last and roots[-2]:
            ratio = min(roots[-1] / roots[-2], _SLOWEST_FALL)
            beyond = roots[-1] * ratio / (1 - ratio)
        after = [*accumulate(reversed(roots), initial=beyond)][::-1]
        works = {
            first: (root((-1, first)) / math.sqrt(gain) + after[first - self.lowest]) ** 2
            for first in self.first_levels
        }
        least = min(works.values())
        # Where it makes little odds, leave out the coarse levels, whose draws are the wildest.
        tied = [first for first, work in works.items() if work <= _TIE * least]
        if len(tied) > 1 and tied[-1] == self.first_levels[-1] < self.last:
            tied.pop()  # it would call for another level
        return least, tied[-1] if least else self.lowest

    # Drawing.

    def affordable(self, cost: float) -> bool:
        return self.survey.spent + cost <= self.allowance

    @property
    def is_cramped(self) -> bool:
        """Whether the allowance would not cover as much again."""
        return not self.affordable(self.survey.spent)

    def measure(self, wanted: dict[Levels, int]) -> bool:
        """Measure as much of `wanted` as the allowance covers. Says whether that was all."""
        complete = self._draw(wanted)
        self.deepen(self.depth)
        return complete

    def _draw(self, wanted: dict[Levels, int]) -> bool:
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
            if self.fixed_start or not (self.lowest > self.start or self._blows_up(pair)):
                raise failure
            if pair[1] >= min(self.start + self.pace.most_levels + _FITTED, self.last):
                raise next(iter(survey.failures.values()))
            if pair[0] < 0 or pair[0] >= self.lowest:
                self.lowest = pair[1] + 1

    def _blows_up(self, failed: Levels) -> bool:
        """An unstable scheme gives huge values on coarser meshes before it overflows."""
        sizes = [self.survey.square((-1, level)) for level in range(self.start, failed[1])]
        sizes += [self.survey.square((level - 1, level)) for level in range(1, failed[1])]
        if not sizes:
            return "NaN" not in str(self.survey.failures[failed])
        return max(sizes) > _BLOWN_UP * sizes[0] > 0

    def deepen(self, depth: int) -> None:
        """Have every level up to `depth` measured, and enough stable ones for a fit."""
        while True:
            self.depth = int(min(max(self.depth, depth, self.lowest + _LEAST_FITTED), self.last))
            if self._covered == (self.lowest, self.depth):
                return
            self._covered = self.lowest, self.depth
            self._draw({pair: self._first_draws(pair) for pair in self.pairs()})

    def _first_draws(self, pair: Levels) -> int:
        draws = self.pace.first_effort * self.unit / self.problem.cost(pair)
        if self._only_steers:  # a level that turns out to matter gets more from the forecasts
            return int(max(draws, min(self.pace.first_draws, 4 * draws), _STEERING_DRAWS))
        return int(max(draws, self.pace.first_draws))

    def can_deepen(self, effort: float | None = None) -> bool:
        """Within `effort`, and not far past the level at which the differences begin to fall."""
        if self.depth >= self.last:
            return False
        draws = _STEERING_DRAWS if self._only_steers else _DEEP_DRAWS
        cost = draws * self.problem.cost((self.depth, self.depth + 1))
        peak = max(self.differences(), key=self.survey.square)[1]
        onset = max(peak, self.problem.known.rate_from)
        deepest = max(self.lowest, onset - _FITTED) + self.pace.most_levels
        within = cost <= (effort or self.pace.most_effort) * self.unit
        return self.depth < deepest and within and self.affordable(2 * cost)

    def kurtosis(self, pair: Levels) -> float:
        """A difference that has missed its rare draws seems tame, so its neighbours have a say."""
        own, (coarse, fine) = self.survey.kurtosis(pair), pair
        if not own or coarse < 0:
            return own
        earlier = range(max(coarse - 1, self.lowest + 1), fine)
        before = [self.survey.kurtosis((level - 1, level)) for level in earlier]
        after = self.survey.kurtosis((fine, fine + 1)) if fine < self.depth else 0.0
        return max(own, *before, after / _KURTOSIS_GROWTH)

    def _draws_to_resolve(self, pair: Levels, precision: float) -> float:
        return precision * self.kurtosis(pair) or _SILENT_DRAWS

    def is_resolved(self, pair: Levels, precision: float | None = None) -> bool:
        """Whether there were enough draws to have seen the rare ones that make up the variance."""
        needed = self._draws_to_resolve(pair, precision or min(self._precision, HITS))
        return self.survey.moments[pair].size >= needed

    def _more(self, pair: Levels, precision: float, effort: float) -> dict[Levels, int]:
        """The next measurement on the way to resolving `pair`, if there is one to make."""
        size, needed = self.survey.moments[pair].size, self._draws_to_resolve(pair, precision)
        most = effort * self.unit / self.problem.cost(pair)
        if size >= min(needed, most / 2):
            return {}
        return {pair: int(min(needed + size / 2, _GROWTH * size, most))}

    def sharpen(self, deepest: bool = True) -> None:
        """Resolve the best first level, and the `deepest` levels, from which the rate is fitted.

        A first level may seem best only because it has missed its rare draws, and nothing else
        bounds those, so it gets the most effort.
        """
        while True:
            best = (-1, self.best_start()[1])
            wanted = self._more(best, min(self._precision, HITS), self.pace.most_effort)
            if deepest:
                for pair in self.differences()[-_FITTED - 1 :]:
                    wanted |= self._more(pair, self._precision, self._effort)
            if not (wanted and self.measure(wanted)):
                return

    # The rate.

    def rounding_error(self) -> float:
        """A mean square that is indistinguishable from floating-point error."""
        finest = (-1, self.first_levels[-1])
        error = rounding_error(self.survey.square(finest), self.survey.variance(finest), self.depth)
        return max(float(error), self.problem.known.precision**2)

    def rates(self) -> Rates:
        """As measured. β is infinite if the deepest levels have shown no difference."""
        state = (self._precision, self._covered, self.survey.version)
        if self._fitted is None or self._fitted[0] != state:
            self._fitted = state, self._fit()
        return self._fitted[1]

    def _fit(self) -> Rates:
        """The slope of the deepest levels' mean squares, leaving out any that are only rounding."""
        differences, rounding = self.differences(), self.rounding_error()
        gamma = cost_rate(self.problem, differences[-_FITTED:])
        nonzero = [pair for pair in differences if self.survey.square(pair) > rounding]
        deepest = [pair for pair in differences[-_FITTED:] if pair in nonzero]
        doubtful = [pair for pair in deepest if not self._is_trusted(pair)]

        # After levels that rare draws make up, one that vanishes has only missed its own.
        have_vanished = not deepest or (differences[-1] not in deepest and not doubtful)
        if have_vanished:
            return Rates(math.inf, 0.0, gamma)
        if len(deepest) == 1:  # one level has no slope
            return Rates(0.0, math.inf, gamma, resolved=False)
        rates = self._rates_of(deepest, gamma)
        if rates.beta < FLAT and self._hides_an_offset():
            return Rates(math.inf, 0.0, gamma)
        if doubtful:
            return self._checked(rates, nonzero[: nonzero.index(doubtful[0])])
        return rates

    def _checked(self, doubtful: Rates, before: list[Levels]) -> Rates:
        """A fit to levels that may have missed their rare draws, beside the levels `before`."""
        # The differences may grow into an instability, and only those from its peak on show a rate.
        peak = max(before, key=self.survey.square, default=(0, 0))
        trusted = [pair for pair in before if pair >= peak and self._is_trusted(pair)][-_FITTED:]
        if len(trusted) < _LEAST_FITTED or trusted[-1][1] < self.depth - _FITTED:
            return doubtful._replace(resolved=False)  # they are too few, or too coarse, to tell
        if self.knows_rate and trusted[0][1] <= self.problem.known.rate_from:
            return doubtful  # those are too coarse to show the known rate
        earlier = self._rates_of(trusted, doubtful.gamma)
        # Missing rare draws makes a level seem to fall fast, so only a slow fall is news.
        if doubtful.exceeds(-1):
            return earlier
        return doubtful._replace(resolved=not earlier.exceeds(1))

    def _is_trusted(self, pair: Levels) -> bool:
        return self.is_resolved(pair) or not self.survey.variance(pair)

    def _rates_of(self, pairs: list[Levels], gamma: float) -> Rates:
        squares, spreads = [self.survey.square(pair) for pair in pairs], []
        for pair, square in zip(pairs, squares, strict=True):
            # Where the mean is most of the mean square, that is known better than the variance.
            share = self.survey.variance(pair) / square
            spread = self.kurtosis(pair) * share**2 + 4 * share * (1 - share)
            spreads.append(spread / self.survey.moments[pair].size)
        return Rates(*fitted([pair[1] for pair in pairs], squares, spreads), gamma)

    def _hides_an_offset(self) -> bool:
        """Whether the differences could be the rounding of a huge number that Y has subtracted."""
        survey, differences = self.survey, self.differences()
        # The finest level has few draws, and they may all have missed a rare payment.
        firsts = self.first_levels[-1], self.best_start()[1]
        faint = _FAINT * max(survey.variance((-1, first)) for first in firsts)
        centred = all(survey.mean(p) ** 2 <= survey.variance(p) for p in differences[-_FITTED:])
        return centred and all(survey.square(pair) < faint for pair in differences)

    @property
    def knows_rate(self) -> bool:
        """Whether a known β holds for the levels past those that have been measured."""
        known = self.problem.known
        return known.variance_rate is not None and self.depth >= known.rate_from

    def _promised(self) -> Rates:
        return Rates(self.problem.known.variance_rate or 0.0, 0.0, self.rates().gamma)

    def verdict(self) -> Rates:
        """The known β, unless the levels plainly belie it; or else the measured one."""
        rates = self.rates()
        errors = _CLEAR if self.is_cramped else 1  # a handful of draws understate a fit's error
        if self.knows_rate and (rates.exceeds(-errors) or not self._promised().attainable):
            return self._promised()
        return rates

    def _is_collapsing(self) -> bool:
        """Whether one of the last two levels fell faster than any scheme's order allows.

        That is the end of an instability, or else it has missed its rare draws.
        """
        squares = [self.survey.square(pair) for pair in self.differences()[-3:]]
        steepest = 2.0 ** (_MOST_ORDER * self.rates().gamma + _LUCK)
        rounding = self.rounding_error()
        return any(before > steepest * max(after, rounding) for before, after in pairwise(squares))

    def is_promising(self) -> bool:
        """Whether the levels seem to decay fast enough, and not from an instability."""
        rates = self.rates()
        return rates.exceeds(-1 if self.knows_rate else 0) and not self._is_collapsing()

    def _is_settled(self) -> bool:
        if self.depth >= self.last:
            return True
        rates = self.rates()
        if rates.beta == math.inf:  # something may yet show on a finer mesh
            decayed = (
                self.knows_rate
                and self.survey.square(self.differences()[0]) > self.rounding_error()
            )
            return decayed or not self.can_look_further()
        if self.knows_rate:
            return self.is_promising() if self._promised().attainable else rates.beta > FLAT
        clear = rates.resolved and rates.exceeds(_CLEAR) and not self._is_collapsing()
        return clear and self._is_trusted(self.differences()[-1])

    def can_look_further(self) -> bool:
        """Whether another level is cheap enough to measure, when those so far have vanished."""
        return self.can_deepen(self.pace.usual_effort / _FITTED)

    def explore(self) -> None:
        """Go deeper, with more draws, until the variance clearly decays or the limits are met."""
        self.deepen(self.depth)
        while self.depth < self.problem.known.rate_from and self.can_deepen():
            self.deepen(self.depth + 1)
        while True:
            self.sharpen(deepest=not self._only_steers)
            if self._is_settled():
                return
            if self.can_deepen() and not self._needs_draws():
                self.deepen(self.depth + 1)
            elif self._precision < _MOST_PRECISION or self._effort < self.pace.most_effort:
                self._effort = min(2 * self._effort, self.pace.most_effort)
                self._precision = min(2 * self._precision, _MOST_PRECISION)
                self.sharpen()
            elif self.can_deepen() and self.is_resolved(self.differences()[-1]):
                self.deepen(self.depth + 1)
            else:
                return

    def _needs_draws(self) -> bool:
        """Whether more draws, and not more levels, are the likelier way to a clear rate."""
        return self.rates().beta < math.inf and self.is_promising()

    def look_closer(self, cost: float) -> None:
        """Measure an unknown rate with the usual care, if a run of this `cost` can pay for it."""
        spare = _CLOSER_LOOK * cost
        if not self.knows_rate and spare > self.survey.spent:
            self._precision = max(self._precision, self.pace.precision)
            self.deepen(self._reach(min(_USUAL_REACH, spare / _DEEP_DRAWS / self.unit)))
            self.explore()
