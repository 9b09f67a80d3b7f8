"""What every model does with the call that made it: remember it, and read its payoff and dates."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

import numpy as np

from umlmc.models.recorded import recorded, volatility
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh, payoffs
from umlmc.sde.jumps import listed
from umlmc.sde.jumps.prices import PriceJumps
from umlmc.sde.payoffs.function import PayoffFunction
from umlmc.sde.problem import PathProblem
from umlmc.sde.stages import Payoff, Step
from umlmc.support import checks
from umlmc.support.text import summarised

_Keywords = ParamSpec("_Keywords")


def _called(function: Callable[..., PathProblem], arguments: dict[str, Any]) -> PathProblem:
    return function(**arguments)


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return summarised(value)
    if isinstance(value, PayoffFunction):
        return str(value)
    if isinstance(value, tuple):  # of jumps
        return str(list(value))
    return repr(value if isinstance(value, str) else float(str(value)))


def model(build: Callable[_Keywords, PathProblem]) -> Callable[_Keywords, PathProblem]:
    """Have the problem remember its arguments, with its dates checked and its payoff translated."""
    defaults = {name: each.default for name, each in inspect.signature(build).parameters.items()}

    @functools.wraps(build)
    def call(*positional: Any, **keywords: Any) -> PathProblem:
        given = defaults | keywords
        given["dates"], horizon = mesh.checked_dates(given["dates"], given["horizon"])
        usual = defaults
        if given["dates"] is None:
            given["horizon"], usual = horizon, defaults | {"horizon": 1.0}
        if not isinstance(given["payoff"], str):
            start = np.array(checks.number("x0", given["x0"]))
            given["payoff"] = PayoffFunction.of(
                given["payoff"], start, start + (start == 0), given["dates"], {}
            )
        if "jumps" in given:
            given["jumps"] = listed(given["jumps"]) or None
        problem = build(*positional, **given)
        changed = (key for key in sorted(given) if np.ndim(given[key]) or given[key] != usual[key])
        problem.name = (
            f"{build.__name__}({', '.join(f'{key}={_shown(given[key])}' for key in changed)})"
        )
        problem.arguments, problem.maker = given, functools.partial(_called, call)
        problem.as_sde = recorded(build.__name__, problem)
        problem.volatility = volatility(build.__name__, given)
        return problem

    return call


class Claim:
    """A model's payoff, by name or as a function, and the dates that it looks at."""

    def __init__(
        self,
        payoff: Any,
        x0: float,
        dates: Any,
        horizon: float | None,
        rate: float,
        **terms: float | None,
    ) -> None:
        end, rate = horizon or float(dates[-1]), checks.number("rate", rate)
        self._payoff: PayoffFunction | payoffs.Named = payoff
        self.dates: Floats = np.array([end]) if dates is None else dates
        self.name, self.style, self.is_continuous = "", None, False
        self.has_wall = False
        if isinstance(payoff, str):
            self.named = self._payoff = named = payoffs.Named(payoff, x0, dates, end, rate, **terms)
            self.name, self.style, self.dates = named.name, named.style, named.dates
            self.is_continuous, self.has_wall = named.is_continuous, named.has_wall
        elif terms.get("barrier") is not None:
            raise ValueError("barrier applies only to a payoff given by name")

    def jumps(self, given: Any) -> PriceJumps:
        return PriceJumps(listed(given), self.dates)

    def on(self, step: Step, payoff: Payoff | None = None) -> PathProblem:
        """The problem. A model may have a better form of the `payoff` for this step."""
        if payoff is None and isinstance(self._payoff, PayoffFunction):
            payoff = self._payoff.payoff(np.empty(0))
        step = self.named.watching(step) if self.has_wall else step
        problem = PathProblem(self.dates, step, payoff or self.named.on(step))
        if step.events:
            problem.rough_in = {"horizon": "it changes how many jumps a path has"}
        return problem
