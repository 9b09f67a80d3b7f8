"""Problems whose moments are known exactly, against which the formulas and the code are checked."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from umlmc.method.theory import Moments
from umlmc.numerics.jit import Floats
from umlmc.problems import Coupling, Levels, Problem
from umlmc.toolkit.moments import TERMS, LevelMoments


@dataclass
class GaussianLevels(Problem):
    """Normal differences with mean 2^(−αℓ), variance 2^(−βℓ), and one correlation for all pairs.

    Y_ℓ is charged 2^(γℓ). With the defaults and a tail exponent of 1.5, the estimators have eight
    moments and their cost has two, so sample variances have honest error bars.
    """

    alpha: float = 2.0
    beta: float = 4.0
    gamma: float = 0.5
    correlation: float = 0.5
    spread: float = 1.0  # scales every standard deviation
    coupling = Coupling.TELESCOPING

    @property
    def value(self) -> float:
        return float(1 / (1 - 2**-self.alpha))

    def _parts(self, levels: Levels) -> tuple[Floats, Floats, Floats]:
        """Each term's mean, its loading on a shared normal, and its loading on one of its own."""
        spans = [np.arange(a + 1, b + 1) for a, b in pairwise(levels)]
        means, shared, own = (
            np.array([(2.0 ** (-rate * span)).sum() for span in spans])
            for rate in (self.alpha, self.beta / 2, self.beta)
        )
        shared = self.spread * np.sqrt(self.correlation) * shared
        return means, shared, self.spread * np.sqrt((1 - self.correlation) * own)

    def moments(self, levels: Levels = tuple(range(-1, TERMS))) -> Moments:
        means, shared, own = self._parts(levels)
        return Moments(means, np.outer(shared, shared) + np.diag(own**2))

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        means, shared, own = (part[:, None, None] for part in self._parts(levels))
        if len(means) == 1:
            shared, own = 0 * shared, np.hypot(shared, own)
        else:
            shared = shared * rng.standard_normal(size)
        draws: Floats = means + shared + own * rng.standard_normal((len(means), 1, size))
        return draws

    def cost(self, levels: Levels) -> float:
        return float(sum(2 ** (self.gamma * level) for level in levels if level >= 0))


def modified_gbm_moments(depth: int = 16, sigma: float = 0.1, when: float = 0.0) -> LevelMoments:
    """The exact moments of Milstein's scheme for the modified gBM, to level `depth`.

    Y_ℓ is a product of independent factors g + σw + σ²(w² − h)/2, with g = 1 + t²h, so E Y_a Y_b
    is a product over the coarse steps. t is taken `when` of the way through a step.
    """

    def growth(level: int) -> NDArray[np.floating]:
        h = np.longdouble(2.0**-level)
        return 1 + ((np.arange(2**level) + when) * h) ** 2 * h

    growths = [growth(level) for level in range(depth + 1)]
    means = np.array([np.exp(np.log(g).sum()) for g in growths])
    covariance = np.zeros((depth + 1, depth + 1), dtype=np.longdouble)
    for fine in range(depth + 1):
        for coarse in range(fine + 1):
            inverse = (sigma**2 * 2.0**-fine / growths[fine]).reshape(2**coarse, -1)
            first, second = inverse.sum(axis=1), (inverse**2).sum(axis=1)
            excess = first + (sigma**2 * 2.0**-fine * first + first**2 - second) / 2
            ratio = np.expm1(np.log1p(excess / growths[coarse]).sum())
            covariance[fine, coarse] = covariance[coarse, fine] = (
                means[fine] * means[coarse] * ratio
            )
    differenced = np.diff(np.diff(covariance, axis=0, prepend=0), axis=1, prepend=0).astype(float)
    levels = {
        "means": [np.diff(means, prepend=0).astype(float)],
        "variances": [np.diag(differenced)],
    }
    return LevelMoments.from_pilots(levels, {"covariance": [differenced]})
