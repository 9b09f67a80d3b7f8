"""How fast the levels decay, and whether that is fast enough."""

import math
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.problems import Problem

MARGIN = 0.2  # by which β must exceed γ: any closer, and no run of practical size tells them apart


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
            price = "5 to 10" if self.beta > self.gamma - MARGIN else "ten to millions of"
            ways += (
                f". If no bias will do, tail_exponent={0.8 * min(self.beta, self.gamma):.2f} gives "
                "finite variance at infinite expected cost: in our tests a typical run cost "
                f"{price} times as much, and a rare one far more, so set max_cost"
            )
        error = f" ± {self.beta_error:.2f}" if self.beta_error else ""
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


def fitted(levels: Floats, squares: Floats, spreads: Floats) -> tuple[float, float]:
    """β and its standard error, from mean squares whose relative variances are `spreads`."""
    weights, logs = math.log(2) ** 2 / (spreads + 1e-3), np.log2(squares)
    levels, logs = (a - weights @ a / weights.sum() for a in (levels, logs))
    information = weights @ levels**2
    slope = (weights * levels) @ logs / information
    # Levels that zigzag, or curve, fix the rate less well than their own errors suggest.
    scatter = weights @ (logs - slope * levels) ** 2 / max(len(levels) - 2, 1)
    return -float(slope), math.sqrt(min(max(scatter, 1), 4) / information)
