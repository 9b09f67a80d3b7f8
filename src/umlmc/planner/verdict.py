"""How fast the levels decay, and whether that is fast enough."""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from umlmc.numerics.rates import decay_rate
from umlmc.problems import Levels, Problem

MARGIN = 0.2  # by which β must exceed γ: any closer, and no run of practical size tells them apart
_WOBBLE = 1e-3  # the relative variance by which a mean square leaves its line, however well drawn
_MOST_SCATTER = 4  # by which levels that zigzag can raise the variance of a fitted rate


class SlowDecayError(ValueError):
    """No distribution of the level gives both finite variance and finite expected cost."""


class Rates(NamedTuple):
    """E Δ_ℓ² falls like 2^(−βℓ), and the cost of Δ_ℓ grows like 2^(γℓ)."""

    beta: float
    beta_error: float
    gamma: float
    resolved: bool = True  # were there enough draws to believe β?

    def exceeds(self, errors: float) -> bool:
        """Whether β is enough above γ, even if it is this many standard errors too high."""
        return self.beta - errors * self.beta_error > self.gamma + MARGIN

    @property
    def attainable(self) -> bool:
        """An unresolved rate is no ground for a refusal, unless it is plainly low."""
        return self.exceeds(1 if self.resolved else -1)

    @property
    def clearly_attainable(self) -> bool:
        return self.resolved and self.exceeds(2)

    def refusal(self, problem: Problem) -> str:
        ways = "use biased_mlmc, which works for any β"
        if self.beta > 0.1:
            # The prices are those of figures/slow.csv and slow-library.csv.
            if self.beta > self.gamma - MARGIN:
                price = "in our tests a typical run cost 5 to 10 times as much"
            else:
                price = (
                    "on synthetic problems, whose cost was charged and not spent, a typical run "
                    "cost ten to millions of times as much"
                )
            ways += (
                f". If no bias will do, tail_exponent={0.8 * min(self.beta, self.gamma):.2f} gives "
                f"finite variance at infinite expected cost: {price}, and a rare one far more, so "
                "set max_cost"
            )
        error = f" ± {self.beta_error:.2f}" if 0 < self.beta_error < math.inf else ""
        return (
            f"The level variances decay at rate β = {self.beta:.2f}{error}, not clearly faster "
            f"than the cost grows (γ = {self.gamma:.2f}), so finite variance at finite expected "
            f"cost is out of reach. {problem.why_slow(self.beta)} Otherwise {ways}."
        )

    def doubt(self, problem: Problem) -> str:
        if self.resolved:
            fit = f"β = {self.beta:.2f} ± {self.beta_error:.2f}"
            state = f"{fit} is not clearly above the cost rate γ = {self.gamma:.2f}"
        else:
            state = "could not be measured, because rare, large draws make up the deep levels"
        return (
            f"The variance rate {state}, so the interval may be too narrow. "
            f"{problem.why_slow(1.0)} Compare with biased_mlmc."
        )


def cost_rate(problem: Problem, pairs: list[Levels]) -> float:
    """γ, as it is known, or else from the costs of these differences."""
    if problem.known.cost_rate is not None:
        return problem.known.cost_rate
    if len(pairs) < 2:
        return 1.0
    return -decay_rate(np.array([problem.cost(pair) for pair in pairs]))


def fitted(
    levels: Sequence[int], squares: Sequence[float], spreads: Sequence[float]
) -> tuple[float, float]:
    """β and its standard error, from mean squares whose relative variances are `spreads`."""
    weights = [math.log(2) ** 2 / (spread + _WOBBLE) for spread in spreads]

    def centred(values: Sequence[float]) -> list[float]:
        mean = sum(map(mul, weights, values)) / sum(weights)
        return [value - mean for value in values]

    logs = [math.log2(square) for square in squares]
    points = list(zip(weights, centred(levels), centred(logs), strict=True))
    information = sum(weight * x * x for weight, x, _ in points)
    slope = sum(weight * x * y for weight, x, y in points) / information
    # Levels that zigzag, or curve, fix the rate less well than their own errors suggest.
    scatter = sum(weight * (y - slope * x) ** 2 for weight, x, y in points)
    scatter /= max(len(points) - 2, 1)
    return -slope, math.sqrt(min(max(scatter, 1), _MOST_SCATTER) / information)
