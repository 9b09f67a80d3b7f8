"""Tables and piecewise polynomials, on one symbol. Two operations serve them all."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from umlmc.compiler.record.scalars import ELEMENTWISE
from umlmc.compiler.symbols import Symbol, Value, apply
from umlmc.compiler.tables import Table
from umlmc.numerics.jit import Floats


def entry(values: Any, index: Value) -> Value:
    """For a whole `index` that is not negative. It is NaN if there is no such entry."""
    return apply("entry", index, label=Table(values))


def item(values: Sequence[Any] | Floats, index: Any) -> Value:
    """values[index], as Python counts. The values may be symbols too."""
    size = len(values)
    if not any(isinstance(value, Symbol) for value in values):
        return entry(np.tile(values, 2), index + size)
    chosen: Value = math.nan
    for k in range(-size, size):
        chosen = apply("select", ELEMENTWISE["equal"](index, k), values[k], chosen)
    return chosen


def count(knots: Any, x: Value, side: str = "right") -> Value:
    """As `np.searchsorted`."""
    if side not in ("left", "right") or np.any(np.diff(knots) < 0):
        raise ValueError("the knots must be sorted, and side left or right")
    passed = knots if side == "right" else np.nextafter(np.asarray(knots, dtype=float), math.inf)
    return apply("count", x, label=Table(passed))


def locate(knots: Floats, x: Value, continuity: int) -> Value:
    """The piece that holds x. The first and the last go on for ever.

    `continuity` is −1 if the pieces do not join, 0 if they do, and more if their slopes do too.
    """
    operation = "count" if continuity < 0 else "smooth_piece" if continuity else "piece"
    return apply(operation, x, label=Table(knots[1:-1])) if len(knots) > 2 else 0.0


def piecewise(knots: Floats, coefficients: Floats, x: Value, continuity: int) -> Value:
    """Σₘ coefficients[m, k]·(x − knots[k])^m on the k-th piece, as `locate` has them."""
    piece = locate(knots, x, continuity)
    offset, total = x - entry(knots[:-1], piece), entry(coefficients[-1], piece)
    for row in coefficients[-2::-1]:
        total = total * offset + entry(row, piece)
    return total


def interp(x: Value, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Value:
    """As `np.interp`. The values `fp` may be symbols."""
    knots, widths = np.asarray(xp, dtype=float), np.diff(np.asarray(xp, dtype=float))
    if len(knots) != len(fp) or np.any(widths < 0):
        raise ValueError("xp must be sorted, and as long as fp")
    inside = apply("smaller", apply("larger", x, knots[0]), knots[-1])
    if any(isinstance(value, Symbol) for value in fp):
        result = fp[0]
        for k, width in enumerate(widths.tolist()):
            passed = apply("smaller", apply("larger", x, knots[k]), knots[k + 1]) - knots[k]
            share = passed / width if width else apply("less_equal", knots[k], x)
            result = result + (fp[k + 1] - fp[k]) * share
    elif len(knots) == 1:
        result = fp[0]
    else:
        values = np.asarray(fp, dtype=float)
        slopes = np.diff(values) / np.where(widths > 0, widths, math.inf)
        result = piecewise(
            knots, np.array([values[:-1], slopes]), inside, 0 if widths.all() else -1
        )
        if not widths[0] and left is None:
            left = values[0]
        if not widths[-1]:
            result = apply("select", apply("less_equal", knots[-1], x), values[-1], result)
    if left is not None:
        result = apply("select", apply("less", x, knots[0]), left, result)
    if right is not None:
        result = apply("select", apply("less", knots[-1], x), right, result)
    return result  # type: ignore[no-any-return]
