"""Two models with normal jumps in the log price, whose arguments are all numbers or names."""

from umlmc.models.built_in import Dates, Paid, gbm, heston
from umlmc.models.calls import model
from umlmc.sde.jumps import Jumps
from umlmc.sde.laws import Law
from umlmc.sde.problem import PathProblem
from umlmc.support import checks


def _normal_jumps(rate: float, mean: float, sigma: float) -> Jumps:
    size = Law.normal(checks.number("jump_mean", mean), checks.number("jump_sigma", sigma, 0))
    return Jumps(checks.number("jump_rate", rate, 0), size)


def _mind_rate(problem: PathProblem) -> PathProblem:
    problem.rough_in = problem.rough_in | {"jump_rate": "it changes how many jumps a path has"}
    return problem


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
    strike: float = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
) -> PathProblem:
    """`gbm`, with `jump_rate` jumps a year whose log size is N(jump_mean, jump_sigma²)."""
    problem = gbm(
        x0=x0,
        rate=rate,
        dividend=dividend,
        sigma=sigma,
        jumps=_normal_jumps(jump_rate, jump_mean, jump_sigma),
        horizon=horizon,
        payoff=payoff,
        strike=strike,
        barrier=barrier,
        dates=dates,
    )
    return _mind_rate(problem)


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
    strike: float = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
) -> PathProblem:
    """`heston`, with the jumps of `merton`."""
    problem = heston(
        x0=x0,
        v0=v0,
        rate=rate,
        dividend=dividend,
        kappa=kappa,
        theta=theta,
        sigma=sigma,
        rho=rho,
        jumps=_normal_jumps(jump_rate, jump_mean, jump_sigma),
        horizon=horizon,
        payoff=payoff,
        strike=strike,
        barrier=barrier,
        dates=dates,
    )
    return _mind_rate(problem)
