"""A user's problem with its pilots: how deep they go, and how its levels go on past them."""

import math
import warnings
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.numerics.rates import decay_rate, extend
from umlmc.problems import Levels, Problem
from umlmc.problems.pace import Compiled
from umlmc.support import checks
from umlmc.toolkit import pilots
from umlmc.toolkit.moments import LevelMoments

_COMPILED_EFFORT, _NUMPY_EFFORT = 2**24, 2**19  # on each level, in units of the problem's pace
_DEEPEST_DRAWS = 1024  # a level is measured if the effort buys this many
_LEAST_DEPTH, _MOST_DEPTH = 4, 20  # past the levels that a design lists
_ROUNDING = 1e-28  # the share of the mean squares that rounding alone can make
_RESOLVED = 10  # standard errors, from which the means' own rate of decay is believed
_COMMON = 100  # draws for each unit of kurtosis
_STEEPEST = 4  # by which β counts as above γ, at most. A heavier tail costs next to nothing then


def cost_rate(problem: Problem, level: int) -> float:
    """γ, from levels so far past `level` that any fixed cost is lost. Nothing is drawn."""
    pairs = pairwise(range(level + 24, level + 29))
    return -decay_rate(np.array([problem.cost(pair) for pair in pairs]))


def _effort(problem: Problem, first: int, cost: float | None) -> pilots.Effort:
    unit = problem.pace.unit(problem.cost(problem.within((-1, first))))
    usual = _COMPILED_EFFORT if isinstance(problem.pace, Compiled) else _NUMPY_EFFORT
    spent = usual * unit if cost is None else checks.positive("pilot_cost", cost)
    return pilots.Effort(spent, 16 * unit)


def _measurable(problem: Problem, kept: Levels, effort: pilots.Effort) -> Levels:
    least = max(kept[-1] + _LEAST_DEPTH, problem.known.rate_from + 2)
    levels = problem.within((-1, *kept, *range(kept[-1] + 1, least + 1)))
    while levels[-1] < kept[-1] + _MOST_DEPTH and levels[-1] != problem.known.max_level:
        if problem.cost((levels[-1], levels[-1] + 1)) * _DEEPEST_DRAWS > effort.cost:
            break
        levels = (*levels, levels[-1] + 1)
    return levels


def _last_rate(values: Floats) -> float:
    """The rate of decay of the last of `values` that are not zero. The first is no difference."""
    return decay_rate(np.trim_zeros(values[1:], "b"))


class Piloted:
    """The pilots of the levels `kept` and of those that follow, on one path too if `coupled`."""

    def __init__(
        self, problem: Problem, kept: Levels, coupled: bool, cost: float | None, rng: Generator
    ) -> None:
        self.problem, self.kept = problem, kept
        effort = _effort(problem, kept[0], cost)
        self.levels = _measurable(problem, kept, effort)
        self._alone = pilots.level_statistics(problem, self.levels, effort, rng)
        self._mesh: dict[str, Any] = {"covariance": None}
        if coupled:
            self._mesh = pilots.mesh_covariance(problem, self.levels, effort, rng)
        means, variances = self._alone["means"], self._alone["variances"]
        # Levels that differ only by rounding would seem not to decay.
        squares = (means**2 + variances).mean(axis=0)
        is_rounding = squares <= _ROUNDING * squares.sum(axis=0)
        means[:, is_rounding] = variances[:, is_rounding] = 0
        for caution in problem.known.cautions:
            warnings.warn(caution, stacklevel=3)
        if not (variances.any() or means[1:].any()):
            warnings.warn(
                "All the pilot's draws of each level agreed, so it found no variance. If the "
                "payoff is a rare event, raise pilot_cost, or use estimate, which searches for it.",
                stacklevel=3,
            )

    def rates(self, means: Floats, variances: Floats) -> tuple[float, float]:
        """How fast the means and the variances fall at the pilot's last levels."""
        guaranteed = self.problem.known.variance_rate or 0.0
        of_variances = max(_last_rate(variances), guaranteed)
        errors = np.sqrt(variances / pilots.BATCHES / self._alone["draws"])
        if (np.abs(means) >= _RESOLVED * errors)[-4:].all():
            return max(_last_rate(means), guaranteed / 2), of_variances
        return of_variances / 2, of_variances

    def _ended(self, known: LevelMoments) -> LevelMoments:
        """With nothing past the problem's last level."""
        if self.problem.known.max_level is None:
            return known
        terms = len(self.levels) - 1 + self.problem.known.max_level - self.levels[-1]
        exists = np.arange(len(known.means)) < terms
        return replace(known, means=known.means * exists, variances=known.variances * exists)

    def moments(self, output: tuple[int, ...], without: int | None = None) -> LevelMoments:
        """Of one output, leaving out the batch `without` for a jackknife."""
        alone = {key: self._alone[key][..., *output] for key in ("means", "variances")}
        mesh = dict(self._mesh)
        if mesh["covariance"] is not None:
            mesh["covariance"] = mesh["covariance"][..., *output]
        return self._ended(LevelMoments.from_pilots(alone, mesh, without, self.rates, self.kept))

    def _was_common(self, term: int) -> bool:
        """Whether many of a term's draws made up its variance, and not a rare few."""
        draws = pilots.BATCHES * self._alone["draws"][term]
        return bool(np.max(self._alone["kurtosis"][term]) * _COMMON < draws)

    def for_tuning(self) -> tuple[LevelMoments, int, float]:
        """The moments summed over the outputs, how many terms showed anything, and their β.

        A level at which the pilot saw nothing may only be rarely different, so the levels go on
        from the last that showed something.
        """
        outputs = [self.moments(index) for index in np.ndindex(self.problem.shape)]
        measured = len(self.levels) - 1
        variances = np.sum([known.variances[:measured] for known in outputs], axis=0)
        means = np.linalg.norm([known.means[:measured] for known in outputs], axis=0)
        of_means, of_variances = self.rates(means, variances)
        most = math.inf
        if self.problem.known.max_level is None:
            most = cost_rate(self.problem, self.kept[-1]) + _STEEPEST
        seen, size = max(len(np.trim_zeros(means + variances, "b")), 1), len(outputs[0].means)
        if seen < measured and self._was_common(seen - 1):  # then the levels did end
            of_means = of_variances = math.inf
        blocks = [known.features for known in outputs if known.features is not None]
        total = replace(
            outputs[0],
            means=extend(means[:seen], min(of_means, most / 2), size),
            variances=extend(variances[:seen], min(of_variances, most), size),
            features=np.sum(blocks, axis=0) if blocks else None,
        )
        return self._ended(total), seen, min(2 * of_means, of_variances, most)
