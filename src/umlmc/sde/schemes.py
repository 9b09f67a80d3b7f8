"""Time-stepping schemes of the built-in models. Each inner loop runs over paths, and vectorises.

`pointers` gives the signatures. Row 0 of a finished state is the asset.
"""

import math
from dataclasses import dataclass

from umlmc._elementary import exp, square_root
from umlmc._jit import Floats, inlined, kernel
from umlmc.sde.pointers import Advance, Evaluate, Finish


@kernel
def unchanged(x: Floats, t: float, p: Floats) -> None:
    """The `finish` of a scheme whose state needs none."""


@dataclass(frozen=True)
class Scheme:
    """How to step an SDE."""

    advance: Advance
    coefficients: Evaluate | None = None  # drift and diffusion, which path payoffs need
    finish: Finish = unchanged
    factors: int = 1  # independent Brownian motions
    extra: int = 0  # trailing rows of the state that start as standard normals
    antithetic: bool = False  # average each fine path with its twin, whose step pairs are swapped


@kernel
def linear_milstein(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """dX = (rate + growth·t²) X dt + σ X dB, with t at the left end of the step."""
    rate, growth, sigma = p[0], p[1], p[2]
    curvature = 0.5 * sigma * sigma
    for k in range(len(dw)):
        base = 1 + (rate + growth * (t + k * h) ** 2 - curvature) * h
        for i in range(x.shape[1]):
            w = dw[k, 0, i]
            x[0, i] *= base + w * (sigma + curvature * w)


@kernel
def linear_coefficients(x: Floats, t: float, p: Floats, out: Floats) -> None:
    slope, sigma = p[0] + p[1] * t * t, p[2]
    for i in range(x.shape[1]):
        out[0, i], out[1, i] = slope * x[0, i], sigma * x[0, i]


@inlined
def _root(v: float, mirror: float) -> float:
    return square_root(v if v > 0 else abs(mirror * v))


@kernel
def cir_milstein(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Explicit Milstein. A path found below `floor` is absorbed at −∞, where a call pays 0."""
    kappa, theta, sigma, floor, mirror = p[0], p[1], p[2], p[3], p[4]
    curvature = 0.25 * sigma * sigma
    keep, inflow = 1 - kappa * h, (kappa * theta - curvature) * h
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            v, w = x[0, i], dw[k, 0, i]
            moved = keep * v + inflow + w * (sigma * _root(v, mirror) + curvature * w)
            x[0, i] = -math.inf if v < floor else moved


@kernel
def cir_coefficients(x: Floats, t: float, p: Floats, out: Floats) -> None:
    kappa, theta, sigma = p[0], p[1], p[2]
    for i in range(x.shape[1]):
        out[0, i], out[1, i] = kappa * (theta - x[0, i]), sigma * _root(x[0, i], 0.0)


@kernel
def heston_milstein(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Giles and Szpruch's Milstein scheme without Lévy areas, on (S, V), as in the paper."""
    kappa, theta, sigma, floor, mirror, rate, rho = p[0], p[1], p[2], p[3], p[4], p[5], p[6]
    curvature, other = 0.25 * sigma * sigma, math.sqrt(1 - rho * rho)
    keep, inflow = 1 - kappa * h, (kappa * theta - curvature) * h
    base = 1 + (rate - 0.25 * sigma * rho) * h
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            s, v, w = x[0, i], x[1, i], dw[k ^ swap, 0, i]
            b, root = rho * w + other * dw[k ^ swap, 1, i], _root(v, mirror)
            s *= base + w * (root + 0.25 * sigma * b) + 0.5 * root * root * (w * w - h)
            moved = keep * v + inflow + b * (sigma * root + curvature * b)
            x[0, i] = -math.inf if v < floor else s
            x[1, i] = -math.inf if v < floor else moved


@inlined
def _half_flow(kappa: float, theta: float, sigma: float, h: float) -> tuple[float, float]:
    """v ↦ keep·v + inflow solves the Stratonovich drift of CIR exactly, over h/2."""
    span = -math.expm1(-0.5 * kappa * h) / kappa if kappa else 0.5 * h
    return 1 - kappa * span, (kappa * theta - 0.25 * sigma * sigma) * span


@kernel
def cir_splitting(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Ninomiya and Victoir's splitting: half the drift, the noise, half the drift, each exact.

    It is stable at any step, and stays positive without the clamps if σ² ≤ 4κθ. Its leading
    error changes sign when two steps are swapped, so an antithetic twin cancels it.
    """
    keep, inflow = _half_flow(p[0], p[1], p[2], h)
    half_sigma = 0.5 * p[2]
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            root = square_root(max(keep * x[0, i] + inflow, 0.0)) + half_sigma * dw[k ^ swap, 0, i]
            x[0, i] = max(keep * root * root + inflow, 0.0)


@kernel
def heston_splitting(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """The same splitting for V, on (log S without its own noise, V, ∫V dt, Z).

    Given V, the part of log S driven by the other Brownian motion is normal, so one Z per path
    stands for it. One factor is left, which needs no Lévy area.
    """
    keep, inflow = _half_flow(p[0], p[1], p[2], h)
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


@kernel
def heston_price(x: Floats, t: float, p: Floats) -> None:
    growth, other = p[5] * t, 1 - p[6] * p[6]
    for i in range(x.shape[1]):
        x[0, i] = exp(x[0, i] + growth - 0.5 * x[2, i] + math.sqrt(other * x[2, i]) * x[3, i])


LINEAR_MILSTEIN = Scheme(linear_milstein, linear_coefficients)
CIR_MILSTEIN = Scheme(cir_milstein, cir_coefficients)
CIR_SPLITTING = Scheme(cir_splitting, cir_coefficients, antithetic=True)
HESTON_MILSTEIN = Scheme(heston_milstein, factors=2, antithetic=True)
HESTON_SPLITTING = Scheme(heston_splitting, finish=heston_price, extra=1, antithetic=True)
