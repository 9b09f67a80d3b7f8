"""The paper's four models. Each checks its arguments, and puts a step and a payoff together."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec

from umlmc.problems import Problem
from umlmc.sde import mesh, payoffs
from umlmc.sde.problem import PathProblem
from umlmc.sde.stages import Step
from umlmc.sde.steps import cir as cir_steps
from umlmc.sde.steps import heston as heston_steps
from umlmc.sde.steps import linear
from umlmc.support import checks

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


def _problem(
    step: Step, x0: float, horizon: float, rate: float, payoff: str, **terms: float | None
) -> PathProblem:
    horizon = checks.positive("horizon", horizon)
    paid = payoffs.named(payoff, x0, checks.number("rate", rate) * horizon, **terms)
    return PathProblem(mesh.uniform(horizon), step, paid)


def _variance(kappa: float, theta: float, sigma: float) -> tuple[float, float, float]:
    return (
        checks.number("kappa", kappa, 0),
        checks.number("theta", theta, 0),
        checks.number("sigma", sigma, 0),
    )


def _treatment(negative_root: str, payoff: str) -> str:
    treatment = checks.choice("negative_root", negative_root, cir_steps.NEGATIVE_ROOTS)
    if treatment == "pay-zero" and checks.choice("payoff", payoff, payoffs.NAMES) != "call":
        raise ValueError("negative_root pay-zero is the paper's, and applies only to payoff call")
    return treatment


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
    x0, rate = checks.positive("x0", x0), checks.number("rate", rate)
    step = linear.milstein(x0, rate, 0.0, checks.number("sigma", sigma, 0))
    return _problem(step, x0, horizon, rate, payoff, strike=strike, barrier=barrier)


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
    x0 = checks.positive("x0", x0)
    step = linear.milstein(x0, 0.0, 1.0, checks.number("sigma", sigma, 0))
    return _problem(step, x0, horizon, rate, payoff, strike=strike, barrier=barrier)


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
    x0, variance = checks.number("x0", x0, 0), _variance(kappa, theta, sigma)
    step = cir_steps.step(x0, *variance, _treatment(negative_root, payoff))
    problem = _problem(step, x0, horizon, rate, payoff, strike=strike, barrier=barrier)
    return _mind_feller(problem, *variance)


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
    x0, v0 = checks.positive("x0", x0), checks.number("v0", v0, 0)
    rate, rho = checks.number("rate", rate), checks.number("rho", rho, -1, 1)
    variance = _variance(kappa, theta, sigma)
    step = heston_steps.step(x0, v0, variance, rate, rho, _treatment(negative_root, payoff))
    return _mind_feller(_problem(step, x0, horizon, rate, payoff, strike=strike), *variance)


BY_NAME: dict[str, Callable[..., Problem]] = {
    "gbm": gbm,
    "cir": cir,
    "heston": heston,
    "modified-gbm": modified_gbm,
}
