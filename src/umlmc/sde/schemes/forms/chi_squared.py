"""Draw CIR exactly, from its noncentral χ² law, with no rejection.

With d degrees of freedom and noncentrality λ, Z a normal and E a χ² with two degrees:

    d > 1:  χ²_d(λ) = (Z + √λ)² + χ²_(d−1)
    d ≤ 1:  χ²_d(λ) = (Z + √(λ − E))² + χ²_(d+1) if λ > E, and χ²_d if not

In the second, E/2 is the first arrival of the Poisson process behind the noncentral law. Each
central χ² is its quantile at a normal, read from a table that is good to about 12 digits. So all
the noise is Brownian, and takes Sobol points.
"""

import math
from functools import lru_cache

import numpy as np

from umlmc.numerics.elementary import exp
from umlmc.numerics.jit import Floats, inlined, inner

_REACH, _DENSITY, _TERMS = 9, 32, 8  # normals up to ±9, in cells of 1/32, each with a polynomial
Variance = tuple[float, float, float]  # κ, θ and σ
_CELLS = 2 * _REACH * _DENSITY
_TABLE = _CELLS * _TERMS
_FIRST_TABLE = 8  # its place among the parameters, after κ, θ, σ and those of the model


def _log_quantiles(freedom: float, z: Floats) -> Floats:
    from scipy import special  # slow to import

    if not freedom:
        return np.full(z.shape, -1e6)
    shape, tail = freedom / 2, special.ndtr(-np.abs(z))
    quantile = np.empty_like(z)
    quantile[z < 0] = special.gammaincinv(shape, tail[z < 0])
    quantile[z >= 0] = special.gammainccinv(shape, tail[z >= 0])
    # Where it would underflow, P(G < g) is g^shape / Γ(shape + 1).
    tiny = (special.log_ndtr(z) + special.gammaln(shape + 1)) / shape
    return math.log(2) + np.where(quantile > 1e-18, np.log(np.maximum(quantile, 1e-18)), tiny)


@lru_cache(maxsize=16)
def _table(freedom: float) -> Floats:
    """For each cell, the log quantile as a polynomial in the distance from its middle."""
    nodes = 0.5 * np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    logs = _log_quantiles(freedom, (np.arange(_CELLS) + 0.5 + nodes[:, None]) / _DENSITY - _REACH)
    coefficients = np.linalg.solve(np.vander(nodes, increasing=True), logs - logs[0])
    coefficients[0] += logs[0]
    return coefficients.T.ravel()


def freedom(kappa: float, theta: float, sigma: float) -> float:
    return 4 * kappa * theta / sigma**2 if sigma else math.inf


def factors(d: float) -> int:
    """The normals in one draw."""
    return 2 if d > 1 else 3


def tabled(parameters: tuple[float, ...], freedoms: list[float]) -> Floats:
    """`parameters`, and then a table for each central χ², as `look_up` takes them."""
    return np.concatenate(
        [parameters, np.zeros(_FIRST_TABLE - len(parameters)), *map(_table, freedoms)]
    )


def with_tables(parameters: tuple[float, ...]) -> Floats:
    """`parameters`, which start with κ, θ and σ, as `draw` takes them."""
    d = freedom(*parameters[:3])
    return tabled(parameters, [d - 1] if d > 1 else [d + 1, d, 2.0])


@inlined
def look_up(p: Floats, table: int, z: float) -> float:
    place = min(max((z + _REACH) * _DENSITY, 0.0), _CELLS - 1e-9)
    cell = int(place)
    u, c = place - cell - 0.5, p[np.uint64(_FIRST_TABLE + table * _TABLE + _TERMS * cell) :]
    square = u * u
    low = c[0] + u * c[1] + square * (c[2] + u * c[3])
    return float(low + square * square * (c[4] + u * c[5] + square * (c[6] + u * c[7])))


@inner
def draw(x: Floats, dw: Floats, t: float, h: float, row: int, p: Floats) -> None:
    """Replace factor 0 by the values of the CIR in `row` of the state. The others are used up."""
    kappa, sigma, paths = p[0], p[2], x.shape[1]
    span = -math.expm1(-kappa * h) / kappa if kappa else h
    keep, scale, unit = math.exp(-kappa * h), 0.25 * sigma * sigma * span, 1 / math.sqrt(h)
    spread, split = math.sqrt(scale) * unit, len(p) > _FIRST_TABLE + _TABLE
    for k in range(len(dw)):
        v, z, central = dw[k - 1, 0] if k else x[row], dw[k, 0], dw[k, 1]
        if not split:
            for i in range(paths):
                central[i] = look_up(p, 0, central[i] * unit)
            for i in range(paths):
                root = math.sqrt(keep * v[i]) + spread * z[i]
                z[i] = root * root + scale * exp(central[i])
        else:
            left = dw[k, 2]
            for i in range(paths):
                left[i] = look_up(p, 2, -left[i] * unit)
            for i in range(paths):
                left[i] = keep * v[i] - scale * exp(left[i])
            for i in range(paths):
                central[i] = look_up(p, int(left[i] <= 0), central[i] * unit)
            for i in range(paths):
                root = math.sqrt(abs(left[i])) + spread * z[i]
                z[i] = (root * root if left[i] > 0 else 0.0) + scale * exp(central[i])


@inlined
def trapezoid(kappa: float, theta: float, h: float) -> tuple[float, float]:
    """Over a step, ∫V dt ≈ weight·(V₀ + V₁) + rest, with the right mean given V₀."""
    weight = math.tanh(0.5 * kappa * h) / kappa if kappa else 0.5 * h
    return weight, theta * max(h - 2 * weight, 0.0)
