"""Two models with normal jumps in the log price, whose arguments are all numbers or names."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from umlmc.models.built_in import Dates, Paid, Strike, geometric, stochastic_volatility
from umlmc.models.calls import model
from umlmc.sde.jumps import Jumps
from umlmc.sde.laws import Law
from umlmc.sde.model.model import Model
from umlmc.support import checks


def _with_normal_jumps(build: Callable[[dict[str, Any]], Model], given: dict[str, Any]) -> Model:
    mean = checks.number("jump_mean", given["jump_mean"])
    size = Law.normal(mean, checks.number("jump_sigma", given["jump_sigma"], 0))
    jumps = Jumps(checks.number("jump_rate", given["jump_rate"], 0), size)
    made = build(given | {"jumps": (jumps,), "negative_root": "avoid"})
    counted = {"jump_rate": "it changes how many jumps a path has"}
    return replace(made, no_derivative={**made.no_derivative, **counted})


@model
def merton(
    *,
    x0: float = 1.0,
    rate: float = 0.05,
    dividend: float = 0.0,
    sigma: float = 0.2,
    jump_rate: float = 1.0,
    jump_mean: float = -0.1,
    jump_sigma: float = 0.15,
    horizon: float | None = None,
    payoff: Paid = "call",
    strike: Strike = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
) -> Model:
    """`gbm`, with `jump_rate` jumps a year whose log size is N(jump_mean, jump_sigma²)."""
    return _with_normal_jumps(geometric, locals())


@model
def bates(
    *,
    x0: float = 1.0,
    v0: float = 0.04,
    rate: float = 0.05,
    dividend: float = 0.0,
    kappa: float = 5.0,
    theta: float = 0.04,
    sigma: float = 0.25,
    rho: float = -0.5,
    jump_rate: float = 1.0,
    jump_mean: float = -0.1,
    jump_sigma: float = 0.15,
    horizon: float | None = None,
    payoff: Paid = "call",
    strike: Strike = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
) -> Model:
    """`heston`, with the jumps of `merton`."""
    return _with_normal_jumps(stochastic_volatility, locals())
