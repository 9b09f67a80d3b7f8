"""Normal scores, Φ⁻¹(cdf), of the laws whose cdf has no formula: gamma, beta and Student's.

A score is a smooth function of log x, or of the like, so a few polynomials follow SciPy's values
to rounding, and Φ of it keeps its digits in both tails.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from umlmc.compiler.record import lookups
from umlmc.compiler.record.scalars import NoRuleError
from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats

_DEGREE = 10
_ACCURACY = 1e-12  # of a score, beside its size or 1
_FARTHEST = 30.0  # score, beyond which a chance of 1e-198 stands for any smaller one
_WIDEST = 700.0  # logarithm that a float can hold
_MOST_PIECES = 2000


def _tails(name: str, u: Floats, *shapes: float) -> tuple[Floats, Floats]:
    from scipy import special  # which scipy.stats has imported

    if name == "gamma":
        return special.gammainc(*shapes, np.exp(u)), special.gammaincc(*shapes, np.exp(u))
    if name == "t":
        return special.stdtr(*shapes, np.sinh(u)), special.stdtr(*shapes, -np.sinh(u))
    # From the nearer end, since 1 − x would lose its digits.
    a, b, near = np.where(u < 0, *shapes), np.where(u < 0, *shapes[::-1]), special.expit(-abs(u))
    inner, outer = special.betainc(a, b, near), special.betaincc(a, b, near)
    return np.where(u < 0, inner, outer), np.where(u < 0, outer, inner)


def _reach(score: Callable[[Floats], Floats], sign: float, widest: float) -> float:
    """Where the score passes _FARTHEST on this side."""
    low, high = -widest, widest
    for _ in range(8):
        grid = np.linspace(low, high, 33)
        passed = int(np.sum(~(score(grid) >= sign * _FARTHEST)))
        low, high = grid[max(passed - 1, 0)], grid[min(passed, 32)]
    return float(low if sign > 0 else high)


@lru_cache(maxsize=64)
def _fitted(name: str, *shapes: float) -> lookups.Piecewise:
    """A piece is halved until it is right between its nodes too."""
    from scipy import special

    def score(u: Floats) -> Floats:
        below, above = _tails(name, u, *shapes)
        found: Floats = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return found

    places = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
    powers = np.vander(places, _DEGREE + 1, increasing=True)
    widest = _WIDEST / 2 if name == "t" else _WIDEST  # SciPy squares Student's argument
    knots = np.array([_reach(score, -1, widest), _reach(score, 1, widest)])
    while len(knots) < _MOST_PIECES and knots[0] < knots[-1]:
        widths = np.diff(knots)
        values = score(knots[:-1] + places[:, None] * widths)
        terms = np.linalg.solve(powers[::2], values[::2])
        is_right = (np.abs(powers @ terms - values) <= _ACCURACY * (1 + np.abs(values))).all(axis=0)
        if is_right.all():
            terms = terms / widths ** np.arange(_DEGREE + 1)[:, None]
            return lookups.Piecewise([knots], terms, continuities=[1])
        knots = np.union1d(knots, (knots[:-1] + widths / 2)[~is_right])
    raise NoRuleError(f"the cdf of scipy.stats.{name} with shapes as extreme as {shapes}")


def _score(u: Value, name: str, *shapes: Any) -> Value:
    pieces = _fitted(name, *map(float, shapes))
    return pieces.value([lookups.clamped(u, *pieces.knots[0][[0, -1]])])


def gamma_score(x: Value, a: float) -> Value:
    return _score(apply("log", x), "gamma", a)


def beta_score(x: Value, a: float, b: float) -> Value:
    return _score(apply("log", x) - apply("log", apply("larger", 1 - x, 1e-300)), "beta", a, b)


def student_score(x: Value, df: float) -> Value:
    return _score(apply("arcsinh", x), "t", df)
