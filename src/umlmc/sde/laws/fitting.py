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

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.intervals import Interval
from umlmc.compiler.rebinding import is_from_library
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats
from umlmc.sde.laws.search import recorded, search
from umlmc.sde.laws.table import LARGEST, LEAST, REACH, Law, Table, rows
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
_FINE_POWERS = np.vander(np.linspace(-1, 1, 513), _TERMS).T
_GOAL = 1e-11
# On a cell this narrow, a smooth quantile meets the goal. What is left is a kink, a gap or noise.
_NARROW = 1 / 16
_NOISE = 1e-7  # of a quantile that SciPy finds by integrating numerically
_FEATURE = 1 / 64  # a first cell that is narrower than this was made for a narrow feature
_LEAST_CHANCE = 1e-13  # an error in the uniform of this size is near that of its rounding
_ROUNDING = 2.0**-48
UNIFORM_REACH = 8.0  # the normal that the last few doubles below 1 stand for
_FIRST_CELLS = 128  # of a function, which unlike a quantile may rise and fall between two points
_SAMPLES = 2**14  # of one that is not recorded. SciPy may take a tenth of a millisecond for each
_NEGLIGIBLE = 1e-20  # of the values that a discrete law leaves out

Quantile = Callable[[Floats], Floats]
"""Of normals."""


def is_distribution(thing: Any) -> bool:
    """Whether it is one of SciPy's, of the old kind or the new, or a `Law`."""
    return isinstance(thing, Law) or hasattr(thing, "ppf") or hasattr(thing, "icdf")


def _extremes(values: Floats, polynomial: Floats) -> tuple[Floats, Floats]:
    """Of each cell's draws. Where a function turns, its crest lies between the nodes."""
    least, largest, ends = values.min(axis=1), values.max(axis=1), values[:, [0, -1]]
    for bound, pick in ((least, np.min), (largest, np.max)):
        if (turns := bound != pick(ends, axis=1)).any():
            bound[turns] = pick(polynomial[turns] @ _FINE_POWERS, axis=1)
    return least, largest


def fitted(what: str, quantile: Quantile, edges: Floats, stretch: float = 1.0) -> Law:
    """Starting from the cells between these `edges`.

    If the quantile reads another table, and `stretch`es its normal, it stretches its error too.
    """
    left, right, done = edges[:-1], edges[1:], list[Floats]()
    # What would be noise in a wide cell is the whole of a narrow feature.
    has_gap, noise = False, _NOISE * np.minimum((right - left) / _FEATURE, 1)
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
        fits = (move <= _GOAL * stretch) & (move < width)
        fits |= error <= _ROUNDING * np.abs(values).min(axis=1)
        limited = (width <= _NARROW) & (
            (chance <= _LEAST_CHANCE * stretch) | (move <= noise * (move < width))
        )
        has_gap |= bool(np.any(limited & ~fits & (move == width) & (np.abs(middle) < 5)))
        fits |= limited
        polynomial = series[:, :_TERMS] @ _TO_POWERS
        cells = rows(left, right, *_extremes(values, polynomial), polynomial)
        done.append(np.column_stack([left, cells])[fits])
        left, middle, right = left[~fits], middle[~fits], right[~fits]
        left, right = np.append(left, middle), np.append(middle, right)
        noise = np.tile(noise[~fits], 2)
    found = np.concatenate(done)
    found = found[found[:, 0].argsort()]
    return Law(Table(np.append(found[:, 0], edges[-1]), found[:, 1:].copy()), "", has_gap)


def _chances(normals: Floats) -> Floats:
    from scipy.special import ndtr  # slow to import

    chances: Floats = ndtr(normals)
    return chances


def _in_python(what: str, function: Callable[[Any], Any], uniforms: Floats) -> Floats:
    try:
        values = np.array(function(uniforms.copy()), dtype=float)
        if values.shape == uniforms.shape and values[0] == function(float(uniforms[0])):
            return values
    except Exception:  # it takes one number at a time
        pass
    return np.array([_value(what, function, u) for u in uniforms.tolist()])


def _beyond(law: Law, program: Program) -> float:
    """The most that a program of the uniform can add to the mean, outside the ranges of a table."""
    uniforms, cells = _chances(law.table.edges), law.table.cells
    low, high = bounds(program, [Interval(uniforms[:-1], uniforms[1:])])[program.outputs[0]]
    excess = np.maximum(np.maximum(high - cells[:, LARGEST], cells[:, LEAST] - low), 0)
    return float(excess @ np.diff(uniforms))


def _of_function(what: str, function: Callable[[Any], Any]) -> Law:
    from scipy.special import ndtri

    # No edge is a round number, at which a function written in two parts may be infinite.
    uniforms = (np.arange(_FIRST_CELLS) + 1 / math.e) / _FIRST_CELLS
    usual = _in_python(what, function, uniforms)
    if not np.array_equal(usual, _in_python(what, function, uniforms), equal_nan=True):
        raise ValueError(
            f"{what} draws random numbers of its own; use only the uniform it is given"
        )
    is_quantile = is_from_library(function)  # which only rises, and so hides nothing
    program, scale = None if is_quantile else recorded(function), np.abs(usual).mean()
    if program and not np.abs(evaluator(program)(uniforms[None]) - usual).max() <= _GOAL * scale:
        program = None

    def quantile(z: Floats) -> Floats:
        u = _chances(z).ravel()
        values = evaluator(program)(u[None]) if program else _in_python(what, function, u)
        return values.reshape(z.shape)

    edges = np.concatenate([[-UNIFORM_REACH], ndtri(uniforms), [UNIFORM_REACH]])
    law, grid = fitted(what, quantile, edges), _chances(edges)
    if is_quantile or (program and _beyond(law, program) <= _GOAL * scale):
        return law
    places = search(program, grid).places if program else np.linspace(0, 1, _SAMPLES)
    if len(places) < 2:
        return law
    # The fit halves a cell only if its nodes show something. So each space between two places of
    # the search that it has stepped over gets an edge, which is a node, in its middle.
    middles = ndtri((places[:-1] + places[1:]) / 2)
    errors = np.abs(quantile(middles) - law.at(middles)) * np.diff(places)
    missed = middles[~(errors <= _GOAL * scale)]
    return fitted(what, quantile, np.union1d(edges, missed)) if len(missed) else law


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
            law = replace(_of_function(what, given), source=given)
        else:
            raise ValueError(
                f"{what} must be a number, a SciPy distribution of one number, or a function of "
                f"one uniform, not {given!r}"
            )
    return replace(law, name=_name(given, law))
