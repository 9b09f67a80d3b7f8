"""Tables and piecewise polynomials, on one symbol. Two operations serve them all."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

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
    bends = ((powers * terms).sum(axis=0) / widths)[:-1] - coefficients[1, 1:]
    return int(np.all(np.abs(bends) * np.minimum(widths[:-1], widths[1:]) <= rounding))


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


def piecewise(
    knots: Sequence[Floats],
    coefficients: Floats,
    point: Sequence[Value],
    continuities: Sequence[int] = (),
) -> Value:
    """On one axis, Σₘ coefficients[m, k]·(x − knots[k])^m on the k-th piece, as in `locate`.

    Each further axis adds a power and a piece to the indices. Whether the pieces join is read from
    the coefficients, unless it is given.
    """
    with np.errstate(all="ignore"):
        continuities = continuities or _continuities(knots, coefficients)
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


def _ramps(x: Value, xp: Any, fp: Any) -> Any:
    """A broken line as a sum of ramps, so that its knots and its values may be symbols."""
    result = fp[0]
    for (start, end), (before, after) in zip(pairwise(xp), pairwise(fp), strict=True):
        ramp = apply("divide", clamped(x, start, end) - start, end - start)
        share = apply("select", apply("less", start, end), ramp, apply("less_equal", end, x))
        result = result + (after - before) * share
    return result


def interp(x: Value, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Value:
    """As `np.interp`. A knot that is repeated is a jump."""
    knots: Any = [as_value(knot) for knot in xp]
    fixed = [knot for knot in knots if not isinstance(knot, Symbol)]
    if len(knots) != len(fp) or np.any(np.diff(fixed) < 0):
        raise ValueError("xp must be sorted, and as long as fp")
    if not np.isfinite(fixed).all():
        raise UntraceableError("np.interp needs finite knots")
    if any(isinstance(each, Symbol) for each in (*knots, *fp)) or knots[0] == knots[-1]:
        result = _ramps(x, knots, [as_value(value) for value in fp])
    else:
        knots, widths, values = np.array(knots), np.diff(knots), np.asarray(fp, dtype=float)
        wide = np.flatnonzero(widths)
        lines = np.array([values[wide], np.diff(values)[wide] / widths[wide]])
        inside = clamped(x, knots[0], knots[-1])
        result = piecewise([np.append(knots[wide], knots[-1])], lines, [inside])
        if not widths[0] and left is None:
            left = values[0]
        if not widths[-1]:
            result = apply("select", apply("less_equal", knots[-1], x), values[-1], result)
    if left is not None:
        result = apply("select", apply("less", x, knots[0]), left, result)
    if right is not None:
        result = apply("select", apply("less", knots[-1], x), right, result)
    return result  # type: ignore[no-any-return]
