"""The choices that the pilot makes unless it is told."""

from dataclasses import dataclass
from typing import TypedDict

from umlmc.method.estimators import ESTIMATORS
from umlmc.method.levels import LevelDistribution
from umlmc.problems import Problem
from umlmc.support import checks

_SCHEMES = ("stratified", "systematic", "residual", "iid", "poisson", "hybrid")


class Overrides(TypedDict, total=False):
    """The choices that the pilot makes unless it is told; see `estimate`."""

    points: str
    estimator: str
    scheme: str
    first_level: int | None
    tail_exponent: float | None
    distribution: LevelDistribution | None
    batches: int | None


@dataclass(frozen=True)
class Choices:
    """What the user has overridden. docs/reference.md describes each."""

    points: str = "auto"
    estimator: str = "auto"
    scheme: str = "stratified"
    first_level: int | None = None
    tail_exponent: float | None = None
    distribution: LevelDistribution | None = None
    batches: int | None = None

    @property
    def fix_the_levels(self) -> bool:
        """Whether they speak of the problem's own levels, which another scheme would change."""
        given = (self.first_level, self.tail_exponent, self.distribution)
        return self.estimator == "coupled-sum" or given != (None,) * 3

    def checked(self, problem: Problem) -> "Choices":
        if isinstance(self.scheme, str) and self.scheme.lower() == "mlmc":
            raise ValueError("scheme mlmc is biased; call biased_mlmc for that")
        first, exponent, batches = self.first_level, self.tail_exponent, self.batches
        if self.distribution is not None:
            if not isinstance(self.distribution, LevelDistribution):
                raise ValueError("distribution must be a umlmc.LevelDistribution")
            if exponent is not None:
                raise ValueError("give tail_exponent or distribution, which has its own; not both")
            first, exponent = first or 0, self.distribution.tail_exponent
        new = Choices(
            checks.choice("points", self.points, ("auto", "sobol", "random")),
            checks.choice("estimator", self.estimator, ("auto", *ESTIMATORS[:3])),
            checks.choice("scheme", self.scheme, _SCHEMES),
            None if first is None else checks.integer("first_level", first, 0, 20),
            None if exponent is None else checks.number("tail_exponent", exponent, 0.05, 16),
            self.distribution,
            None if batches is None else checks.integer("batches", batches, 4, 2**20),
        )
        if new.first_level and not problem.starts_anywhere:
            raise ValueError("first_level needs Approximations or an SDE: Differences start at 0")
        if new.estimator == "coupled-sum" and not problem.couples:
            raise ValueError(
                "estimator coupled-sum needs Approximations, or an SDE whose payoff does not jump "
                "or watch the whole path"
            )
        if new.points == "sobol" and not any(problem.dimension((n - 1, n)) for n in range(4)):
            raise ValueError("points sobol needs a sampler that takes uniforms; see uniforms=")
        return new
