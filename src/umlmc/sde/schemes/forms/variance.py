"""The variance: dV = (inflow − κV) dt + σV^γ dB, for γ = ½ (CIR) or γ = 1.

Its `Passage` through a step gives the integrals that the others need.
"""

from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.facts.form import ONE, monomial
from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.analysis.form import Component, covariance
from umlmc.sde.schemes.forms import chi_squared
from umlmc.sde.schemes.forms.linear import spread

# Degrees of freedom, 4·inflow/σ². A path reaches 0 below the first. Above the second it keeps far
# enough away for a scheme of first order to be known to have that order.
FELLER, REGULAR = 2, 6
_SMALL = 1e-2  # κh, below which a series is safer than a difference


class Law(NamedTuple):
    inflow: Any  # symbols, numbers or arrays
    kappa: Any
    sigma: Any


class Passage(NamedTuple):
    end: Value
    area: Value  # ∫V dt
    clock: Value  # ∫V^2γ dt
    driven: Value  # ∫V^γ dB


def is_variance(component: Component, index: int) -> bool:
    shapes = monomial(index, 0.5), monomial(index)
    return component.shape in shapes and component.drift.keys() <= {ONE, monomial(index)}


def law(component: Component, index: int, correlation: Floats) -> Law:
    sigma = apply(
        "sqrt", covariance(correlation, component.loads, component.loads) + 1e-300
    )  # never 0
    return Law(component.drift.get(ONE, 0.0), -component.drift.get(monomial(index), 0.0), sigma)


def drawn(law: Law, v: Value, h: Value, end: Value) -> Passage:
    """For CIR whose `end` is known. The area has the right mean given the start."""
    inflow, kappa, sigma = law
    z = kappa * h
    series = z * (1 / 12 - z * z * (1 / 120 - z * z * (17 / 20160)))
    tanh = apply("tanh", 0.5 * z)
    lack = apply("select", abs(z) < _SMALL, series, apply("divide", z - 2 * tanh, z * z))
    weight = apply("select", z, apply("divide", tanh, kappa), 0.5 * h)
    area = weight * (v + end) + inflow * h * h * lack
    return Passage(end, area, area, (end - v + (kappa * area - inflow * h)) * (1 / sigma))


def _half_flow(inflow: Value, kappa: Value, h: Value, v: Value) -> Value:
    return apply("exp", -0.5 * h * kappa) * v + inflow * spread(-kappa, 0.5 * h)


def split(law: Law, v: Value, h: Value, w: Value) -> Passage:
    """For CIR, by Ninomiya and Victoir: half the drift, the noise, half the drift, each exact.

    It is stable at any step, and stays positive without the clamps if σ² ≤ 4·inflow. Its leading
    error changes sign when two steps are swapped, so an antithetic path cancels it.
    """
    inflow, kappa, sigma = law
    inflow = inflow - 0.25 * sigma * sigma
    before = apply("sqrt", apply("larger", _half_flow(inflow, kappa, h, v), 0.0))
    after = before + 0.5 * sigma * w
    end = apply("larger", _half_flow(inflow, kappa, h, after * after), 0.0)
    area = 0.5 * h * (v + end)
    return Passage(end, area, area, before * w + 0.25 * sigma * (w * w - h))


def lognormal(law: Law, v: Value, h: Value, w: Value) -> Passage:
    """The same for γ = 1. With no inflow its end is exact."""
    inflow, kappa, sigma = law
    before = _half_flow(inflow, kappa, h, v)
    change = before * apply("expm1", sigma * w - 0.5 * sigma * sigma * h)
    end = apply("larger", _half_flow(inflow, kappa, h, before + change), 0.0)
    return Passage(end, 0.5 * h * (v + end), 0.5 * h * (v * v + end * end), change * (1 / sigma))


def freedom(law: Law) -> Any:
    return 4 * law.inflow / (law.sigma * law.sigma)


@inner
def draw(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Replace factor 0 by exact values of CIR, with the law of the stretch that holds t."""
    component, count = int(p[0]), int(p[1])
    times, low, high = 2, 0, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if p[times + middle] <= t else (low, middle)
    start, stop = int(p[times + count + low]), int(p[times + 2 * count + low])
    chi_squared.draw(x, dw, t, h, component, p[start:stop])


def schedule(component: int, times: Floats, laws: Floats) -> Floats:
    """What `draw` reads. `laws` are (3, stretches), and `times` where those begin."""
    distinct, which = np.unique(laws, axis=1, return_inverse=True)
    blocks = []
    for inflow, kappa, sigma in distinct.T.tolist():
        # Only the product of κ and θ shapes the tables, and κ may be 0.
        blocks.append(chi_squared.with_tables((1.0, inflow, sigma)))
        blocks[-1][0] = kappa
    edges = 2 + 3 * len(times) + np.cumsum([0, *map(len, blocks)])
    which = which.ravel()
    return np.concatenate([[component, len(times)], times, edges[which], edges[which + 1], *blocks])
