"""Tables and piecewise polynomials, on one symbol. Two operations serve them all."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.record.scalars import either
from umlmc.compiler.symbols import Symbol, UntraceableError, Value, apply, as_value
from umlmc.compiler.tables import Table
from umlmc.numerics.jit import Floats

_ROUNDING = 1e-12  # of a table's largest value. Pieces that differ by less are taken to join


def entry(values: Any, index: Value) -> Value:
    """For a whole `index` that is not negative. It is NaN if there is no such entry."""
    return apply("entry", index, label=Table(values))


def _shared_index(values: Sequence[Any] | Floats) -> tuple[Value, list[Floats]] | None:
    """If they are one row of a table, as in table[i][j]: the index of that row, and the columns."""
    if not all(isinstance(value, Symbol) for value in values):
        return None
    graph, nodes = values[0].graph, [value.graph.nodes[value.index] for value in values]
    if any(node[:2] != ("entry", nodes[0].operands) for node in nodes):
        return None
    if len({len(node.label) for node in nodes}) > 1:
        return None
    return graph.value(nodes[0].operands[0]), [node.label.values for node in nodes]


def chosen(values: Sequence[Any] | Floats, index: Any, first: int = 0) -> Value:
    """values[index − first], or NaN if there is none. The values may be symbols too."""
    if not any(isinstance(value, Symbol) for value in values):
        return entry(values, index - first)
    if shared := _shared_index(values):
        row, columns = shared
        row = entry(np.arange(len(columns[0])), row)  # or it could run on into the next column
        return entry(columns, (index - first) * len(columns[0]) + row)
    result: Value = math.nan
    for k, value in enumerate(values, first):
        result = apply("select", apply("equal", index, k), value, result)
    return result


def item(values: Sequence[Any] | Floats, index: Any) -> Value:
    """values[index], as Python counts."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        return entry(np.tile(values, 2), index + len(values))
    return chosen([*values, *values], index, -len(values))


def zero_within(x: Value, low: float, high: float) -> Value:
    """0, or NaN outside these ends. As with any table, that is an error and not a jump."""
    ends = Table([low, math.nextafter(high, math.inf)])
    return entry([0.0], apply("smooth_piece", x, label=ends) - 1)


def clamped(x: Value, low: Value, high: Value) -> Value:
    return apply("smaller", apply("larger", x, low), high)


def count(knots: Any, x: Value, side: str = "right") -> Value:
    """As `np.searchsorted`."""
    if side not in ("left", "right") or np.any(np.diff(knots) < 0):
        raise ValueError("the knots must be sorted, and side left or right")
    passed = knots if side == "right" else np.nextafter(np.asarray(knots, dtype=float), math.inf)
    return apply("count", x, label=Table(passed)) if len(knots) else 0.0


def locate(knots: Floats, x: Value, continuity: int) -> Value:
    """The piece that holds x. The first and the last go on for ever.

    `continuity` is −1 if the pieces do not join, 0 if they do, and more if their slopes do too.
    """
    operation = "count" if continuity < 0 else "smooth_piece" if continuity else "piece"
    return apply(operation, x, label=Table(knots[1:-1])) if len(knots) > 2 else 0.0


def _continuity(knots: Floats, coefficients: Floats) -> int:
    """As `locate` takes it, from coefficients that are (powers, pieces, any others)."""
    widths = np.diff(knots)[:, None]
    powers = np.arange(len(coefficients))[:, None, None]
    terms = coefficients * widths**powers
    rounding = _ROUNDING * np.abs(terms).sum(axis=0).max()
    if not np.all(np.abs(terms.sum(axis=0)[:-1] - terms[0, 1:]) <= rounding):
        return -1
    if len(coefficients) == 1:
        return 1
    slopes = (powers[1:] * coefficients[1:] * widths ** powers[:-1]).sum(axis=0)
    spans = np.where(widths > 0, widths, widths.max())  # a piece at an end may have no width
    bends = np.abs(slopes[:-1] - coefficients[1, 1:]) * np.minimum(spans[:-1], spans[1:])
    return int(np.all(bends <= rounding))


def _continuities(knots: Sequence[Floats], coefficients: Floats) -> list[int]:
    """Along each axis. The other axes' terms are scaled to their sizes on their pieces."""
    found = []
    for axis, own in enumerate(knots):
        scaled = coefficients
        for other in set(range(len(knots))) - {axis}:
            shape = [1] * coefficients.ndim
            shape[2 * other : 2 * other + 2] = coefficients.shape[2 * other : 2 * other + 2]
            powers = np.arange(shape[2 * other])[:, None]
            scaled = scaled * (np.diff(knots[other]) ** powers).reshape(shape)
        first = np.moveaxis(scaled, (2 * axis, 2 * axis + 1), (0, 1))
        found.append(_continuity(own, first.reshape(*first.shape[:2], -1)))
    return found


def _polynomial(
    knots: Sequence[Floats],
    coefficients: Floats,
    point: Sequence[Value],
    continuities: Sequence[int],
) -> Value:
    cell: Value = 0.0
    offsets = []
    for own, x, continuity in zip(knots, point, continuities, strict=True):
        piece = locate(own, x, continuity)
        cell = cell * (len(own) - 1) + piece
        offsets.append(x - entry(own[:-1], piece))

    def horner(terms: Floats, axis: int) -> Value:
        if axis == len(knots):
            return entry(terms, cell)
        total = horner(terms[-1], axis + 1)
        for lower in terms[-2::-1]:
            total = total * offsets[axis] + horner(lower, axis + 1)
        return total

    axes = range(coefficients.ndim)
    return horner(coefficients.transpose(*axes[::2], *axes[1::2]), 0)


class Piecewise(NamedTuple):
    """A piecewise polynomial. Every spline, interpolator and fitted function is one of these.

    On one axis, it is Σₘ coefficients[m, k]·(x − knots[k])^m on the k-th piece, as in `locate`.
    Each further axis adds a power and a piece to the indices. Any left over are the result's.

    A piece is exact at its start, but only right to rounding at its end. So an axis may be
    `closed`: it has one more piece, from the last knot, which continues the one before. Only a
    value that is compared needs that piece, so other values skip it.
    """

    knots: Sequence[Floats]
    coefficients: Floats
    closed: Collection[int] = ()
    continuities: Sequence[int] = ()  # for `locate`. By default they are read from the coefficients

    @classmethod
    def lines(cls, grid: Sequence[Floats], values: Floats, side: str = "right") -> "Piecewise":
        """Linear interpolation. A repeated knot is a jump, which has the value on this `side`."""
        breaks, closed = [], []
        for axis, knots in enumerate(grid):
            rows, wide = np.moveaxis(values, 2 * axis, 0), np.flatnonzero(np.diff(knots))
            slopes = (np.diff(rows, axis=0)[wide].T / np.diff(knots)[wide]).T
            first = np.append(wide, len(knots) - 1)  # the knot at which each piece starts
            terms = np.array([rows[first], np.concatenate([slopes, slopes[-1:]])])
            values = np.moveaxis(terms, (0, 1), (2 * axis, 2 * axis + 1))
            starts, is_repeated = knots[first], knots[first] == knots[first - 1]
            if side == "left":
                starts = np.where(is_repeated, np.nextafter(starts, math.inf), starts)
            breaks.append(np.append(starts, starts[-1]))
            if not is_repeated[-1]:
                closed.append(axis)
        return cls(breaks, values, closed)

    def derivative(self, orders: Any) -> "Piecewise":
        terms: Any = self.coefficients
        for axis, order in enumerate(np.broadcast_to(orders, len(self.knots)).tolist()):
            terms = np.polynomial.polynomial.polyder(terms, order, axis=2 * axis)
        return Piecewise(self.knots, terms, self.closed)

    def value(self, point: Sequence[Value]) -> Value:
        """For a result that is one number."""
        knots, terms = list(self.knots), self.coefficients
        for axis in self.closed:
            knots[axis], terms = knots[axis][:-1], np.delete(terms, -1, 2 * axis + 1)
        with np.errstate(all="ignore"):
            continuities = self.continuities or _continuities(knots, terms)
        fast = _polynomial(knots, terms, point, continuities)
        if not self.closed:
            return fast
        exact = _polynomial(self.knots, self.coefficients, point, continuities)
        return either(fast, exact) if isinstance(fast, Symbol) else exact

    def at(self, point: Sequence[Value]) -> Any:
        """An array of objects."""
        found = np.empty(self.coefficients.shape[2 * len(self.knots) :], dtype=object)
        for place in np.ndindex(found.shape):
            found[place] = self._replace(coefficients=self.coefficients[..., *place]).value(point)
        return found


def _ramps(x: Value, xp: Any, fp: Any) -> Any:
    """A broken line as a sum of ramps, so that its knots and its values may be symbols."""
    result = fp[0]
    for (start, end), (before, after) in zip(pairwise(xp), pairwise(fp), strict=True):
        ramp = apply("divide", clamped(x, start, end) - start, end - start)
        share = apply("select", apply("less", start, end), ramp, apply("less_equal", end, x))
        result = result + (after - before) * share
    return result


def _segments(x: Value, xp: Any, fp: Any) -> Any:
    """The same line as NumPy works it out. It is exact at the knots, but seems to jump there."""
    result = apply("select", apply("less", x, xp[0]), fp[0], math.nan)
    for (start, end), (before, after) in zip(pairwise(xp), pairwise(fp), strict=True):
        line = apply("divide", after - before, end - start) * (x - start) + before
        result = apply("select", apply("less_equal", start, x), line, result)
    return apply("select", apply("less_equal", xp[-1], x), fp[-1], result)


def interp(x: Value, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Value:
    """As `np.interp`. A knot that is repeated is a jump."""
    knots: Any = [as_value(knot) for knot in xp]
    fixed = [knot for knot in knots if not isinstance(knot, Symbol)]
    if len(knots) != len(fp) or np.any(np.diff(fixed) < 0):
        raise ValueError("xp must be sorted, and as long as fp")
    if not np.isfinite(fixed).all():
        raise UntraceableError("np.interp needs finite knots")
    if any(isinstance(each, Symbol) for each in (*knots, *fp)) or knots[0] == knots[-1]:
        values = [as_value(value) for value in fp]
        result = either(_ramps(x, knots, values), _segments(x, knots, values))
    else:
        lines = Piecewise.lines([np.array(knots)], np.asarray(fp, dtype=float))
        result = lines.value([clamped(x, knots[0], knots[-1])])
        if knots[0] == knots[1] and left is None:
            left = fp[0]
    if left is not None:
        result = apply("select", apply("less", x, knots[0]), left, result)
    if right is not None:
        result = apply("select", apply("less", knots[-1], x), right, result)
    return result  # type: ignore[no-any-return]
