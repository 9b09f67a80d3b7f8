"""A problem whose payoff is a function of another's.

The function must act on each path, before levels are subtracted, branches averaged or tilted paths
weighed. So an SDE is stated again with the new payoff, and gets all that a user's own would.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, update_wrapper
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc.compiler.functions import Function
from umlmc.compiler.symbols import Graph
from umlmc.numerics.jit import Floats
from umlmc.problems import Approximations, Levels, Problem
from umlmc.problems.known import Known
from umlmc.sde.payoffs import NAMES
from umlmc.sde.problem import PathProblem
from umlmc.sde.user import SDE
from umlmc.sde.walls.enclosure import SURVIVAL

Outer = Callable[[Any], Sequence[Any]]
"""From a payoff, which may be a number, an array of draws or a symbol, to the new outputs."""

_ONE_OUTPUT = "a quantile needs a payoff that is one number, and this one has {}"


def _named(name: str, terms: dict[str, Any], x: Any) -> Any:
    """What a path pays. The named payoffs' own kernels give only its conditional mean."""
    path = x if terms["dated"] else [x]
    path = [state[0] if terms["system"] else state for state in path]
    if name == "value":
        return path[-1]
    sign = 1.0 if name.endswith("call") else -1.0
    if name.startswith("lookback"):
        return terms["discount"] * (sign * path[-1] - np.min(sign * np.array(path)))
    watched = sum(path) / len(path) if name.startswith("asian") else path[-1]
    gain = sign * (watched - terms["strike"])
    paid = terms["discount"] * (gain > 0 if name.startswith("digital") else np.maximum(gain, 0.0))
    if "-and-" not in name:
        return paid
    side = 1.0 if name.startswith("down") else -1.0
    room = np.min(side * (np.array(path) - terms["barrier"]))
    return paid * (room <= 0 if "-in-" in name else room > 0)


def _as_function(name: str, arguments: dict[str, Any], rate: float) -> Callable[..., Any]:
    name, dates = name.strip().lower().replace("_", "-"), arguments["dates"]
    if name == SURVIVAL:
        return lambda x: 1.0
    style = name.removesuffix("call").removesuffix("put")
    if name not in NAMES or (dates is None and style not in ("value", "", "digital-")):
        remedy = "give it dates" if name in NAMES else "write it as a function of some dates"
        raise ValueError(f"a quantile cannot watch the payoff {name} all the time; {remedy}")
    horizon = arguments["horizon"] or dates[-1]
    terms = {
        "dated": dates is not None,
        "system": np.ndim(arguments["x0"]) > 0,
        "discount": math.exp(-rate * horizon) if rate else 1.0,
        "strike": arguments.get("strike"),
        "barrier": arguments.get("barrier"),
    }
    return partial(_named, name, terms)


def _composed(outer: Outer, inner: Callable[..., Any], *arguments: Any) -> Sequence[Any]:
    paid = inner(*arguments)
    (paid,) = paid.values() if isinstance(paid, dict) else np.ravel(np.array(paid, dtype=object))
    return outer(paid)


def _after(outer: Outer, inner: Callable[..., Any]) -> Callable[..., Any]:
    """It has the signature of `inner`, which says whether it takes parameters."""
    return update_wrapper(partial(_composed, outer, inner), inner, assigned=(), updated=())


class _Then(Function):
    """`outer` of a function that has been translated already."""

    def __init__(self, outer: Outer, inner: Function) -> None:
        graph, self._parts = Graph(), (outer, inner)
        paid = outer(inner(graph.inputs("x", range(inner.signature.inputs)))[0])
        super().__init__(graph.program(paid), inner.signature, (len(paid),))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Then, self._parts


def _always(paid: Sequence[Any], t: float, x: Any) -> Sequence[Any]:
    return paid


def _restated(problem: PathProblem, outer: Outer) -> Problem:
    if (outputs := math.prod(problem.shape)) != 1:
        raise ValueError(_ONE_OUTPUT.format(outputs))
    changes: dict[str, Any] = {}
    payoff = problem.payoff if isinstance(problem, SDE) else problem.arguments["payoff"]
    if isinstance(payoff, str):
        is_parameter = isinstance(problem, SDE) and "rate" in problem._layout.shapes  # no discount
        rate = 0.0 if is_parameter else problem.arguments.get("rate", 0.0)
        inner = _as_function(payoff, problem.arguments, rate)
        if "-and-" in payoff.lower().replace("_", "-"):
            changes["barrier"] = None
    else:
        inner = payoff._source
    if isinstance(problem, SDE) and problem._walls.absorb is not None:
        if isinstance(leaving := problem._walls.on_exit, Function):
            changes["on_exit"] = _Then(outer, leaving)
        else:
            changes["on_exit"] = partial(_always, [float(each) for each in outer(leaving or 0.0)])
    return problem.replace(payoff=_after(outer, inner), **changes)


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
        return _restated(problem, outer)
    if isinstance(problem, Approximations) or (
        not problem.has_normal_noise and problem.known.max_level == 0
    ):
        return _Through(problem, outer)
    raise ValueError(
        "a quantile needs the payoff itself at each level, so problem must be a model, an SDE or "
        "Approximations. Differences know only means"
    )
