"""Fit a `Law` to a SciPy distribution, or to a function of a uniform.

Cells are halved until a polynomial matches the quantile on each. An error is measured by how far
the normal would have to move to make it, which no change of scale or of variable alters. So kinks
and gaps in the law end up on edges, and a draw is the true quantile of a normal within about
10⁻¹¹ of the one given.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from umlmc.numerics.jit import Floats
from umlmc.sde.laws.table import REACH, Law, Table, rows
from umlmc.support import checks

MOST_CELLS, MOST_VALUES = 2**16, 2**20
_TERMS, _CHECKS = 8, 4  # of a cell's Chebyshev series: those kept, and those that show the error
_NODES = -np.cos(np.linspace(0, np.pi, _TERMS + _CHECKS))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_TO_POWERS = np.array(
    [
        np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, _TERMS - 1 - k))[::-1]
        for k in range(_TERMS)
    ]
)
_GOAL = 1e-11
# On a cell this narrow, a smooth quantile meets the goal. What is left is a kink, a gap or noise.
_NARROW = 1 / 16
_NOISE = 1e-7  # of a quantile that SciPy finds by integrating numerically
_LEAST_CHANCE = 1e-13  # an error in the uniform of this size is near that of its rounding
_ROUNDING = 2.0**-48
UNIFORM_REACH = 8.0  # the normal that the last few doubles below 1 stand for
_FIRST_CELLS = 128  # of a function, which unlike a quantile may rise and fall between two points
_NEGLIGIBLE = 1e-20  # of the values that a discrete law leaves out

Quantile = Callable[[Floats], Floats]
"""Of normals."""


def is_distribution(thing: Any) -> bool:
    """Whether it is one of SciPy's, of the old kind or the new, or a `Law`."""
    return isinstance(thing, Law) or hasattr(thing, "ppf") or hasattr(thing, "icdf")


def fitted(what: str, quantile: Quantile, edges: Floats) -> Law:
    """Starting from the cells between these `edges`."""
    left, right, done = edges[:-1], edges[1:], list[Floats]()
    has_gap = False
    while len(left):
        if len(left) + sum(map(len, done)) > MOST_CELLS:
            raise ValueError(
                f"{what} has too many kinks or gaps to fit in {MOST_CELLS:,} pieces. For a list "
                "of values, use scipy.stats.rv_discrete(values=…)"
            )
        middle, width = (left + right) / 2, right - left
        z = middle[:, None] + width[:, None] / 2 * _NODES
        values = quantile(z)
        if not np.isfinite(values).all():
            u = 0.5 * math.erfc(-z[~np.isfinite(values)][0] / math.sqrt(2))
            raise ValueError(f"{what} is not finite at the uniform {u:.6g}")
        series = (values - values[:, :1]) @ _TO_SERIES
        series[:, 0] += values[:, 0]
        error = np.abs(series[:, _TERMS:]).sum(axis=1)
        with np.errstate(all="ignore"):
            slope = np.abs(np.diff(values) / np.diff(z)).min(axis=1)
            move = np.fmin(error / slope, width)
        chance = move * np.exp(-0.5 * (z * z).min(axis=1))
        fits = (move <= _GOAL) & (move < width)
        fits |= error <= _ROUNDING * np.abs(values).min(axis=1)
        limited = (width <= _NARROW) & (
            (chance <= _LEAST_CHANCE) | (move <= _NOISE * (move < width))
        )
        has_gap |= bool(np.any(limited & ~fits & (move == width) & (np.abs(middle) < 5)))
        fits |= limited
        polynomial = series[:, :_TERMS] @ _TO_POWERS
        cells = rows(left, right, values.min(axis=1), values.max(axis=1), polynomial)
        done.append(np.column_stack([left, cells])[fits])
        left, middle, right = left[~fits], middle[~fits], right[~fits]
        left, right = np.append(left, middle), np.append(middle, right)
    found = np.concatenate(done)
    found = found[found[:, 0].argsort()]
    return Law(Table(np.append(found[:, 0], edges[-1]), found[:, 1:].copy()), "", has_gap)


def _chances(normals: Floats) -> Floats:
    from scipy.special import ndtr  # slow to import

    chances: Floats = ndtr(normals)
    return chances


def _of_function(what: str, function: Callable[[Any], Any]) -> Law:
    from scipy.special import ndtri

    def quantile(z: Floats) -> Floats:
        uniforms = _chances(z).ravel()
        try:
            values = np.array(function(uniforms.copy()), dtype=float)
            if values.shape == uniforms.shape and values[0] == function(float(uniforms[0])):
                return values.reshape(z.shape)
        except Exception:  # it takes one number at a time
            pass
        return np.reshape([_value(what, function, u) for u in uniforms.tolist()], z.shape)

    # No edge is a round number, at which a function written in two parts may be infinite.
    inner = ndtri((np.arange(_FIRST_CELLS) + 1 / math.e) / _FIRST_CELLS)
    if not np.array_equal(quantile(inner), quantile(inner), equal_nan=True):
        raise ValueError(
            f"{what} draws random numbers of its own; use only the uniform it is given"
        )
    return fitted(what, quantile, np.concatenate([[-UNIFORM_REACH], inner, [UNIFORM_REACH]]))


def _value(what: str, function: Callable[[Any], Any], uniform: float) -> float:
    try:
        return float(function(uniform))
    except Exception as error:
        raise ValueError(
            f"{what} must give one number for a uniform, but for {uniform:.6g} it failed: "
            f"{type(error).__name__}: {error}"
        ) from error


def _of_continuous(what: str, given: Any) -> Law:
    old = hasattr(given, "ppf")
    from_below, from_above = (given.ppf, given.isf) if old else (given.icdf, given.iccdf)

    def quantile(z: Floats) -> Floats:
        values, tails = np.empty(z.shape), _chances(-np.abs(z))
        values[z < 0], values[z >= 0] = from_below(tails[z < 0]), from_above(tails[z >= 0])
        return values

    # Many of SciPy's laws reach their upper tail through 1 − chance, which rounds to 1.
    ends = np.array([-REACH, REACH])
    ends = np.where(np.isfinite(quantile(ends)), ends, np.sign(ends) * UNIFORM_REACH)
    return replace(fitted(what, quantile, ends), log_tail=given.logsf if old else given.logccdf)


def _of_discrete(what: str, given: Any) -> Law:
    family = getattr(given, "dist", given)
    if hasattr(family, "xk"):  # a list of values, which may have been shifted
        values = family.xk + (given.support()[0] - family.xk[0])
        return Law.discrete(values.astype(float), family.pk / family.pk.sum(), "")
    (least, largest), median, room = given.support(), float(given.median()), 64
    while True:
        values = np.arange(max(least, median - room), min(largest, median + room) + 1.0)
        chances = given.pmf(values)
        beyond = room * (chances[0] * (values[0] > least) + chances[-1] * (values[-1] < largest))
        last = 2 * len(values) > MOST_VALUES
        if beyond <= (_LEAST_CHANCE if last else _NEGLIGIBLE) and abs(chances.sum() - 1) < 1e-8:
            return Law.discrete(values, chances / chances.sum(), "")
        if last or room > MOST_VALUES:
            raise ValueError(
                f"{what} is spread over more than {MOST_VALUES:,} values; use a continuous law"
            )
        room *= 2


def _of_distribution(what: str, given: Any) -> Law:
    try:
        median = np.asarray(given.ppf(0.5) if hasattr(given, "ppf") else given.icdf(0.5))
    except TypeError as error:
        raise ValueError(f"{what}: give the distribution its parameters ({error})") from None
    if median.ndim:
        raise ValueError(f"{what} must be the law of one number, not of shape {median.shape}")
    if not np.isfinite(median):
        raise ValueError(f"{what} has parameters that SciPy does not allow: its median is {median}")
    if hasattr(given, "ppf") and hasattr(getattr(given, "dist", given), "pmf"):
        return _of_discrete(what, given)
    return _of_continuous(what, given)


def _name(given: Any, law: Law) -> str:
    """It tells one law from another, for `resume`."""
    family = getattr(given, "dist", None)
    if type(family).__name__.endswith("_gen") and hasattr(given, "kwds"):
        keywords = (f"{key}={value}" for key, value in sorted(given.kwds.items()))
        return f"{family.name}({', '.join([*map(str, given.args), *keywords])})"  # type: ignore[union-attr]
    sample = " ".join(f"{value:.6g}" for value in law.at(np.linspace(-5.01, 5.02, 201)))
    return f"a law with median {float(law.at(0.0)):.6g} ({zlib.crc32(sample.encode()):08x})"


def law_of(what: str, given: Any) -> Law:
    """From a number, a SciPy distribution or a function of a uniform. `what` is for messages."""
    if isinstance(given, Law):
        return given
    if isinstance(given, Real):
        return Law.normal(checks.number(what, given), 0.0)
    with np.errstate(all="ignore"):
        if is_distribution(given):
            law = _of_distribution(what, given)
        elif callable(given):
            law = _of_function(what, given)
        else:
            raise ValueError(
                f"{what} must be a number, a SciPy distribution of one number, or a function of "
                f"one uniform, not {given!r}"
            )
    return replace(law, name=_name(given, law))
