"""The scalar models as `SDE`s. Those have weights and second derivatives, which kernels lack."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from umlmc.sde.payoffs import Named
from umlmc.sde.problem import PathProblem

_COEFFICIENTS = {
    "gbm": (lambda t, x, p: (p.rate - p.dividend) * x, lambda t, x, p: p.sigma * x),
    "modified_gbm": (lambda t, x, p: t * t * x, lambda t, x, p: p.sigma * x),
    "cir": (
        lambda t, x, p: p.kappa * (p.theta - x),
        lambda t, x, p: p.sigma * max(x, 0) ** 0.5,
    ),
}
_PARAMETERS = ("rate", "dividend", "kappa", "theta", "sigma", "strike")


def _paying(named: Named, horizon: float) -> Callable[..., Any]:
    """A function, since the rate must be one parameter in the drift and in the discount."""
    sign, is_digital = named.contract.sign, named.style == "digital-"
    is_averaged = named.style == "asian-"

    def option(x: Any, p: Any) -> Any:
        gain = sign * ((x.mean() if is_averaged else x[-1]) - p.strike)
        return math.e ** (-horizon * p.rate) * (gain > 0 if is_digital else max(gain, 0))

    return option


def _as_sde(model: str, name: str, given: dict[str, Any]) -> PathProblem:
    from umlmc.sde.user import SDE  # a model seldom needs the compiler, which is slow to import

    payoff, dates = given["payoff"], given["dates"]
    horizon = given["horizon"] or float(dates[-1])
    if isinstance(payoff, str):
        named = Named(payoff, given["x0"], dates, horizon, given["rate"], strike=given["strike"])
        if named.name != "value":
            payoff, dates = _paying(named, horizon), named.dates
    else:
        payoff = payoff.source
    parameters = {key: given[key] for key in _PARAMETERS if key in given}
    problem = SDE(
        *_COEFFICIENTS[model], given["x0"], horizon, payoff, dates=dates, parameters=parameters
    )
    problem.name = name
    return problem


def recorded(model: str, problem: PathProblem) -> Callable[[], PathProblem] | None:
    """For `PathProblem.as_sde`. None if the model, or its payoff, has no such form."""
    given = problem.arguments
    if model not in _COEFFICIENTS or given.get("jumps") or problem.rough_in:
        return None
    if isinstance(given["payoff"], str):
        style = given["payoff"].strip().lower().removesuffix("call").removesuffix("put")
        if style not in ("", "value", "digital-") and (style != "asian-" or given["dates"] is None):
            return None
    return partial(_as_sde, model, problem.name, given)


def volatility(model: str, given: dict[str, Any]) -> float:
    """For `PathProblem.volatility`, by the horizon. It errs on the high side."""
    horizon = given["horizon"] or float(given["dates"][-1])
    if model not in ("gbm", "heston") or given["jumps"]:
        return PathProblem.volatility
    variance = given["sigma"] ** 2 if model == "gbm" else 2 * max(given["v0"], given["theta"])
    return float(
        math.sqrt(variance * horizon) + abs(given["rate"] - given["dividend"]) * horizon / 4
    )
