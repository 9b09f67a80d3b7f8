"""The paper's four models. Each checks its arguments, and names its equation and its own scheme."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from umlmc.models import equations
from umlmc.models.calls import BOND, model, specified
from umlmc.models.price_jumps import compensated
from umlmc.sde.jumps import Jumps
from umlmc.sde.model.model import Model
from umlmc.sde.problem import PathProblem
from umlmc.sde.schemes import paper
from umlmc.sde.schemes.forms import chi_squared
from umlmc.support import checks

Paid = str | Callable[..., Any]
Strike = float | Sequence[float]
Dates = Sequence[float] | None
SomeJumps = Jumps | Sequence[Jumps] | None
Boundary = Sequence[Any] | Callable[..., Any] | None


def _price(given: dict[str, Any], size: int) -> dict[str, Any]:
    """The arguments of a price, checked, with its jumps recorded and their compensator."""
    checks.positive("x0", given["x0"])
    checks.number("rate", given["rate"])
    checks.number("dividend", given["dividend"])
    kinds, compensator = compensated(given["jumps"], size)
    return given | {"jumps": kinds, "compensator": compensator}


def _no_derivative(given: dict[str, Any], start: str) -> dict[str, str]:
    """Check a CIR process, which begins at the argument `start`. Paths may reach its root."""
    names = ("kappa", "theta", "sigma")
    checks.number(start, given[start], 0)
    freedom = chi_squared.freedom(*(checks.number(name, given[name], 0) for name in names))
    failure = paper.feller_failure(freedom)
    return dict.fromkeys((start, *names, "horizon"), failure) if failure else {}


def _explicit(move: paper.Move, given: dict[str, Any]) -> Callable[..., Any] | None:
    """The paper's Milstein scheme, if `negative_root` asks for it."""
    choices = ("avoid", *paper.NEGATIVE_ROOTS)
    treatment = checks.choice("negative_root", given["negative_root"], choices)
    if treatment == "pay-zero" and (
        given["payoff"] != "call" or given.get("absorb") or given.get("reflect")
    ):
        raise ValueError("negative_root pay-zero is the paper's, and applies only to payoff call")
    return None if treatment == "avoid" else partial(paper.explicit, move, treatment)


def geometric(given: dict[str, Any]) -> Model:
    """From the arguments of `gbm`."""
    checks.number("sigma", given["sigma"], 0)
    given = _price(given, 1)
    return specified(
        equations.gbm(), [given["x0"]], given, jumps=given["jumps"], scheme=paper.for_gbm
    )


def stochastic_volatility(given: dict[str, Any]) -> Model:
    """From the arguments of `heston`."""
    checks.number("rho", given["rho"], -1, 1)
    given, scheme = _price(given, 2), _explicit(paper.heston_milstein, given)
    fields = {
        "jumps": given["jumps"],
        "scheme": scheme,
        "no_derivative": _no_derivative(given, "v0"),
    }
    made = specified(equations.heston(), [given["x0"], given["v0"]], given, **fields)
    if scheme and made.is_monitored:
        raise ValueError(
            "negative_root has no effect on an option that is monitored continuously, for which "
            "the variance is drawn exactly. Leave it out, or give dates"
        )
    return made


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
    strike: Strike = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
    absorb: Boundary = None,
    reflect: Sequence[Any] | None = None,
    on_exit: Callable[..., Any] | float | None = None,
) -> Model:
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
        strike: The option's. A list gives an output for each, on the same paths.
        barrier: The option's, if it knocks in or out.
        dates: When the payoff looks at the path. By default, an option looks all the time.
        absorb: Boundaries that end a path, as for an `SDE`.
        reflect: Boundaries that turn it back, likewise.
        on_exit: What an absorbed path pays in place of the payoff. It is not discounted.

    Returns:
        A problem, which has `replace` and `gradient` as an `SDE` does.

    Example:
        >>> call = umlmc.models.gbm(x0=100, strike=100)
        >>> print(f"{umlmc.estimate(call, tol=1e-3, rng=1).mean:.2f}")
        10.45
    """
    return geometric(locals())


@model
def modified_gbm(
    *,
    x0: float = 1.0,
    rate: float = 0.0,
    sigma: float = 0.1,
    horizon: float | None = None,
    payoff: Paid = "value",
    strike: Strike = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
) -> Model:
    """dX = t²X dt + σX dB, by Milstein. Its coarse levels are badly biased.

    Args:
        x0: The start.
        rate: The rate at which an option is discounted.
        sigma: The volatility.
        horizon: The end. By default the last of the `dates`, or 1.
        payoff: An option's name; or a function of the last X, or of those on the `dates`.
        strike: The option's. A list gives an output for each, on the same paths.
        barrier: The option's, if it knocks in or out.
        dates: When the payoff looks at the path. By default, an option looks all the time.

    Returns:
        A problem, which has `replace` and `gradient` as an `SDE` does.

    Example:
        >>> print(f"{umlmc.estimate(umlmc.models.modified_gbm(), tol=1e-4, rng=1).mean:.1f}")
        1.4
    """
    checks.positive("x0", x0)
    checks.number("sigma", sigma, 0)
    return specified(equations.modified_gbm(), [x0], locals(), scheme=paper.for_modified_gbm)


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
    strike: Strike = 0.03,
    barrier: float | None = None,
    dates: Dates = None,
    absorb: Boundary = None,
    reflect: Sequence[Any] | None = None,
    on_exit: Callable[..., Any] | float | None = None,
    negative_root: str = "avoid",
) -> Model:
    """Cox–Ingersoll–Ross, dX = κ(θ − X) dt + σ√X dB. It also has the payoff "bond", exp(−∫X dt).

    Args:
        x0: The start.
        rate: The rate at which an option is discounted.
        kappa: The speed of mean reversion.
        theta: The long-run mean.
        sigma: The scale of the noise.
        horizon: The end. By default the last of the `dates`, or 1.
        payoff: An option's name; or a function of the last X, or of those on the `dates`.
        strike: The option's. A list gives an output for each, on the same paths.
        barrier: The option's, if it knocks in or out.
        dates: When the payoff looks at the path. By default, an option looks all the time.
        absorb: Boundaries that end a path, as for an `SDE`.
        reflect: Boundaries that turn it back, likewise.
        on_exit: What an absorbed path pays in place of the payoff. It is not discounted.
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
    given = dict(locals())
    scheme, rough = _explicit(paper.cir_milstein, given), _no_derivative(given, "x0")
    if payoff != BOND:
        scheme = scheme or paper.for_cir
        return specified(equations.cir(), [x0], given, scheme=scheme, no_derivative=rough)
    if dates is not None or scheme or absorb or reflect:
        raise ValueError("the payoff bond takes no dates, boundaries or negative_root")
    given["payoff"] = equations.bond()
    return specified(equations.cir(with_integral=True), [x0, 0.0], given, no_derivative=rough)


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
    strike: Strike = 1.0,
    barrier: float | None = None,
    dates: Dates = None,
    negative_root: str = "avoid",
) -> Model:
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
        strike: The option's. A list gives an output for each, on the same paths.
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
    return stochastic_volatility(locals())


BY_NAME: dict[str, Callable[..., PathProblem]] = {
    "gbm": gbm,
    "cir": cir,
    "heston": heston,
    "modified-gbm": modified_gbm,
}
