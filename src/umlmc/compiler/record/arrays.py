"""NumPy's functions, on symbols and on arrays of them.

Each rule names the keywords that it knows, so any other is an error and is never dropped.
"""

import math
from collections.abc import Callable
from functools import partial, partialmethod
from typing import Any

import numpy as np

from umlmc.compiler.record import lookups
from umlmc.compiler.record.scalars import ELEMENTWISE, converted, flagged, is_truth, truth
from umlmc.compiler.symbols import Symbol, UntraceableError, apply, power

_MOST_SORTED = 256  # numbers, since that takes their square in operations
_IDENTITIES = {"add": 0.0, "multiply": 1.0, "logical_and": True, "logical_or": False}


def plain(thing: Any) -> Any:
    return np.asarray(thing, dtype=object)


def has_symbols(thing: Any) -> bool:
    if isinstance(thing, list | tuple):
        return any(map(has_symbols, thing))
    if isinstance(thing, np.ndarray):
        return thing.dtype == object and any(isinstance(v, Symbol) for v in thing.flat)
    return isinstance(thing, Symbol)


def each(function: Callable[..., Any], *operands: Any) -> Any:
    """`function` of single values, broadcast over arrays."""
    return as_symbolic(np.frompyfunc(function, len(operands), 1)(*map(plain, operands)))


def _looked_up(table: Any, key: tuple[Any, ...]) -> Any:
    """table[key], where the key is whole numbers, of which some are symbols, and then slices."""
    lead = sum(not isinstance(part, slice) for part in key)
    if any(isinstance(part, slice) for part in key[:lead]) or any(
        map(is_truth, plain(key[0]).flat)
    ):
        raise UntraceableError("a mask of symbols, or a slice before a symbol, cannot index")
    table = np.asarray(table)[(slice(None),) * lead + key[lead:]]
    rows = table.reshape(math.prod(table.shape[:lead]), -1)

    def place(*indices: Any) -> Any:
        if lead == 1:
            return indices[0]
        flat = 0.0
        for index, size in zip(indices, table.shape, strict=False):
            flat = flat * size + lookups.item(np.arange(float(size)), index)
        return flat

    places = plain(each(place, *key[:lead]))
    columns = [each(partial(lookups.item, column), places) for column in rows.T]
    found = np.stack([plain(column) for column in columns], axis=-1)
    return as_symbolic(found.reshape(places.shape + table.shape[lead:])[()])


class Indexed(np.ndarray):
    """An array that a symbol may index, or be sought in."""

    def __getitem__(self, key: Any) -> Any:
        if has_symbols(key):
            return _looked_up(self, key if isinstance(key, tuple) else (key,))
        return super().__getitem__(key)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(Indexed)

    def take(self, indices: Any, *others: Any, **keywords: Any) -> Any:
        taking = _take if has_symbols(indices) else np.ndarray.take
        return taking(self, indices, *others, **keywords)

    def searchsorted(self, v: Any, side: Any = "left") -> Any:  # type: ignore[override]
        return _searchsorted(self, v, side) if has_symbols(v) else super().searchsorted(v, side)


def _take(a: Any, indices: Any) -> Any:
    return _looked_up(np.ravel(np.asarray(a)), (indices,))


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    return each(partial(lookups.count, np.asarray(a, dtype=float), side=side), v)


def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    return _searchsorted(bins, x, "left" if right else "right")


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    return each(partial(lookups.interp, xp=xp, fp=fp, left=left, right=right), x)


def _select(condition: Any, yes: Any, no: Any) -> Any:
    chosen = apply("select", condition, yes, no)
    return flagged(chosen) if is_truth(yes) and is_truth(no) else chosen


def _first_true(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = each(_select, condition, choice, default)
    return default


def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(each(truth, a), axis=axis, keepdims=keepdims)


def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = np.sum(as_symbolic(plain(a)), axis=axis, keepdims=keepdims)
    return total / (plain(a).size / plain(total).size)


def _var(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    total = np.sum((a - _mean(a, axis, keepdims=True)) ** 2, axis=axis, keepdims=keepdims)
    return total / (plain(a).size / plain(total).size - ddof)


def _std(*arguments: Any, **keywords: Any) -> Any:
    return np.sqrt(_var(*arguments, **keywords))


def _norm(x: Any, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    if ord is None:
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if (axis is None and x.ndim != 1) or not isinstance(axis, int | None) or ord <= 0:
        raise UntraceableError("only the norm of a vector can have an order, which is positive")
    if ord == math.inf:
        return np.max(abs(x), axis=axis, keepdims=keepdims)
    return each(power, np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims), 1 / ord)


def _sort(a: Any, axis: int = -1) -> Any:
    """By swapping neighbours, as often as any order could need."""
    rows = list(np.moveaxis(plain(a)[..., None], axis % a.ndim, 0))
    if len(rows) > _MOST_SORTED:
        raise UntraceableError(f"at most {_MOST_SORTED} symbols can be sorted")
    for sweep in range(len(rows)):
        for k in range(sweep % 2, len(rows) - 1, 2):
            pair = rows[k : k + 2]
            rows[k : k + 2] = (
                plain(each(ELEMENTWISE[end], *pair)) for end in ("minimum", "maximum")
            )
    return np.stack(rows, axis % a.ndim)[..., 0]


def _median(a: Any, axis: int | None = None) -> Any:
    ordered = _sort(a.ravel()) if axis is None else np.moveaxis(_sort(a, axis), axis, 0)
    return 0.5 * (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2])


def _first_extreme(beats: str, a: Any) -> Any:
    best = a.flat[0]
    place: Any = 0.0
    for k, value in enumerate(a.flat):
        is_better = ELEMENTWISE[beats](value, best)
        place = apply("select", is_better, k, place)
        best = apply("larger" if beats == "greater" else "smaller", best, value)
    return place


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda condition, x, y: each(_select, condition, x, y),
    np.select: _first_true,
    np.take: _take,
    np.searchsorted: _searchsorted,
    np.digitize: _digitize,
    np.interp: _interp,
    np.count_nonzero: _count_nonzero,
    np.mean: _mean,
    np.var: _var,
    np.std: _std,
    np.linalg.norm: _norm,
    np.sort: _sort,
    np.median: _median,
    np.argmax: partial(_first_extreme, "greater"),
    np.argmin: partial(_first_extreme, "less"),
    np.round: lambda a, decimals=0: each(round, a, decimals),
}


class SymbolArray(Indexed):
    """An array of objects, each a symbol or a number."""

    def __array_ufunc__(self, *arguments: Any, **keywords: Any) -> Any:
        return call_ufunc(*arguments, **keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return call_function(function, arguments, keywords)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, np.ndarray) and has_symbols(key) and all(map(is_truth, key.flat)):
            if key.shape != self.shape or np.ndim(value):
                raise UntraceableError("a mask of symbols can only set entries to one value")
            key, value = ..., each(_select, key, value, self)
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:  # type: ignore[override]
        return each(partial(converted, kind=dtype), self)

    def _by(self, function: Any, *arguments: Any, **keywords: Any) -> Any:
        return call_function(function, (self, *arguments), keywords)

    mean, var, std, argmax, argmin, round = (
        partialmethod(_by, np.mean),
        partialmethod(_by, np.var),
        partialmethod(_by, np.std),
        partialmethod(_by, np.argmax),
        partialmethod(_by, np.argmin),
        partialmethod(_by, np.round),
    )


def as_symbolic(array: Any) -> Any:
    """An array of floats or objects as one that symbols can be put in. Anything else as it is."""
    if type(array) is not np.ndarray:
        return array
    return (
        array.astype(object).view(SymbolArray) if array.dtype.kind in "fO" else array.view(Indexed)
    )


def _sum_of_arrays(a: Any, b: Any) -> Any:
    return ELEMENTWISE["logical_or" if is_truth(a) and is_truth(b) else "add"](a, b)


def _reduce(
    name: str, array: Any, axis: Any = 0, keepdims: bool = False, where: Any = True, **first: Any
) -> Any:
    if first.get("initial", 0) is np._NoValue:
        first = {}
    if name in _IDENTITIES:
        first.setdefault("initial", _IDENTITIES[name])
    if where is not True:
        array = plain(each(_select, where, array, _IDENTITIES.get(name, first["initial"])))
    axes = np.lib.array_utils.normalize_axis_tuple(
        range(array.ndim) if axis is None else axis, array.ndim
    )
    kept = [size for k, size in enumerate(array.shape) if k not in axes]
    rows = np.moveaxis(array, axes, range(len(axes))).reshape(-1, *kept, 1)
    result = np.frompyfunc(ELEMENTWISE[name], 2, 1).reduce(rows, 0, **first).reshape(kept)
    return np.expand_dims(result, axes) if keepdims else result[()]


def call_ufunc(ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
    out, dtype, name = keywords.pop("out", None), keywords.pop("dtype", None), ufunc.__name__
    operands = [plain(thing) for thing in inputs]
    if dtype is not None:
        operands = [plain(each(partial(converted, kind=dtype), thing)) for thing in operands]
    if ufunc is np.matmul:
        result = np.matmul(*operands, **keywords)
    elif name not in ELEMENTWISE:
        raise UntraceableError(f"there is no rule for {name}")
    elif method == "reduce":
        result = _reduce(name, *operands, **keywords)
    elif method == "accumulate":
        result = np.frompyfunc(ELEMENTWISE[name], 2, 1).accumulate(*operands, **keywords)
    elif method in ("__call__", "outer") and not keywords:
        rule = _sum_of_arrays if name == "add" else ELEMENTWISE[name]
        result = getattr(np.frompyfunc(rule, ufunc.nin, 1), method)(*operands)
    else:
        raise UntraceableError(f"there is no rule for {name}.{method} with {', '.join(keywords)}")
    if out is None:
        return as_symbolic(result)
    out[0][...] = result
    return out[0]


def call_function(function: Any, arguments: Any, keywords: Any) -> Any:
    # NumPy's own code does the rest. It is handed arrays, so that it comes back to the ufuncs.
    boxed = [as_symbolic(plain(a)) if isinstance(a, Symbol) else a for a in arguments]
    own = _FUNCTIONS.get(function) or function._implementation
    return as_symbolic(own(*boxed, **keywords))
