"""The built-in models. With no arguments, each is the paper's problem.

`payoff` is "value" (the final state, undiscounted), "call" or "put", or, for the scalar models,
one of those two prefixed by "asian-", "lookback-" (floating strike), "digital-" (pays 1), or
"down-and-out-", "down-and-in-", "up-and-out-", "up-and-in-" (these need `barrier`). Paths are
monitored continuously, and options are discounted at `rate`.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import ParamSpec

from umlmc import _checks
from umlmc.problems import Problem
from umlmc.sde import payoffs, schemes
from umlmc.sde.problem import PathProblem

__all__ = ["cir", "gbm", "heston", "modified_gbm"]

# What explicit Milstein does about √v for v < 0: below which value a path dies, and whether the
# root is of |v| rather than 0. "avoid" is a splitting scheme, which never goes negative.
_NEGATIVE_ROOTS = {
    "avoid": (-math.inf, 0.0),
    "pay-zero": (0.0, 0.0),
    "truncate": (-math.inf, 0.0),
    "reflect": (-math.inf, 1.0),
}


_Keywords = ParamSpec("_Keywords")


def _model(build: Callable[_Keywords, PathProblem]) -> Callable[_Keywords, Problem]:
    """Have the problem remember the call that made it."""

    @functools.wraps(build)
    def model(*arguments: _Keywords.args, **keywords: _Keywords.kwargs) -> Problem:
        problem = build(*arguments, **keywords)
        defaults = inspect.signature(build).parameters
        changed = [
            f"{key}={value!r}" if isinstance(value, str) else f"{key}={float(str(value))!r}"
            for key, value in sorted(keywords.items())
            if value != defaults[key].default
        ]
        problem.name = f"{build.__name__}({', '.join(changed)})"
        problem.recipe = functools.partial(model, *arguments, **keywords)
        return problem

    return model


def _option(
    payoff: str, strike: float, barrier: float | None, rate: float, horizon: float
) -> payoffs.Payoff:
    discounting = _checks.number("rate", rate) * _checks.positive("horizon", horizon)
    return payoffs.named(payoff, strike, barrier, discounting)


def _square_root_parameters(
    kappa: float, theta: float, sigma: float, negative_root: str, payoff: str
) -> tuple[bool, list[float]]:
    """Whether to use the splitting scheme, and the parameters that all these schemes begin with."""
    treatment = _checks.choice("negative_root", negative_root, _NEGATIVE_ROOTS)
    if treatment == "pay-zero" and _checks.choice("payoff", payoff, payoffs.NAMES) != "call":
        raise ValueError("negative_root pay-zero is the paper's, and applies only to payoff call")
    named = {"kappa": kappa, "theta": theta, "sigma": sigma}
    checked = [_checks.number(name, value, 0) for name, value in named.items()]
    return treatment == "avoid", [*checked, *_NEGATIVE_ROOTS[treatment]]


def _mind_feller(problem: PathProblem, kappa: float, theta: float, sigma: float) -> PathProblem:
    """√v is not Lipschitz. First order is known only if v keeps well away from zero."""
    if 2 * kappa * theta <= 3 * sigma**2:
        problem.variance_rate = None
    if 2 * kappa * theta < sigma**2:
        problem.cautions = (
            f"The Feller condition fails (2κθ/σ² = {2 * kappa * theta / sigma**2:.2f} < 1), so "
            "level variances may decay more slowly at depth than any pilot can see, and the "
            "interval may be too narrow. Compare with biased_mlmc, or pass a tail_exponent "
            "below 1 for finite variance at infinite expected cost.",
        )
    return problem


@_model
def gbm(
    *,
    x0: float = 1.0,
    rate: float = 0.05,
    sigma: float = 0.2,
    horizon: float = 1.0,
    payoff: str = "call",
    strike: float = 1.0,
    barrier: float | None = None,
) -> PathProblem:
    """Geometric Brownian motion, dX = rate·X dt + σX dB, by Milstein."""
    option = _option(payoff, strike, barrier, rate, horizon)
    parameters = [rate, 0.0, _checks.number("sigma", sigma, 0)]
    start = [_checks.positive("x0", x0)]
    return PathProblem(schemes.LINEAR_MILSTEIN, parameters, start, horizon, option)


@_model
def modified_gbm(
    *,
    x0: float = 1.0,
    rate: float = 0.0,
    sigma: float = 0.1,
    horizon: float = 1.0,
    payoff: str = "value",
    strike: float = 1.0,
    barrier: float | None = None,
) -> PathProblem:
    """dX = t²X dt + σX dB, by Milstein. Coarse levels are badly biased. `rate` only discounts."""
    option = _option(payoff, strike, barrier, rate, horizon)
    parameters = [0.0, 1.0, _checks.number("sigma", sigma, 0)]
    start = [_checks.positive("x0", x0)]
    return PathProblem(schemes.LINEAR_MILSTEIN, parameters, start, horizon, option)


@_model
def cir(
    *,
    x0: float = 0.04,
    rate: float = 0.05,
    kappa: float = 5.0,
    theta: float = 0.04,
    sigma: float = 0.25,
    horizon: float = 1.0,
    payoff: str = "call",
    strike: float = 0.03,
    barrier: float | None = None,
    negative_root: str = "avoid",
) -> PathProblem:
    """Cox–Ingersoll–Ross, dX = κ(θ − X) dt + σ√X dB.

    By default a splitting scheme keeps X from going negative. Any other `negative_root` selects
    explicit Milstein, where a negative X makes the path pay nothing ("pay-zero", as in the paper),
    or has its root taken as 0 ("truncate") or √|X| ("reflect").
    """
    option = _option(payoff, strike, barrier, rate, horizon)
    split, parameters = _square_root_parameters(kappa, theta, sigma, negative_root, payoff)
    scheme = schemes.CIR_SPLITTING if split else schemes.CIR_MILSTEIN
    problem = PathProblem(scheme, parameters, [_checks.number("x0", x0, 0)], horizon, option)
    return _mind_feller(problem, kappa, theta, sigma)


@_model
def heston(
    *,
    x0: float = 1.0,
    v0: float = 0.04,
    rate: float = 0.05,
    kappa: float = 5.0,
    theta: float = 0.04,
    sigma: float = 0.25,
    rho: float = -0.5,
    horizon: float = 1.0,
    payoff: str = "call",
    strike: float = 1.0,
    negative_root: str = "avoid",
) -> PathProblem:
    """Heston, dS = rate·S dt + √V S dB¹ with V as in `cir`, and corr(B¹, B²) = ρ.

    By default it steps log S, and V by splitting. Any other `negative_root` selects the paper's
    antithetic truncated Milstein on S. The paper prints V₀ = 0, but its price is that of 0.04.
    """
    option = _option(payoff, strike, None, rate, horizon)
    split, parameters = _square_root_parameters(kappa, theta, sigma, negative_root, payoff)
    parameters += [rate, _checks.number("rho", rho, -1, 1)]
    x0, v0 = _checks.positive("x0", x0), _checks.number("v0", v0, 0)
    scheme = schemes.HESTON_SPLITTING if split else schemes.HESTON_MILSTEIN
    start = [math.log(x0), v0, 0.0, 0.0] if split else [x0, v0]
    problem = PathProblem(scheme, parameters, start, horizon, option)
    return _mind_feller(problem, kappa, theta, sigma)


BY_NAME: dict[str, Callable[..., Problem]] = {
    "gbm": gbm,
    "cir": cir,
    "heston": heston,
    "modified-gbm": modified_gbm,
}
