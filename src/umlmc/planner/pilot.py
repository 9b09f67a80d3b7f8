"""The pilot: find the levels that are stable, and how fast their variance decays.

Its draws steer the run and are never part of the estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from umlmc.numerics.rates import decay_rate
from umlmc.problems import Levels
from umlmc.sampling.survey import Survey

MARGIN = 0.2  # by which β must exceed γ: any closer, and no run of practical size tells them apart
_FITTED = 4  # levels
_LEAST_DRAWS = 8
# Efforts are multiples of the cost of one draw of the first level.
_PROVEN_EFFORT = 2**18  # on one measurement, if β need not be fitted
_CHEAP_EFFORT = 2**8  # of one draw of a level that is always measured
_SILENT_DRAWS = 2**15  # that must all agree, before a level is taken to be constant
_ROUNDING = 2.0**-46  # the relative error of a draw


class SlowDecayError(ValueError):
    """No distribution of the level gives both finite variance and finite expected cost."""


class Rates(NamedTuple):
    """E Δ_ℓ² falls like 2^(−βℓ), and the cost of Δ_ℓ grows like 2^(γℓ)."""

    beta: float
    beta_error: float
    gamma: float

    @property
    def attainable(self) -> bool:
        return self.beta > self.gamma + MARGIN

    @property
    def clearly_attainable(self) -> bool:
        return self.beta - 2 * self.beta_error > self.gamma + MARGIN

    def refusal(self) -> str:
        advice = "Use biased_mlmc, or smooth the payoff or use a higher-order scheme"
        if self.beta > 0.1:
            advice += (
                f", or pass tail_exponent={0.8 * min(self.beta, self.gamma):.2f} for finite "
                "variance at infinite expected cost (Section 6)"
            )
        if self.beta < 0.25:
            advice = f"Check that both levels of a difference use the same randomness. {advice}"
        return (
            f"The level variances decay at rate β = {self.beta:.2f} ± {self.beta_error:.2f}, not "
            f"clearly faster than the cost grows (γ = {self.gamma:.2f}), so finite variance at "
            f"finite expected cost is out of reach. {advice}."
        )


class Pilot:
    """Measures levels `lowest` to `depth`, spending at most `allowance` beyond its first pass."""

    def __init__(self, survey: Survey, first_level: int | None, allowance: float) -> None:
        self.survey, self.problem, self.allowance = survey, survey.problem, allowance
        self.pace = self.problem.pace
        self.fixed_start = first_level is not None or not self.problem.starts_anywhere
        self.lowest = self._start = first_level or 0
        self._unit = self.problem.cost((-1, self.lowest))
        proven = self.problem.variance_rate is not None
        # Limits on the cost of one measurement, and on the depth.
        self._effort = self._unit * (_PROVEN_EFFORT if proven else self.pace.most_effort)
        self._deepest = self.lowest + self.pace.most_levels
        self.depth = self.lowest + 3
        while self.depth < self.lowest + (5 if proven else 7) and self._is_cheap(self.depth + 1):
            self.depth += 1

    def _is_cheap(self, level: int) -> bool:
        cost = self.problem.cost((level - 1, level))
        return cost <= min(_CHEAP_EFFORT * self._unit, self.allowance / 512)

    @property
    def first_levels(self) -> range:
        """The levels that an estimator could start from."""
        return range(self.lowest, self.lowest + 1 if self.fixed_start else self.depth - 1)

    def pairs(self) -> list[Levels]:
        differences = [(level - 1, level) for level in range(self.lowest + 1, self.depth + 1)]
        return [*((-1, level) for level in self.first_levels), *differences]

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
        for pair in sorted(self.pairs(), key=lambda pair: pair[::-1]):
            if pair[1] < self.lowest or survey.variance(pair) < np.inf:
                continue
            overflow = ValueError(f"level {pair[1]} gave values too large to square")
            failure = survey.failures.setdefault(pair, overflow)
            # An unstable scheme gives huge values on coarser meshes before it overflows.
            sizes = [survey.square((-1, level)) for level in range(self._start, pair[1])]
            sizes += [survey.square((level - 1, level)) for level in range(1, pair[1])]
            blowing_up = max(sizes) > 1e12 * sizes[0] > 0 if sizes else "NaN" not in str(failure)
            if self.fixed_start or not (blowing_up or self.lowest > self._start):
                raise failure
            if pair[1] >= self._deepest + 4:
                raise next(iter(survey.failures.values()))
            if pair[0] < 0 or pair[0] >= self.lowest:
                self.lowest = pair[1] + 1

    def deepen(self, depth: int) -> None:
        """Have every level up to `depth` measured, and at least three above the stable ones."""
        while True:
            self.depth = max(self.depth, depth, self.lowest + 3)
            first, least = self.pace.first_effort, self.pace.first_draws
            lowest, pairs = self.lowest, self.pairs()
            shares = {pair: self._unit / self.problem.cost(pair) for pair in pairs}
            self.measure({pair: max(int(first * shares[pair]), least) for pair in pairs})
            if self.lowest == lowest:
                return

    def can_deepen(self) -> bool:
        cost = 128 * self.problem.cost((self.depth, self.depth + 1))
        within = cost <= self.pace.overreach * self._effort
        return self.depth < self._deepest + self.lowest and within and self.affordable(2 * cost)

    def is_resolved(self, pair: Levels, precision: float = 10) -> bool:
        """Whether there were enough draws to have seen the rare ones that make up the variance."""
        kurtosis = self.survey.kurtosis(pair)
        return self.survey.moments[pair].size >= (
            precision * kurtosis if kurtosis else _SILENT_DRAWS
        )

    def _sharpen(self, precision: float) -> None:
        while True:
            sizes = {pair: 4 * self.survey.moments[pair].size for pair in self.pairs()}
            wanted = {
                pair: size
                for pair, size in sizes.items()
                if not self.is_resolved(pair, precision)
                and size * self.problem.cost(pair) <= self._effort
            }
            complete = self.measure(wanted)
            self.deepen(self.depth)
            if not (wanted and complete):
                return

    def rounding_noise(self) -> float:
        """A mean square that is indistinguishable from floating-point error."""
        return _ROUNDING**2 * self.survey.square((-1, self.first_levels[-1]))

    def rates(self) -> Rates:
        """Fitted to the deepest levels measured."""
        survey = self.survey
        pairs = [pair for pair in self.pairs() if pair[0] >= 0][-_FITTED:]
        gamma = -decay_rate(np.array([self.problem.cost(pair) for pair in pairs]))
        squares = np.array([survey.square(pair) for pair in pairs])
        seen = np.flatnonzero(squares > self.rounding_noise())
        # Levels that vanish are exact, unless those before them were already rare events.
        rare = any(not self.is_resolved(pairs[k], 30) and survey.variance(pairs[k]) for k in seen)
        if len(pairs) - 1 not in seen and not rare:
            return Rates(math.inf, 0.0, gamma)
        if len(seen) < 2:
            return Rates(0.0, 1.0, gamma)
        spreads = [survey.kurtosis(pair) / survey.moments[pair].size for pair in pairs]
        errors = np.sqrt(np.array(spreads)[seen] + 1e-3) / math.log(2)
        slope, covariance = np.polyfit(
            seen, np.log2(squares[seen]), 1, w=1 / errors, cov="unscaled"
        )
        # Levels that zigzag, or curve, fix the rate less well than their own errors suggest.
        misses = (np.log2(squares[seen]) - np.polyval(slope, seen)) / errors
        scatter = max(misses @ misses / max(len(seen) - 2, 1), 1)
        return Rates(-float(slope[0]), math.sqrt(scatter * covariance[0, 0]), gamma)

    def explore(self) -> None:
        """Go deeper, with more draws, until the variance clearly decays or the limits are met."""
        self.deepen(self.depth)
        precision = self.pace.precision
        self._sharpen(precision)
        while not self._settled() and self.can_deepen():
            self.deepen(self.depth + 1)
            precision = min(2 * precision, 300)
            self._sharpen(precision)

    def _settled(self) -> bool:
        rates = self.rates()
        # A fall from a huge value is the end of an instability, and says nothing of the rate.
        cliff = 4 * rates.gamma + 8 < rates.beta < math.inf
        proven = self.problem.variance_rate is not None and rates.beta > 0.5
        return (proven or rates.clearly_attainable) and not cliff
