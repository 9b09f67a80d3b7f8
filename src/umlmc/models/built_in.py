"""The paper's four models. Each checks its arguments, and picks the step that suits its payoff."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from umlmc.models.calls import Claim, model
from umlmc.sde.forms import heston_path
from umlmc.sde.jumps import Jumps
from umlmc.sde.payoffs import asian, given_variance
from umlmc.sde.problem import PathProblem
from umlmc.sde.steps import cir as cir_steps
from umlmc.sde.steps import heston as heston_steps
from umlmc.sde.steps import linear, squares
from umlmc.sde.steps.cir import Variance
from umlmc.support import checks

Paid = str | Callable[..., Any]
Dates = Sequence[float] | None
SomeJumps = Jumps | Sequence[Jumps] | None


def _variance(kappa: float, theta: float, sigma: float) -> Variance:
    return (
        checks.number("kappa", kappa, 0),
        checks.number("theta", theta, 0),
        checks.number("sigma", sigma, 0),
    )


def _treatment(negative_root: str, name: str) -> str:
    treatment = checks.choice("negative_root", negative_root, cir_steps.NEGATIVE_ROOTS)
    if treatment == "pay-zero" and name != "call":
        raise ValueError("negative_root pay-zero is the paper's, and applies only to payoff call")
    return treatment


def _mind_feller(problem: PathProblem, variance: Variance, start: str) -> PathProblem:
    """Say what goes wrong if the CIR process that begins at the argument `start` can reach zero."""
    ratio = squares.freedom(*variance) / 2
    if ratio >= 1:
        return problem
    failure = f"the Feller condition fails (2κθ/σ² = {ratio:.2f} < 1)"
    moving = (start, "kappa", "theta", "sigma", "horizon")
    reasons = dict.fromkeys(moving, f"{failure}, so paths reach the root at zero")
    problem.rough_in = problem.rough_in | reasons
    if problem.step.reshape is None:
        problem.slow_because = (
            f"T{failure[1:]}, so paths reach the root at zero. The model is exact with the default "
            "negative_root, if any lookback or barrier is given dates."
        )
        problem.doubts = (
            f"{problem.slow_because} As it is, level variances may decay more slowly at depth than "
            "any pilot can see, and the interval may be too narrow.",
        )
    return problem


@model
def gbm(
    *,
    x0: float = 1.0,
    rate: float = 0.05,
    dividend: float = 0.0,
    sigma: float = 0.2,
    jumps: SomeJumps = None,
    horizon: float | None = None,
    payoff: Paid = "call",
    strike: float = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
) -> PathProblem:
    """Geometric Brownian motion, dX = (rate − dividend)·X dt + σX dB.

    It is drawn by Milstein, as in the paper; or exactly, given `dates`, jumps or a payoff function.

    Args:
        x0: The start.
        rate: The interest rate, at which an option is also discounted. A function is not.
        dividend: A continuous yield.
        sigma: The volatility.
        jumps: In log X. The drift is compensated for those that have a rate.
        horizon: The end. By default the last of the `dates`, or 1.
        payoff: An option's name; or a function of the last X, or of those on the `dates`.
        strike: The option's.
        barrier: The option's, if it knocks in or out.
        dates: When the payoff looks at the path. By default, an option looks all the time.

    Returns:
        A problem, which has `replace` and `gradient` as an `SDE` does.

    Example:
        >>> call = umlmc.models.gbm(x0=100, strike=100)
        >>> print(f"{umlmc.estimate(call, tol=1e-3, rng=1).mean:.2f}")
        10.45
    """
    x0, sigma = checks.positive("x0", x0), checks.number("sigma", sigma, 0)
    claim = Claim(payoff, x0, dates, horizon, rate, strike=strike, barrier=barrier)
    growth = rate - checks.number("dividend", dividend)
    if jumps:
        moves = claim.jumps(jumps)
        growth -= moves.compensator
        if claim.is_continuous:
            step = claim.named.watching(linear.on_symbols(x0, growth, sigma))
            return claim.on(moves.in_pieces(step))
        return claim.on(moves.scaling(linear.exact(x0, growth, sigma)))
    if claim.has_wall:
        step = claim.named.watching(linear.on_symbols(x0, growth, sigma))
        # Log X is a Brownian motion, so the levels differ only by a series for that logarithm.
        return claim.on(replace(step, variance_rate=3.0))
    exact = linear.exact(x0, growth, sigma)
    if dates is not None or not claim.name:
        return claim.on(exact)
    problem = claim.on(linear.milstein(x0, growth, 0.0, sigma))
    problem.exact_step = None if claim.is_continuous else exact
    return problem


@model
def modified_gbm(
    *,
    x0: float = 1.0,
    rate: float = 0.0,
    sigma: float = 0.1,
    horizon: float | None = None,
    payoff: Paid = "value",
    strike: float = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
) -> PathProblem:
    """dX = t²X dt + σX dB, by Milstein. Its coarse levels are badly biased.

    Args:
        x0: The start.
        rate: The rate at which an option is discounted.
        sigma: The volatility.
        horizon: The end. By default the last of the `dates`, or 1.
        payoff: An option's name; or a function of the last X, or of those on the `dates`.
        strike: The option's.
        barrier: The option's, if it knocks in or out.
        dates: When the payoff looks at the path. By default, an option looks all the time.

    Returns:
        A problem, which has `replace` and `gradient` as an `SDE` does.

    Example:
        >>> print(f"{umlmc.estimate(umlmc.models.modified_gbm(), tol=1e-4, rng=1).mean:.1f}")
        1.4
    """
    x0, sigma = checks.positive("x0", x0), checks.number("sigma", sigma, 0)
    claim = Claim(payoff, x0, dates, horizon, rate, strike=strike, barrier=barrier)
    if claim.has_wall:
        return claim.on(linear.on_symbols(x0, 0.0, sigma, growth=1.0))
    return claim.on(linear.milstein(x0, 0.0, 1.0, sigma))


@model
def cir(
    *,
    x0: float = 0.04,
    rate: float = 0.05,
    kappa: float = 5.0,
    theta: float = 0.04,
    sigma: float = 0.25,
    horizon: float | None = None,
    payoff: Paid = "call",
    strike: float = 0.03,
    barrier: float | None = None,
    dates: Dates = None,
    negative_root: str = "avoid",
) -> PathProblem:
    """Cox–Ingersoll–Ross, dX = κ(θ − X) dt + σ√X dB. It also has the payoff "bond", exp(−∫X dt).

    Args:
        x0: The start.
        rate: The rate at which an option is discounted.
        kappa: The speed of mean reversion.
        theta: The long-run mean.
        sigma: The scale of the noise.
        horizon: The end. By default the last of the `dates`, or 1.
        payoff: An option's name; or a function of the last X, or of those on the `dates`.
        strike: The option's.
        barrier: The option's, if it knocks in or out.
        dates: When the payoff looks at the path. By default, an option looks all the time.
        negative_root: "avoid" takes any parameters, and never goes negative: X is drawn exactly,
            or by a faster splitting scheme if 2κθ/σ² is above 3. The others select explicit
            Milstein, where a negative X makes the path pay nothing ("pay-zero", as in the paper),
            or has its root taken as 0 ("truncate") or as √|X| ("reflect").

    Returns:
        A problem, which has `replace` and `gradient` as an `SDE` does.

    Example:
        >>> bond = umlmc.models.cir(payoff="bond", horizon=2)
        >>> print(f"{umlmc.estimate(bond, tol=1e-4, rng=1).mean:.2f}")
        0.92
    """
    x0, variance = checks.number("x0", x0, 0), _variance(kappa, theta, sigma)
    if isinstance(payoff, str) and payoff.strip().lower() == "bond":
        if dates is not None or barrier is not None or _treatment(negative_root, "bond") != "avoid":
            raise ValueError("the payoff bond takes no dates, barrier or negative_root")
        step = cir_steps.exact(x0, variance, integral=True)
        problem = PathProblem(np.array([horizon], dtype=float), step, given_variance.BOND)
        return _mind_feller(problem, variance, "x0")
    claim = Claim(payoff, x0, dates, horizon, rate, strike=strike, barrier=barrier)
    treatment, averaged = _treatment(negative_root, claim.name), claim.style == "asian-"
    as_in_paper = cir_steps.is_regular(*variance) and dates is None and claim.name
    if claim.has_wall:  # every treatment has the same limit
        problem = claim.on(cir_steps.on_symbols(x0, variance))
    elif treatment != "avoid" or as_in_paper or (claim.is_continuous and not averaged):
        problem = claim.on(cir_steps.approximate(x0, variance, treatment))
    elif claim.is_continuous:
        step = cir_steps.exact(x0, variance, integral=True)
        problem = claim.on(step, asian.of_integral(claim.named.contract))
    else:
        problem = claim.on(cir_steps.exact(x0, variance, integral=False))
    return _mind_feller(problem, variance, "x0")


@model
def heston(
    *,
    x0: float = 1.0,
    v0: float = 0.04,
    rate: float = 0.05,
    dividend: float = 0.0,
    kappa: float = 5.0,
    theta: float = 0.04,
    sigma: float = 0.25,
    rho: float = -0.5,
    jumps: SomeJumps = None,
    horizon: float | None = None,
    payoff: Paid = "call",
    strike: float = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
    negative_root: str = "avoid",
) -> PathProblem:
    """Heston, dS = (rate − dividend)·S dt + √V S dB¹, with V as in `cir`.

    Args:
        x0: The first price.
        v0: The first variance. The paper prints 0, but its price is that of 0.04.
        rate: The interest rate, at which an option is also discounted. A function is not.
        dividend: A continuous yield.
        kappa: The variance's speed of mean reversion.
        theta: Its long-run mean.
        sigma: The scale of its noise.
        rho: The correlation of that noise with B¹.
        jumps: In log S. The drift is compensated for those that have a rate.
        horizon: The end. By default the last of the `dates`, or 1.
        payoff: An option's name; or a function of the last S, or of those on the `dates`.
        strike: The option's.
        barrier: The option's, if it knocks in or out.
        dates: When the payoff looks at the path. By default, an option looks all the time.
        negative_root: "avoid" steps only V, exactly or, if 2κθ/σ² is above 1.5, by splitting. Given
            that, log S is normal. The others, as in `cir`, select the paper's antithetic truncated
            Milstein on S.

    Returns:
        A problem, which has `replace` and `gradient` as an `SDE` does.

    Example:
        >>> call = umlmc.models.heston(x0=100, strike=100)
        >>> print(f"{umlmc.estimate(call, tol=1e-3, rng=1).mean:.2f}")
        10.46
    """
    x0, v0 = checks.positive("x0", x0), checks.number("v0", v0, 0)
    rho, variance = checks.number("rho", rho, -1, 1), _variance(kappa, theta, sigma)
    claim = Claim(payoff, x0, dates, horizon, rate, strike=strike, barrier=barrier)
    moves, carry = claim.jumps(jumps), rate - checks.number("dividend", dividend)
    drift = carry - moves.compensator
    treatment = _treatment(negative_root, claim.name)
    if claim.is_continuous:
        terms = v0, variance, drift, rho, moves if moves.kinds else None
        return PathProblem(claim.dates, *heston_path.stages(claim.named, *terms))
    if treatment != "avoid":
        step = heston_steps.milstein(x0, v0, variance, drift, rho, treatment)
        problem = claim.on(moves.scaling(step))
    elif claim.style in ("", "digital-") and abs(rho) < 1:
        growth, digital = carry * moves.span + moves.fixed_growth, bool(claim.style)
        paid = given_variance.european(claim.named.contract, growth, rho, digital)
        step = heston_steps.conditional(v0, variance, drift, rho)
        # The formula starts from the mean of S, so what the jumps add to that is taken out here.
        offset = -(moves.compensator * moves.span + moves.fixed_growth)
        step = replace(step, start=(step.start[0] + offset, *step.start[1:]))
        problem = claim.on(moves.shifting(step, 0), paid)
    else:
        plain = heston_steps.priced(x0, v0, variance, drift, rho)
        plain = replace(plain, proven=plain.proven and (abs(rho) < 1 or claim.style == ""))
        if not claim.name and len(claim.dates) > 1 and claim.on(plain).jumps_early:
            from umlmc.sde.forms.choice import weighed_heston  # it is slow to import

            values = np.array([drift, *variance, rho])
            problem = claim.on(moves.scaling(weighed_heston(plain, (x0, v0), values, claim.dates)))
        else:
            problem = claim.on(moves.shifting(plain, 1))
    return _mind_feller(problem, variance, "v0")


BY_NAME: dict[str, Callable[..., PathProblem]] = {
    "gbm": gbm,
    "cir": cir,
    "heston": heston,
    "modified-gbm": modified_gbm,
}
