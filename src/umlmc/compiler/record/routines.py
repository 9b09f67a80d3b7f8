"""NumPy's functions whose own code would branch on a symbol, or would treat it as no float.

Each rule names the keywords that it knows, so any other is an error and is never dropped.
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from umlmc.compiler.record import lookups
from umlmc.compiler.record.arrays import (
    RULES,
    boxed,
    concrete,
    each,
    has_symbols,
    plain,
    product,
    searchsorted,
    select,
)
from umlmc.compiler.record.scalars import ELEMENTWISE, NoRuleError, is_truth, rounded, truth
from umlmc.compiler.symbols import apply, power

_MOST_SORTED = 256  # numbers, since that takes their square in operations


def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    return searchsorted(bins, x, "left" if right else "right")


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if period is not None:
        phases = np.asarray(xp, dtype=float) % abs(period)
        order = np.argsort(phases)[[-1, *range(len(phases)), 0]]
        turns = np.array([-1, *[0] * len(phases), 1])
        return _interp(x % abs(period), phases[order] + abs(period) * turns, plain(fp)[order])
    return each(partial(lookups.interp, xp=xp, fp=fp, left=left, right=right), x)


def _first_true(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = each(select, condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    """The last condition that holds counts."""
    if not isinstance(condlist, list | tuple) and np.ndim(condlist) == np.ndim(x):
        condlist = [condlist]
    choices = [choice(x) if callable(choice) else choice for choice in funclist]
    default = choices.pop() if len(choices) > len(condlist) else 0.0
    return _first_true(list(condlist)[::-1], choices[::-1], default)


def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(boxed(each(truth, a)), axis=axis, keepdims=keepdims)


def _diff(a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    """That of truth values says whether they differ."""
    if not all(is_truth(value) for part in (a, *ends.values()) for value in plain(part).flat):
        return np.diff._implementation(boxed(a), n, axis, **ends)  # type: ignore[attr-defined]
    if n != 1:
        raise NoRuleError("numpy.diff of truth values, with n other than 1")
    return np.diff(boxed(a) + 0.0, 1, axis, **{name: end + 0.0 for name, end in ends.items()}) != 0


def _averaged(a: Any, axis: Any, lost: float, out: Any, keepdims: bool, where: Any) -> Any:
    """The sum over the count, less what is `lost`."""
    total, count = (
        np.sum(boxed(terms), axis=axis, keepdims=keepdims, where=where)
        for terms in (a, np.ones(np.shape(a)))
    )
    result = np.divide(total, np.maximum(count - lost, 0.0))
    if out is not None:
        out[...] = result
    return result if out is None else out


def _as_floats(a: Any, dtype: Any) -> Any:
    if dtype is not None and np.dtype(dtype) != float:
        raise NoRuleError(f"a mean in {np.dtype(dtype)}")
    return boxed(a).astype(float)


def _mean(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    keepdims: bool = False,
    *,
    where: Any = True,
) -> Any:
    return _averaged(_as_floats(a, dtype), axis, 0.0, out, keepdims, where)


def _var(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    ddof: float = 0,
    keepdims: bool = False,
    *,
    where: Any = True,
) -> Any:
    a = _as_floats(a, dtype)
    squares = np.square(a - _mean(a, axis, keepdims=True, where=where))
    return _averaged(squares, axis, ddof, out, keepdims, where)


def _std(a: Any, axis: Any = None, dtype: Any = None, out: Any = None, *rest: Any, **k: Any) -> Any:
    return np.sqrt(_var(a, axis, dtype, None, *rest, **k), out=out)


def _norm(x: Any, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    x = _as_floats(x, None)
    if ord in (None, "fro"):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if (axis is None and x.ndim != 1) or not isinstance(axis, int | None) or ord <= 0:
        raise NoRuleError("numpy.linalg.norm of a matrix, or of an order that is not positive")
    if ord == math.inf:
        return np.max(abs(x), axis=axis, keepdims=keepdims)
    return each(power, np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims), 1 / ord)


def _solve(a: Any, b: Any) -> Any:
    if has_symbols(a):
        raise NoRuleError("numpy.linalg.solve with a matrix that varies")
    return product(np.matmul, np.linalg.inv(concrete(a)), b)


def _sort(a: Any, axis: int | None = -1) -> Any:
    """By swapping neighbours, as often as any order could need. NaN goes last."""
    a, axis = (plain(a).ravel(), 0) if axis is None else (plain(a), axis % np.ndim(a))
    rows = list(np.moveaxis(a[..., None], axis, 0))
    if len(rows) > _MOST_SORTED:
        raise NoRuleError(f"numpy.sort of more than {_MOST_SORTED} numbers")

    def lesser(one: Any, other: Any) -> Any:
        return ELEMENTWISE["minimum" if is_truth(one) and is_truth(other) else "fmin"](one, other)

    for sweep in range(len(rows)):
        for k in range(sweep % 2, len(rows) - 1, 2):
            pair = rows[k : k + 2]
            rows[k : k + 2] = (plain(each(end, *pair)) for end in (lesser, ELEMENTWISE["maximum"]))
    return np.stack(rows, axis)[..., 0]


def _quantile(
    a: Any, q: Any, axis: int | None = None, *, keepdims: bool = False, is_median: bool = False
) -> Any:
    ordered = boxed(np.moveaxis(_sort(_as_floats(a, None), axis), axis or 0, 0))
    found = []
    for place in np.ravel(concrete(q)) * (len(ordered) - 1):
        below, share = ordered[math.floor(place)], place % 1
        above = ordered[math.ceil(place)]
        if is_median or not share:
            value = (below + above) / 2 if share else below
        else:  # from the nearer end, as NumPy goes
            gap = above - below
            value = below + gap * share if share < 0.5 else above - gap * (1 - share)
        found.append(plain(np.minimum(value, ordered[-1])))  # which is NaN if any is
    kept = np.sum(np.ones(np.shape(a)), axis, keepdims=keepdims).shape
    return np.stack(found).reshape(np.shape(q) + kept)[()]


def _first_extreme(end: str, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    """A NaN beats every number."""
    rows = plain(a).ravel() if axis is None else np.moveaxis(plain(a), axis, 0)

    def beats(value: Any, best: Any) -> Any:
        holds = ELEMENTWISE["less_equal" if end == "maximum" else "greater_equal"](value, best)
        return ELEMENTWISE["logical_or"](holds, ELEMENTWISE["isnan"](best))

    best, place = rows[0], np.zeros(np.shape(rows[0]))
    for k, row in enumerate(rows[1:], 1):
        place = each(select, each(beats, row, best), place, k)
        best = each(ELEMENTWISE[end], best, row)
    return plain(place).reshape(np.sum(np.ones(np.shape(a)), axis, keepdims=keepdims).shape)[()]


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    def mended(value: Any) -> Any:
        result = select(ELEMENTWISE["isnan"](value), nan, value)
        for end, given in ((math.inf, posinf), (-math.inf, neginf)):
            number = math.copysign(sys.float_info.max, end) if given is None else given
            result = select(apply("equal", value, end), number, result)
        return result

    return each(mended, x)


def _without_nan(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, *others, **keywords: function(a, *others, where=~np.isnan(a), **keywords)


def _sinc(x: Any) -> Any:
    return each(lambda y: apply("select", y, apply("divide", apply("sin", y), y), 1.0), np.pi * x)


__all__ = ["RULES"]
RULES.update(
    {
        np.where: lambda condition, x, y: each(select, condition, x, y),
        np.select: _first_true,
        np.piecewise: _piecewise,
        np.digitize: _digitize,
        np.interp: _interp,
        np.count_nonzero: _count_nonzero,
        np.diff: _diff,
        np.dot: partial(product, np.dot),
        np.mean: _mean,
        np.var: _var,
        np.std: _std,
        np.linalg.norm: _norm,
        np.linalg.solve: _solve,
        np.sort: _sort,
        np.quantile: _quantile,
        np.percentile: lambda a, q, *others, **k: _quantile(a, np.divide(q, 100), *others, **k),
        np.median: lambda a, *others, **keywords: _quantile(
            a, 0.5, *others, is_median=True, **keywords
        ),
        np.argmax: partial(_first_extreme, "maximum"),
        np.argmin: partial(_first_extreme, "minimum"),
        np.round: lambda a, decimals=0: each(partial(rounded, digits=decimals), a),
        np.around: lambda a, decimals=0: np.round(a, decimals),
        np.nan_to_num: _nan_to_num,
        np.nansum: _without_nan(np.sum),
        np.nanmean: _without_nan(np.mean),
        np.nanmax: lambda a, axis=None, **keywords: np.fmax.reduce(a, axis, **keywords),
        np.nanmin: lambda a, axis=None, **keywords: np.fmin.reduce(a, axis, **keywords),
        np.sinc: _sinc,
    }
)
