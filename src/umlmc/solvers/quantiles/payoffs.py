"""A problem whose payoff is a function of another's.

The function must act on each path, before levels are subtracted, branches averaged or tilted paths
weighed. So an SDE is stated again with the new payoff, and gets all that a user's own would.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.problems import Approximations, Levels, Problem
from umlmc.problems.known import Known
from umlmc.sde.problem import PathProblem

Outer = Callable[[Any], Sequence[Any]]
"""From a payoff, which may be a number, an array of draws or a symbol, to the new outputs."""

_ONE_OUTPUT = "a quantile needs a payoff that is one number, and this one has {}"


class _Through(Problem):
    """A sampler's levels, each put through a function. No rate that it states carries over."""

    def __init__(self, inner: Problem, outer: Outer) -> None:
        self._inner, self._outer = inner, outer
        self.shape, self.coupling = (len(outer(0.0)),), inner.coupling
        self.remarks, self.pace = inner.remarks, inner.pace

    def find_known(self) -> Known:
        return replace(self._inner.known, variance_rate=None, jumps=True)

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        drawn = [level for level in levels if level >= 0]
        terms = self._inner.sample((-1, *drawn), size, rng, uniforms)
        if terms.shape[1] != 1:
            raise ValueError(_ONE_OUTPUT.format(terms.shape[1]))
        values = np.stack(self._outer(terms[:, 0].cumsum(axis=0)), axis=1, dtype=float)
        if levels[0] < 0:
            values = np.concatenate([np.zeros_like(values[:1]), values])
        with np.errstate(invalid="ignore"):  # the caller reports draws that are not finite
            return np.diff(values, axis=0)

    def cost(self, levels: Levels) -> float:
        return self._inner.cost(levels)

    def dimension(self, levels: Levels) -> int:
        return self._inner.dimension(levels)

    def why_slow(self, beta: float) -> str:
        return (
            "A quantile counts the draws that neighbouring levels put on opposite sides of a "
            "threshold, which halves the rate of the payoff itself. Use a scheme of higher order, "
            "or give max_level."
        )


def through(problem: Problem, outer: Outer) -> Problem:
    """The problem whose outputs are `outer` of this one's payoff."""
    if "gradient" in problem.definition:
        raise ValueError(
            "a gradient is the derivative of a mean, so it has no quantile. Take the quantile of "
            "the problem itself"
        )
    if isinstance(problem, PathProblem):
        if (outputs := math.prod(problem.shape)) != 1:
            raise ValueError(_ONE_OUTPUT.format(outputs))
        return problem.paying(outer)
    if isinstance(problem, Approximations) or (
        not problem.has_normal_noise and problem.known.max_level == 0
    ):
        return _Through(problem, outer)
    raise ValueError(
        "a quantile needs the payoff itself at each level, so problem must be a model, an SDE or "
        "Approximations. Differences know only means"
    )


def unweighted(problem: Problem) -> Problem:
    """The same, with draws that have the payoff's own law. Its mean need not exist."""
    is_drawn = isinstance(problem, PathProblem) and problem.model.has_events
    if isinstance(problem, PathProblem) and is_drawn and "gradient" not in problem.definition:
        return problem.altered(is_unweighted=True)
    return problem
