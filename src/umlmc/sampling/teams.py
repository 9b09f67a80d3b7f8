"""Batches that share the level of their tail draw, and subtract what the head predicts of it.

Each batch of a single-term design makes one draw past its head, j levels further with probability
p_j. Drawn alone, that path takes as long as a vector of them. So the batches of a *team* take the
same j, and each still has its own path.

The means of the deep levels would then not average out over a team. So they are predicted from the
batch's mean D of the last level of its head, as ρ^j D, and only the *surprise* is left to chance:

    tail = D ρ/(1 − ρ) + (Δ_j − ρ^j D) / p_j.

Since j is independent of D, the two terms in D cancel in the mean, whatever ρ is. A poor ρ costs
variance, and adds no bias.
"""

import math

import numpy as np

from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats, Ints

_MOST = 32  # batches in a team. More would fill no more of a vector, and make a deep draw dearer
_LIGHT_TAIL = 1.75  # the exponent for β = 2.5


def team_size(design: Design, batches: int) -> int:
    """It is 1 unless the head ends in a difference, and has counts that are not random."""
    head = design.distribution.head
    is_fixed = (design.estimator, design.scheme) == ("single", "stratified")
    is_fixed &= design.mean_counts(len(head)).tolist() == [round(count) for count in head]
    return math.ceil(batches / math.ceil(batches / _MOST)) if is_fixed and len(head) > 1 else 1


def predictions(design: Design, counts: Ints) -> tuple[float, Floats]:
    """The weights of D: ρ/(1 − ρ), and ρ^j / p_j for each row of `counts`.

    Means halve with the step, or fall fourfold if it is of second order, which a light tail shows.
    Either way ρ² is below the ratio of the p_j, so the variance is finite.
    """
    decay = 1 / 4 if design.distribution.tail_exponent >= _LIGHT_TAIL else 1 / 2
    head, depth = len(design.distribution.head), counts.shape[1]
    weights = decay ** np.arange(1, depth - head + 1) / design.mean_counts(depth)[head:]
    return decay / (1 - decay), counts[:, head:] @ weights


class Surprises:
    """What the surprises of a team have in common, which the scatter of batches does not show."""

    def __init__(self, team: int) -> None:
        self._team, self._seen = team, 0
        self._sum = self._total = self._products = np.zeros(1)

    def add(self, surprises: Floats) -> None:
        """Those of the next batches, as (outputs, batches)."""
        self._total = self._total + surprises.sum(axis=1)
        while surprises.shape[1]:
            place = self._seen % self._team
            part, surprises = np.split(surprises, [self._team - place], axis=1)
            before = self._sum if place else 0.0
            self._sum = before + part.sum(axis=1)
            self._products = self._products + self._sum**2 - before**2 - (part**2).sum(axis=1)
            self._seen += part.shape[1]

    @property
    def common(self) -> Floats:
        """Its square adds to a batch's variance. It is from products of two batches of a team."""
        return np.copysign(np.sqrt(np.maximum(self._products, 0) / max(self._seen, 1)), self._total)
