"""Steps for dS = rate·S dt + √V S dB¹, where V is as in `cir` and corr(B¹, B²) = ρ."""

import math

from umlmc.numerics.elementary import exp, square_root
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import Step
from umlmc.sde.steps.cir import NEGATIVE_ROOTS, guarded_root, half_flow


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
    """CIR's splitting for V, on (log S without its own noise, V, ∫V dt, Z).

    Given V, the part of log S driven by the other Brownian motion is normal, so one Z per path
    stands for it. One factor is left, which needs no Lévy area.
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
def heston_price(x: Floats, t: float, p: Floats) -> None:
    growth, other = p[5] * t, 1 - p[6] * p[6]
    for i in range(x.shape[1]):
        x[0, i] = exp(x[0, i] + growth - 0.5 * x[2, i] + math.sqrt(other * x[2, i]) * x[3, i])


def step(
    x0: float, v0: float, variance: tuple[float, ...], rate: float, rho: float, negative_root: str
) -> Step:
    """`variance` is κ, θ and σ."""
    parameters = (*variance, *NEGATIVE_ROOTS[negative_root], rate, rho)
    if negative_root != "avoid":
        return Step(heston_milstein, parameters, (x0, v0), factors=2, antithetic=True)
    start = (math.log(x0), v0, 0.0, 0.0)
    return Step(heston_splitting, parameters, start, finish=heston_price, extra=1, antithetic=True)
