"""Steps for dX = κ(θ − X) dt + σ√X dB."""

import math
from dataclasses import replace
from functools import partial

from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.elementary import square_root
from umlmc.numerics.jit import Floats, inlined, inner
from umlmc.sde.stages import Step
from umlmc.sde.steps import recorded, squares
from umlmc.sde.steps.squares import draw, trapezoid

# What explicit Milstein does about √v for v < 0: below which value a path dies, and whether the
# root is of |v| rather than 0. "avoid" is a splitting scheme, which never goes negative.
NEGATIVE_ROOTS = {
    "avoid": (-math.inf, 0.0),
    "pay-zero": (0.0, 0.0),
    "truncate": (-math.inf, 0.0),
    "reflect": (-math.inf, 1.0),
}


@inlined
def guarded_root(v: float, mirror: float) -> float:
    return square_root(v if v > 0 else abs(mirror * v))


@inner
def cir_milstein(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Explicit Milstein. A path found below `floor` is absorbed at −∞, where a call pays 0."""
    kappa, theta, sigma, floor, mirror = p[0], p[1], p[2], p[3], p[4]
    curvature = 0.25 * sigma * sigma
    keep, inflow = 1 - kappa * h, (kappa * theta - curvature) * h
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            v, w = x[0, i], dw[k, 0, i]
            moved = keep * v + inflow + w * (sigma * guarded_root(v, mirror) + curvature * w)
            x[0, i] = -math.inf if v < floor else moved


@inner
def cir_coefficients(x: Floats, t: float, p: Floats, out: Floats) -> None:
    kappa, theta, sigma = p[0], p[1], p[2]
    for i in range(x.shape[1]):
        out[0, i], out[1, i] = kappa * (theta - x[0, i]), sigma * guarded_root(x[0, i], 0.0)


@inlined
def half_flow(kappa: float, theta: float, sigma: float, h: float) -> tuple[float, float]:
    """v ↦ keep·v + inflow solves the Stratonovich drift of CIR exactly, over h/2."""
    span = -math.expm1(-0.5 * kappa * h) / kappa if kappa else 0.5 * h
    return 1 - kappa * span, (kappa * theta - 0.25 * sigma * sigma) * span


@inner
def cir_splitting(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Ninomiya and Victoir's splitting: half the drift, the noise, half the drift, each exact.

    It is stable at any step, and stays positive without the clamps if σ² ≤ 4κθ. Its leading
    error changes sign when two steps are swapped, so an antithetic twin cancels it.
    """
    keep, inflow = half_flow(p[0], p[1], p[2], h)
    half_sigma = 0.5 * p[2]
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            root = square_root(max(keep * x[0, i] + inflow, 0.0)) + half_sigma * dw[k ^ swap, 0, i]
            x[0, i] = max(keep * root * root + inflow, 0.0)


@inner
def _draw(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    draw(x, dw, t, h, 0, p)


@inner
def _read(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """On (X, ∫X dt), where the noise has drawn X already."""
    weight, rest = trapezoid(p[0], p[1], h)
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            x[1, i] += weight * (x[0, i] + dw[k, 0, i]) + rest
            x[0, i] = dw[k, 0, i]


Variance = tuple[float, float, float]
"""κ, θ and σ."""


def is_regular(kappa: float, theta: float, sigma: float) -> bool:
    """√v is not Lipschitz. First order is known only if v keeps well away from zero."""
    return squares.freedom(kappa, theta, sigma) > 6


def approximate(x0: float, variance: Variance, negative_root: str) -> Step:
    split = negative_root == "avoid"
    return Step(
        cir_splitting if split else cir_milstein,
        (*variance, *NEGATIVE_ROOTS[negative_root]),
        (x0,),
        cir_coefficients,
        antithetic=split,
        proven=is_regular(*variance),
    )


def _split(t: Value, h: Value, x: Value, w: Value, p: list[Value]) -> tuple[Value, Value, Value]:
    """As `cir_splitting`."""
    kappa, theta, sigma = p
    span = apply("select", kappa, -apply("expm1", -0.5 * kappa * h) / kappa, 0.5 * h)
    keep, inflow = 1 - kappa * span, (kappa * theta - 0.25 * sigma * sigma) * span
    root = apply("sqrt", apply("larger", keep * x + inflow, 0.0)) + 0.5 * sigma * w
    moved = apply("larger", keep * root * root + inflow, 0.0)
    return moved, kappa * (theta - x), sigma * apply("sqrt", apply("larger", x, 0.0))


def on_symbols(x0: float, variance: Variance) -> Step:
    """The splitting scheme, for a stage that rewrites its programs."""
    return replace(recorded.step(_split, x0, variance), proven=is_regular(*variance))


def exact(x0: float, variance: Variance, integral: bool) -> Step:
    """X is exact. Its integral, in row 1, is not, so say whether that will be read."""
    factors = squares.factors(squares.freedom(*variance))
    parameters = partial(squares.with_tables, variance)
    return Step(
        _read,
        parameters,
        (x0, 0.0),
        reshape=_draw,
        values=1,
        factors=factors,
        weight=4,
        exact=not integral,
    )
