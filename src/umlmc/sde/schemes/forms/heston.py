"""Heston's options that monitor the price continuously. `runtime.heston` draws their steps.

A barrier is not monitored by a weight, as other boundaries are. Where V meets zero the bridge has
no width to smooth it, and if ρ < 0 that is just where S peaks, so β would be about 1.1. Instead the
path is drawn without the normal Z that places the end of the other Brownian motion. Z moves all of
the path one way, so the option survives on one side of a threshold, and the mean over Z has a
closed form.
"""

import math
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

from umlmc.compiler.symbols import Symbol, Value, apply
from umlmc.sde import bridges
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.model.payoffs import Named
from umlmc.sde.payoffs.style import Barrier, Style
from umlmc.sde.programs import PAIRED, Changes, Programs, Roughness, Tick, Variables, component
from umlmc.sde.schemes.forms.chi_squared import Variance
from umlmc.sde.schemes.forms.conditional import Price
from umlmc.sde.schemes.scheme import STATISTIC, Convergence, Needs, Scheme, programs_of

# In place of increments, a step is given the changes in log S, in its slope in Z and in the clock;
# then a normal for the coarse path's midpoint, and one for the extreme of each half.
CHANGE, SLOPE, CLOCK, BULGE, EARLY, LATE, FACTORS = range(7)
# With jumps, two more follow: their sum in the step, and the worst of their partial sums.
JUMP, WORST, WITH_JUMPS = range(FACTORS, FACTORS + 3)
LOG_PRICE = "log price"
_FARTHEST = 40.0  # deviations of Z
_LEAST_SIGMA = 1e-6  # of √V. Below it V is as good as fixed, and ρ/σ would magnify rounding
# β is 2 in the end, but where V keeps near zero that takes many levels to show.
_RATE, _RATE_WITH_JUMPS = 1.6, 1.5
_NO_OWN_NOISE = "With ρ = ±1 the price has no noise of its own to smooth the barrier."


class Path(NamedTuple):
    """What the driver needs."""

    v0: float
    variance: Variance
    rate: float
    rho: float
    side: int  # +1 if the option minds how low the price goes, −1 if how high, and else 0
    has_barrier: bool


def _side(style: Style) -> int:
    if style.barrier:
        return style.barrier.side
    return {"lowest": 1, "highest": -1}.get(style.monitors, 0)


def _log(level: Value) -> Value:
    return apply("log", apply("larger", level, 1e-300))


def _threshold(distances: list[Value], slopes: list[Value], least: Value) -> Value:
    """The y above which both of distance + slope·y are positive, with a product above `least`."""
    one, other, square = distances[0] * slopes[1], distances[1] * slopes[0], slopes[0] * slopes[1]
    root = apply("sqrt", (one - other) * (one - other) + 4 * square * least)
    near = 2 * (least - distances[0] * distances[1]) / (one + other + root)
    return apply("select", one + other > 0, near, (root - one - other + 1e-300) / (2 * square))


def _step(style: Style, has_jumps: bool, v: Variables, tick: Tick) -> Changes:
    assert isinstance(tick.h, Symbol)
    w, side = tick.h.graph.inputs("w", range(WITH_JUMPS)), _side(style)
    logs, clock = [v[LOG_PRICE], v[LOG_PRICE] + w[CHANGE]], w[CLOCK]
    slopes = [v["slope"], v["slope"] + (w[SLOPE] + 1e-50)]
    if len(tick.parts) == 2:
        logs.insert(1, 0.5 * (logs[0] + logs[1] + apply("sqrt", clock) * w[BULGE]))
        slopes.insert(1, 0.5 * (slopes[0] + slopes[1]))
        clock = 0.5 * clock
    end, worst = logs[-1] + (w[JUMP] if has_jumps else 0.0), logs[-1] + w[WORST]
    changes = {component(0): apply("exp", end), LOG_PRICE: end, "slope": slopes[-1]}
    if style.barrier:
        distances, seen = [side * (each - _log(v["barrier"])) for each in logs], v["threshold"]
        for half in range(len(logs) - 1):
            least, ends = 0.5 * clock * bridges.exponential(w[EARLY + half]), slice(half, half + 2)
            seen = apply("larger", _threshold(distances[ends], slopes[ends], least), seen)
        if has_jumps:
            seen = apply("larger", side * (_log(v["barrier"]) - worst) / slopes[-1], seen)
        return changes | {"threshold": seen}
    if not side:
        return changes | {STATISTIC: 0.5 * tick.h * (v.x[0] + apply("exp", logs[-1]))}
    lowest = side * worst if has_jumps else math.inf
    for half, (one, other) in enumerate(pairwise(logs)):
        own = bridges.lowest(side * one, side * other, clock, w[EARLY + half])
        lowest = apply("smaller", own, lowest)
    return changes | {STATISTIC: apply("exp", side * lowest)}


def _between(low: Value, high: Value) -> Value:
    """The chance of a normal, from the nearer tail."""
    side = apply("select", low > 0, -1.0, 1.0)
    return side * (apply("ndtr", side * high) - apply("ndtr", side * low))


def _barrier_option(barrier: Barrier, sign: float, v: Variables) -> Value:
    slope = v["slope"]
    at_the_money = (_log(v["strike"]) - v[LOG_PRICE]) / slope
    low: Value = -_FARTHEST
    high: Value = _FARTHEST
    survives_above = (barrier.side > 0) != barrier.knocks_in
    bounds = (barrier.side * v["threshold"], survives_above), (at_the_money, sign > 0)
    for bound, is_lower in bounds:
        if is_lower:
            low = apply("smaller", apply("larger", bound, low), high)
        else:
            high = apply("larger", apply("smaller", bound, high), low)
    forward = v.x[0] * apply("exp", 0.5 * slope * slope)
    return sign * (
        forward * _between(low - slope, high - slope) - v["strike"] * _between(low, high)
    )


@lru_cache(maxsize=128)
def _programs(structure: Structure, payoff: Named, has_jumps: bool) -> Programs:
    style, start = payoff.style, {LOG_PRICE: 0.0, "slope": 0.0}
    assert style is not None
    step = partial(_step, style, has_jumps)
    if not style.barrier:
        return programs_of(structure, step, 2, reading=PAIRED, start=start)
    option = partial(_barrier_option, style.barrier, 1.0 if payoff.name.endswith("call") else -1.0)
    return programs_of(
        structure,
        step,
        2,
        reading=PAIRED,
        start=start | {"threshold": -_FARTHEST},
        pay=lambda v, _: payoff.discounted(option, v),
    )


def scheme(needs: Needs, price: Price, v0: float) -> Scheme:
    model, style = needs.model, needs.model.style
    assert style is not None and isinstance(model.payoff, Named)
    (inflow, kappa, sigma), scale, rho = map(float, price.law), price.square, price.rho
    v0, theta, sigma = scale * v0, scale * inflow / (kappa or 1.0), sigma * scale**0.5
    if sigma < (least := _LEAST_SIGMA * math.sqrt(max(v0, theta, 1e-12))):
        sigma, rho = least, 0.0
    path = Path(v0, (kappa, theta, sigma), price.rate, rho, _side(style), bool(style.barrier))
    convergence = Convergence(_RATE_WITH_JUMPS if model.jumps and path.side else _RATE)
    if style.barrier and abs(rho) > 1 - 1e-12:
        convergence = Convergence(1.0, slow_because=_NO_OWN_NOISE)
    return Scheme(
        _programs(needs.structure, model.payoff, bool(model.jumps)),
        convergence,
        {LOG_PRICE: math.log(model.start[0])},
        weight=10.0,
        monitors=True,
        heston=path,
        roughness=Roughness.KINK,
    )
