"""The schemes of the paper's experiment, and when each built-in model takes them.

The experiment's numbers depend on the order of their draws, and on each step's counting as one
simple step, which sets how many paths are drawn at once.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from umlmc.compiler.symbols import Value, apply
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.model.payoffs import Named
from umlmc.sde.programs import (
    ANTITHETIC,
    PLAIN,
    Programs,
    State,
    Tick,
    Variables,
    moved_to,
    parameter,
)
from umlmc.sde.schemes.forms import chi_squared, variance
from umlmc.sde.schemes.scheme import Convergence, Needs, Scheme, programs_of

Move = Callable[[Structure, Variables, Tick], State]

# What explicit Milstein does about √v for v < 0: below which value a path dies, and whether the
# root is of |v| rather than of 0.
NEGATIVE_ROOTS = {
    "pay-zero": {"floor": 0.0, "mirror": 0.0},
    "truncate": {"floor": -math.inf, "mirror": 0.0},
    "reflect": {"floor": -math.inf, "mirror": 1.0},
}


def values(v: Variables, *names: str) -> State:
    return [v[parameter(name)] for name in names]


def _growth_and_volatility(structure: Structure, v: Variables, t: Value) -> tuple[Value, Value]:
    (growth,), (noise,) = structure.as_given(t, [1.0], v.p)
    return growth, noise[0]


def linear_milstein(structure: Structure, v: Variables, tick: Tick) -> State:
    """For dX = a(t) X dt + σX dB, with t at the left end of the step."""
    (growth, sigma), (w,) = _growth_and_volatility(structure, v, tick.t), tick.w
    curvature = 0.5 * sigma * sigma
    return [v.x[0] * (1 + (growth - curvature) * tick.h + w * (sigma + curvature * w))]


def _log_return(structure: Structure, v: Variables, tick: Tick) -> Value:
    """Gauss's rule is exact for a growth that is quadratic in t."""
    nodes = (tick.t + (0.5 + side / math.sqrt(12)) * tick.h for side in (-1, 1))
    (early, sigma), (late, _) = (_growth_and_volatility(structure, v, t) for t in nodes)
    return 0.5 * (early + late - sigma * sigma) * tick.h + sigma * tick.w[0]


def _linear_series(structure: Structure, v: Variables, tick: Tick) -> State:
    """The same to second order: Itô's series for the growth over a step, which stays positive."""
    y = _log_return(structure, v, tick)
    return [v.x[0] * (1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24)))))]


def _linear_flow(structure: Structure, v: Variables, tick: Tick) -> State:
    return [v.x[0] * apply("exp", _log_return(structure, v, tick))]


def guarded_root(v: Variables, value: Value) -> Value:
    return apply("sqrt", apply("larger", value, -v["mirror"] * value))


def variance_milstein(v: Variables, value: Value, h: Value, w: Value) -> Value:
    kappa, theta, sigma = values(v, "kappa", "theta", "sigma")
    curvature = 0.25 * sigma * sigma
    pulled = (1 - kappa * h) * value + (kappa * theta - curvature) * h
    return pulled + w * (sigma * guarded_root(v, value) + curvature * w)


def unless_dead(v: Variables, value: Value, moved: State) -> State:
    """A path whose variance is below the floor goes to −∞, where a call pays 0."""
    return [apply("select", value < v["floor"], -math.inf, each) for each in moved]


def cir_milstein(structure: Structure, v: Variables, tick: Tick) -> State:
    return unless_dead(v, v.x[0], [variance_milstein(v, v.x[0], tick.h, tick.w[0])])


def _cir_splitting(structure: Structure, v: Variables, tick: Tick) -> State:
    kappa, theta, sigma = values(v, "kappa", "theta", "sigma")
    law = variance.Law(kappa * theta, kappa, sigma)
    return [variance.split(law, v.x[0], tick.h, tick.w[0]).end]


def heston_increments(v: Variables, tick: Tick) -> tuple[Value, Value]:
    """Of the price's Brownian motion, and of the variance's."""
    (rho,), (w, other) = values(v, "rho"), tick.w
    return w, rho * w + apply("sqrt", 1 - rho * rho) * other


def heston_milstein(structure: Structure, v: Variables, tick: Tick) -> State:
    """Giles and Szpruch's Milstein scheme without Lévy areas, on (S, V)."""
    (price, value), (w, b), h = v.x, heston_increments(v, tick), tick.h
    (sigma, rho), root = values(v, "sigma", "rho"), guarded_root(v, value)
    rate = structure.as_given(tick.t, [1.0, value], v.p)[0][0]
    base = 1 + (rate - 0.25 * sigma * rho) * h
    growth = base + w * (root + 0.25 * sigma * b) + 0.5 * root * root * (w * w - h)
    return unless_dead(v, value, [price * growth, variance_milstein(v, value, h, b)])


@lru_cache(maxsize=64)
def _programs(move: Move, structure: Structure, reading: int) -> Programs:
    return programs_of(
        structure,
        lambda v, tick: moved_to(move(structure, v, tick)),
        structure.motions,
        reading=reading,
    )


def _scheme(move: Move, needs: Needs, convergence: Convergence, reading: int = PLAIN) -> Scheme:
    programs = _programs(move, needs.structure, reading)
    return Scheme(programs, convergence, weight=1.0, follows_form=True)


def _linear(needs: Needs) -> Scheme:
    scheme = _scheme(linear_milstein, needs, Convergence())
    return replace(scheme, higher_order=lambda: _scheme(_linear_series, needs, Convergence(3.0)))


def _is_named_without_dates(needs: Needs) -> bool:
    return isinstance(needs.model.payoff, Named) and not needs.model.payoff.dates


def for_gbm(needs: Needs) -> Scheme | None:
    """Milstein's where the paper has it. What can be drawn exactly is left to the form."""
    model = needs.model
    if model.barrier and not model.jumps:
        # Log X is a Brownian motion, so the levels differ only by a series for that logarithm.
        return _scheme(_linear_flow, needs, Convergence(3.0, absorbed_rate=3.0))
    if needs.boundaries or (needs.monitors and model.jumps):
        return _scheme(_linear_flow, needs, Convergence(early_rate=2.0))
    if model.jumps or (model.is_differenced and not needs.monitors):
        return None
    return _linear(needs) if _is_named_without_dates(needs) else None


def for_modified_gbm(needs: Needs) -> Scheme:
    return _scheme(_linear_flow, needs, Convergence()) if needs.boundaries else _linear(needs)


def _freedom(needs: Needs) -> float:
    numbers = needs.model.numbers
    return chi_squared.freedom(*(numbers[parameter(k)] for k in ("kappa", "theta", "sigma")))


def feller_failure(freedom: float) -> str:
    """In words, if a CIR process with these degrees of freedom can reach zero."""
    if freedom >= variance.FELLER:
        return ""
    ratio = f"2κθ/σ² = {freedom / 2:.2f} < 1"
    return f"the Feller condition fails ({ratio}), so paths reach the root at zero"


def _beside_a_root(needs: Needs, rate: float) -> Convergence:
    """√v is not Lipschitz. The rate is known only if v keeps well away from zero."""
    convergence = Convergence(rate, is_proven=_freedom(needs) > variance.REGULAR)
    if not (failure := feller_failure(_freedom(needs))):
        return convergence
    because = (
        f"T{failure[1:]}. The model is exact with the default negative_root, if any lookback or "
        "barrier is given dates."
    )
    caution = (
        f"{because} As it is, level variances may decay more slowly at depth than any pilot can "
        "see, and the interval may be too narrow."
    )
    return convergence._replace(slow_because=because, cautions=(caution,))


def for_cir(needs: Needs) -> Scheme | None:
    """Splitting, where that is quicker than exact draws or the path must be seen between them."""
    is_quicker = _freedom(needs) > variance.REGULAR and _is_named_without_dates(needs)
    if needs.model.boundaries:
        return None
    if is_quicker or needs.model.barrier or needs.monitors not in ("", "integral"):
        return _scheme(_cir_splitting, needs, _beside_a_root(needs, 2.0), ANTITHETIC)
    return None


def explicit(move: Move, negative_root: str, needs: Needs) -> Scheme:
    """`cir_milstein`, `heston_milstein` or a variant. Without Lévy areas, a kink leaves 3/2."""
    if needs.model.size == 1:
        scheme = _scheme(move, needs, _beside_a_root(needs, 2.0))
    else:
        scheme = _scheme(move, needs, _beside_a_root(needs, 1.5), ANTITHETIC)
    return replace(scheme, numbers=NEGATIVE_ROOTS[negative_root], takes_price_jumps=True)
