"""Steps for dS = rate·S dt + √V S dB¹, where V is as in `cir` and corr(B¹, B²) = ρ."""

import math
from dataclasses import replace
from functools import partial

from umlmc.numerics.elementary import any_log, exp, square_root
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import Step
from umlmc.sde.steps import squares
from umlmc.sde.steps.cir import NEGATIVE_ROOTS, Variance, guarded_root, half_flow, is_regular
from umlmc.sde.steps.squares import draw, trapezoid

# Degrees of freedom, 4κθ/σ². Splitting is three times as fast, but below this it decays unevenly.
_SPLIT_FROM = 3


@inner
def heston_milstein(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Giles and Szpruch's Milstein scheme without Lévy areas, on (S, V), as in the paper."""
    kappa, theta, sigma, floor, mirror, rate, rho = p[0], p[1], p[2], p[3], p[4], p[5], p[6]
    curvature, other = 0.25 * sigma * sigma, math.sqrt(1 - rho * rho)
    keep, inflow = 1 - kappa * h, (kappa * theta - curvature) * h
    base = 1 + (rate - 0.25 * sigma * rho) * h
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            s, v, w = x[0, i], x[1, i], dw[k ^ swap, 0, i]
            b, root = rho * w + other * dw[k ^ swap, 1, i], guarded_root(v, mirror)
            s *= base + w * (root + 0.25 * sigma * b) + 0.5 * root * root * (w * w - h)
            moved = keep * v + inflow + b * (sigma * root + curvature * b)
            x[0, i] = -math.inf if v < floor else s
            x[1, i] = -math.inf if v < floor else moved


@inner
def heston_splitting(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """CIR's splitting for V, on (ρ∫√V dB², V, ∫V dt).

    Given V, the part of log S driven by the other Brownian motion is normal. One factor is left,
    which needs no Lévy area.
    """
    keep, inflow = half_flow(p[0], p[1], p[2], h)
    sigma, rho = p[2], p[6]
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            v, w = x[1, i], dw[k ^ swap, 0, i]
            before = square_root(max(keep * v + inflow, 0.0))
            after = before + 0.5 * sigma * w
            moved = max(keep * after * after + inflow, 0.0)
            x[0, i] += rho * (before * w + 0.25 * sigma * (w * w - h))
            x[1, i] = moved
            x[2, i] += 0.5 * h * (v + moved)


@inner
def _read(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """On the same rows, where the noise has drawn V exactly. Its equation gives ∫√V dB²."""
    kappa, theta, leverage = p[0], p[1], p[6] / p[2]
    weight, rest = trapezoid(kappa, theta, h)
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            v, moved = x[1, i], dw[k, 0, i]
            area = weight * (v + moved) + rest
            x[0, i] += leverage * (moved - v + kappa * (area - theta * h))
            x[1, i] = moved
            x[2, i] += area


@inner
def _draw(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    draw(x, dw, t, h, 1, p)


# A state with the price has the rows: S; those three; the other Brownian motion; and the mean,
# deviation and normal that made log S on the last date. The integrals restart on every date.


@inner
def _draw_priced(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    draw(x, dw, t, h, 2, p)


@inner
def _add_other(x: Floats, dw: Floats) -> None:
    for k in range(len(dw)):
        total, other = x[4], dw[k, -1]
        for i in range(len(total)):
            total[i] += other[i]


@inner
def _split_priced(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    heston_splitting(x[1:], dw, t, h, swap, p)
    _add_other(x, dw)


@inner
def _read_priced(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    _read(x[1:], dw, t, h, swap, p)
    _add_other(x, dw)


@inner
def _price(x: Floats, elapsed: float, p: Floats) -> None:
    growth, other, unit = p[5] * elapsed, 1 - p[6] * p[6], 1 / math.sqrt(elapsed + 1e-300)
    price, driven, area, total, mean, deviation, z = x[0], x[1], x[3], x[4], x[5], x[6], x[7]
    for i in range(len(price)):
        mean[i] = any_log(price[i]) + driven[i] + growth - 0.5 * area[i]
    for i in range(len(price)):
        deviation[i], z[i] = math.sqrt(other * area[i]), total[i] * unit
    for i in range(len(price) if elapsed else 0):
        price[i] = exp(mean[i] + deviation[i] * z[i])
    for i in range(len(price)):
        driven[i], area[i], total[i] = 0, 0, 0


def milstein(x0: float, v0: float, variance: Variance, rate: float, rho: float, root: str) -> Step:
    parameters, proven = (*variance, *NEGATIVE_ROOTS[root], rate, rho), is_regular(*variance)
    # Where Lévy areas are left out, a kink in the payoff leaves 3/2.
    return Step(
        heston_milstein,
        parameters,
        (x0, v0),
        factors=2,
        antithetic=True,
        variance_rate=1.5,
        proven=proven,
    )


def conditional(v0: float, variance: Variance, rate: float, rho: float) -> Step:
    """V and its two integrals, given which log S is normal. By splitting, where that is faster."""
    parameters, start = (*variance, 0.0, 0.0, rate, rho), (0.0, v0, 0.0)
    if squares.freedom(*variance) >= _SPLIT_FROM:
        proven = is_regular(*variance)
        return Step(heston_splitting, parameters, start, antithetic=True, proven=proven)
    factors = squares.factors(squares.freedom(*variance))
    # The trapezoidal rule's mean square error is of order h² for all parameters. That can take
    # many levels to show.
    tabled = partial(squares.with_tables, parameters)
    return Step(
        _read, tabled, start, reshape=_draw, values=1, factors=factors, variance_rate=1.8, weight=4
    )


def priced(x0: float, v0: float, variance: Variance, rate: float, rho: float) -> Step:
    """The same, with S itself on each date."""
    step = conditional(v0, variance, rate, rho)
    return replace(
        step,
        advance=_read_priced if step.reshape else _split_priced,
        reshape=_draw_priced if step.reshape else None,
        start=(x0, *step.start, 0.0, 0.0, 0.0, 0.0),
        finish=_price,
        factors=step.factors + 1,
        lognormal=True,
    )
