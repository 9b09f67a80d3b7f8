"""Turn the pilots' measurements into the moments of any design's terms, to any depth."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from umlmc.method.estimators import Design
from umlmc.method.theory import Moments
from umlmc.numerics.jit import Floats
from umlmc.numerics.rates import decay_rate, extend
from umlmc.problems import Levels

TERMS = 64  # where the infinite sums stop


def milstein_rates(means: Floats, variances: Floats) -> tuple[float, float]:
    """How fast the means and the variances go on falling, for a scheme of weak order 1 or more.

    Deep means drown in noise sooner than variances do. They fall at least half as fast.
    """
    rate = decay_rate(variances[1:])
    return max(rate / 2, 1), rate


@dataclass(frozen=True)
class LevelMoments:
    """What is known of a problem's levels. Past the pilots, means and variances are geometric."""

    means: Floats
    variances: Floats
    features: Floats | None  # the covariance from `pilots.mesh_covariance`
    width: int  # features per level
    kept: Levels = (0,)  # the levels that were measured, which go on in steps of one

    @classmethod
    def from_pilots(
        cls,
        levels: dict[str, Any],
        mesh: dict[str, Any],
        without: int | None = None,
        rates: Callable[[Floats, Floats], tuple[float, float]] = milstein_rates,
        kept: Levels = (0,),
    ) -> Self:
        """Pool the batches, leaving out number `without` for a jackknife."""

        def pooled(batches: Any) -> Floats:
            used = [batch for index, batch in enumerate(batches) if index != without]
            average: Floats = np.mean(used, axis=0)
            return average

        means, variances = pooled(levels["means"]), pooled(levels["variances"])
        of_means, of_variances = rates(means, variances)
        means = extend(means, of_means, 2 * TERMS)
        features = None if mesh["covariance"] is None else pooled(mesh["covariance"])
        width = mesh.get("features_per_level", 1)
        return cls(means, extend(variances, of_variances, 2 * TERMS), features, width, kept)

    def position(self, level: int) -> int:
        """Where a level's moments are kept."""
        beyond = level - self.kept[-1]
        return len(self.kept) - 1 + beyond if beyond >= 0 else (-1, *self.kept).index(level) - 1

    @property
    def mesh_depth(self) -> int:
        return 0 if self.features is None else len(self.features) // self.width - 1

    def coupled(self, levels: Levels) -> Moments:
        """The moments of the differences between successive `levels`, on one path.

        Beyond the finest mesh, each term's covariances shrink as its standard deviation does.
        Leaving them out would understate the coupled sums' variance by up to 2%.
        """
        assert self.features is not None
        levels = tuple(map(self.position, levels))
        inside = [(a, b) for a, b in pairwise(levels) if b <= self.mesh_depth]
        mix = np.zeros((len(inside), self.mesh_depth + 1, 2))
        for term, (a, b) in enumerate(inside):
            mix[term, a + 1 : b + 1] = 1, -1
            mix[term, b, 1] = 0 if b == a + 1 else -1  # only neighbours have an antithetic path
        rows = mix[:, :, : self.width].reshape(len(inside), -1)
        variances, last = self.variances[list(levels[1:])], len(inside) - 1
        covariance = np.diag(variances)
        covariance[: last + 1, : last + 1] = rows @ self.features @ rows.T
        for term in range(last + 1, len(variances)):
            shrink = np.sqrt(variances[term] / variances[term - 1]) if variances[term] else 0.0
            previous = covariance[term - 1, : term - 1]
            covariance[term, :term] = shrink * np.append(previous, shrink * previous[-1:].sum())
            covariance[:term, term] = covariance[term, :term]
        means = np.array([self.means[a + 1 : b + 1].sum() for a, b in pairwise(levels)])
        return Moments(means, covariance)

    def of(self, design: Design) -> Moments:
        if design.coupled:
            return self.coupled(design.levels(TERMS))
        if self.position(design.levels(TERMS)[-1]) != TERMS - 1:
            raise ValueError(f"these moments are not of the levels {design.kept}")
        return Moments(self.means[:TERMS], np.diag(self.variances[:TERMS]))
