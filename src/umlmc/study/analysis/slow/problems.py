"""Problems with β ≤ γ = 1 in which the sum of N differences has a known law.

Drawing that sum takes the same time for any N and any level, so a run that is charged 10²⁰ can be
made, and no level is capped.

Two are nested simulations of E f(X), for a standard normal X that is seen only through noise:
Y_ℓ = f(the mean of 2^ℓ noisy looks at X), and the coarse level reads the first half of the looks.
The fine mean F has variance 1 + 2^(−ℓ), and the coarse one is F + D, where D is independent of F
and has variance 2^(−ℓ).
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from umlmc.method.theory import Moments
from umlmc.numerics.jit import Floats, Ints

DEPTH = 256  # where the sums of moments stop. A deeper draw would raise, and never be dropped
LEVELS = np.arange(DEPTH)
COSTS = 2.0**LEVELS
_FINE, _GAP = np.sqrt(1 + 1 / COSTS), np.sqrt(1 / COSTS)  # the deviations of F and D


class Summable(ABC):
    alpha: float
    beta: float
    value: float
    means: Floats  # of Δ_ℓ
    variances: Floats

    @cached_property
    def moments(self) -> Moments:
        return Moments(self.means, np.diag(self.variances))

    @abstractmethod
    def sums(self, level: int, counts: Ints, rng: Generator) -> Floats:
        """For each of the positive `counts`, the sum of that many independent Δ_level."""


class Nested(Summable):
    @abstractmethod
    def payoff(self, x: Floats) -> Floats: ...

    def draws(self, level: int, size: int, rng: Generator) -> Floats:
        """Δ_level by brute force, from every one of its looks."""
        looks = rng.standard_normal((size, 1)) + rng.standard_normal((size, 2**level))
        coarse = self.payoff(looks[:, : 2**level // 2].mean(axis=1)) if level else 0
        return self.payoff(looks.mean(axis=1)) - coarse


class NestedSquare(Nested):
    """E X², with the rates of Euler's scheme on a Lipschitz payoff.

    F² − (F + D)² is a quadratic form in two normals, so a sum of them is a·χ² + b·χ².
    """

    alpha, beta, value = 1.0, 1.0, 1.0

    def __init__(self) -> None:
        root = _GAP * np.sqrt(_GAP**2 / 4 + _FINE**2)
        self._weights = np.stack([root, -root], axis=1) - _GAP[:, None] ** 2 / 2
        self._weights[0] = _FINE[0] ** 2, 0
        self.means = np.append(_FINE[0] ** 2, -(_GAP[1:] ** 2))
        self.variances = 2 * (self._weights**2).sum(axis=1)

    def payoff(self, x: Floats) -> Floats:
        return x * x

    def sums(self, level: int, counts: Ints, rng: Generator) -> Floats:
        sums: Floats = self._weights[level] @ rng.chisquare(counts, (2, len(counts)))
        return sums


class NestedProbability(Nested):
    """P(X > 1), with the rates of Euler's scheme on a digital payoff.

    A difference is 1, −1 or 0, so a sum of them is multinomial.
    """

    alpha, beta, value = 1.0, 0.5, float(ndtr(-1.0))

    def __init__(self) -> None:
        # The levels differ if F is u deviations of D from the threshold, and D carries it across.
        nodes, weights = np.polynomial.legendre.leggauss(64)
        u, ratio = 5 * (nodes + 1), _GAP / _FINE
        z = (1 + np.multiply.outer([1, -1], np.outer(_GAP, u))) / _FINE[:, None]
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        self._up, self._down = ratio * (density @ (5 * weights * ndtr(-u)))
        self._up[0], self._down[0] = ndtr(-1 / _FINE[0]), 0
        self.means = self._up - self._down
        self.variances = self._up + self._down - self.means**2

    def payoff(self, x: Floats) -> Floats:
        return (x > 1).astype(float)

    def sums(self, level: int, counts: Ints, rng: Generator) -> Floats:
        up = rng.binomial(counts, self._up[level])
        down = rng.binomial(counts - up, self._down[level] / (1 - self._up[level]))
        return np.asarray(up - down, dtype=float)


class SlowBias(Summable):
    """Normal differences whose means are as large as their deviations.

    α = β/2 is the least that Theorem 1 allows, so this is its hardest case for MLMC.
    """

    alpha, beta = 0.25, 0.5

    def __init__(self) -> None:
        self.means = 2.0 ** (-self.alpha * LEVELS) / 16
        self.variances, self.value = self.means**2, float(self.means.sum())

    def sums(self, level: int, counts: Ints, rng: Generator) -> Floats:
        spread = np.sqrt(counts * self.variances[level])
        return np.asarray(rng.normal(counts * self.means[level], spread))


PROBLEMS: dict[str, Summable] = {
    "square": NestedSquare(),
    "probability": NestedProbability(),
    "slow-bias": SlowBias(),
}
