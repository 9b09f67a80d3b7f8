"""Arrays of symbols, and NumPy's ufuncs on them.

Each rule names the keywords that it knows, so any other is an error and is never dropped.
"""

import math
from collections.abc import Callable
from functools import partial, partialmethod, reduce
from typing import Any

import numpy as np

from umlmc.compiler.emit.ufuncs import Ufunc
from umlmc.compiler.record import lookups
from umlmc.compiler.record.scalars import (
    ELEMENTWISE,
    INEXACT,
    NoRuleError,
    by_routine,
    converted,
    flagged,
    from_numpy,
    is_truth,
    truth,
)
from umlmc.compiler.symbols import Symbol, TooLongError, UntraceableError, apply, as_value, called
from umlmc.numerics.simd.routines import Routine
from umlmc.support.labels import is_pandas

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


def boxed(thing: Any) -> Any:
    """A symbol, or a list that holds some, as an array."""
    return as_symbolic(plain(thing))


def concrete(thing: Any) -> Any:
    """What holds no symbol, as a library would have had it."""
    if type(thing) in (list, tuple):
        return type(thing)(map(concrete, thing))
    if isinstance(thing, SymbolArray):
        return np.array(thing.tolist()).reshape(thing.shape)
    return np.asarray(thing) if isinstance(thing, Indexed) else thing


def on_numbers(function: Any, arguments: Any, keywords: Any) -> Any:
    return function(*concrete(arguments), **{k: concrete(v) for k, v in keywords.items()})


def _looked_up(table: Any, key: tuple[Any, ...]) -> Any:
    """table[key], where the key has slices and whole numbers, of which some are symbols."""
    axes = [axis for axis, part in enumerate(key) if not isinstance(part, slice)]
    lead, indices = len(axes), [key[axis] for axis in axes]
    if any(is_truth(index) for part in indices for index in plain(part).flat):
        raise UntraceableError("a mask of symbols cannot index; use np.where")
    if axes[-1] >= lead and any(map(np.ndim, indices)):
        raise UntraceableError("an array of symbols cannot index after a slice")
    slices = tuple(part if isinstance(part, slice) else slice(None) for part in key)
    table = np.moveaxis(np.asarray(table)[slices], axes, range(lead))
    rows = table.reshape(math.prod(table.shape[:lead]), -1)

    def place(*indices: Any) -> Any:
        if lead == 1:
            return indices[0]
        flat = 0.0
        for index, size in zip(indices, table.shape, strict=False):
            flat = flat * size + lookups.item(np.arange(float(size)), index)
        return flat

    places = plain(each(place, *indices))
    columns = [each(partial(lookups.item, column), places) for column in rows.T]
    found = np.stack([plain(column) for column in columns], axis=-1)
    if all(map(is_truth, table.flat)):
        found = plain(each(flagged, found))
    return as_symbolic(found.reshape(places.shape + table.shape[lead:])[()])


class Indexed(np.ndarray):
    """An array that a symbol may index, or be sought in."""

    def __getitem__(self, key: Any) -> Any:
        if has_symbols(key):
            return _looked_up(self, key if isinstance(key, tuple) else (key,))
        return from_numpy(super().__getitem__(concrete(key)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(Indexed)

    def take(self, indices: Any, *others: Any, **keywords: Any) -> Any:
        taking = _take if has_symbols(indices) else np.ndarray.take
        return taking(self, indices, *others, **keywords)

    def searchsorted(self, v: Any, side: Any = "left") -> Any:  # type: ignore[override]
        return searchsorted(self, v, side) if has_symbols(v) else super().searchsorted(v, side)


def _take(a: Any, indices: Any) -> Any:
    return _looked_up(np.ravel(np.asarray(a)), (indices,))


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    return each(partial(lookups.count, np.asarray(a, dtype=float), side=side), v)


def select(condition: Any, yes: Any, no: Any) -> Any:
    chosen = apply("select", condition, yes, no)
    return flagged(chosen) if is_truth(yes) and is_truth(no) else chosen


# For NumPy's functions whose own code will not do. `routines` adds the rest.
RULES: dict[Any, Callable[..., Any]] = {np.take: _take, np.searchsorted: searchsorted}


class SymbolArray(Indexed):
    """An array of objects, each a symbol or a number."""

    def __array_ufunc__(self, *arguments: Any, **keywords: Any) -> Any:
        return call_ufunc(*arguments, **keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return call_function(function, arguments, keywords)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, np.ndarray) and has_symbols(key):
            if not all(map(is_truth, key.flat)) or key.shape != self.shape or np.ndim(value):
                raise UntraceableError("an array of symbols can only be a mask that sets one value")
            key, value = ..., each(select, key, value, self)
        super().__setitem__(concrete(key), value)

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:  # type: ignore[override]
        return each(partial(converted, kind=dtype), self)

    def _by(self, function: Any, *arguments: Any, **keywords: Any) -> Any:
        return call_function(function, (self, *arguments), keywords)

    def sort(self, axis: int = -1) -> None:  # type: ignore[override]
        self[...] = call_function(np.sort, (self, axis), {})

    dot, mean, var, std, argmax, argmin, round = (
        partialmethod(_by, np.dot),
        partialmethod(_by, np.mean),
        partialmethod(_by, np.var),
        partialmethod(_by, np.std),
        partialmethod(_by, np.argmax),
        partialmethod(_by, np.argmin),
        partialmethod(_by, np.round),
    )


def as_symbolic(array: Any) -> Any:
    """What NumPy gave. An array of floats or objects becomes one that symbols can be put in."""
    if not isinstance(array, np.ndarray):
        return from_numpy(array)
    if isinstance(array, SymbolArray) and array.dtype == object:
        return array
    array = np.asarray(array)
    return (
        array.astype(object).view(SymbolArray) if array.dtype.kind in "fO" else array.view(Indexed)
    )


def _sum_of_arrays(a: Any, b: Any) -> Any:
    return ELEMENTWISE["logical_or" if is_truth(a) and is_truth(b) else "add"](a, b)


def _pairwise(terms: Any) -> Any:
    """Their sum along the first axis, in the order that NumPy takes along its innermost one."""
    count, add = len(terms), np.frompyfunc(ELEMENTWISE["add"], 2, 1)
    if count < 8:
        return reduce(add, terms)
    if count > 128:
        half = count // 2 - count // 2 % 8
        return add(_pairwise(terms[:half]), _pairwise(terms[half:]))
    whole = count - count % 8
    sums = reduce(add, np.split(terms[:whole], whole // 8))
    while len(sums) > 1:
        sums = add(sums[::2], sums[1::2])
    return reduce(add, terms[whole:], sums[0])


def _reduce(
    name: str, array: Any, axis: Any = 0, keepdims: bool = False, where: Any = True, **first: Any
) -> Any:
    if first.get("initial") is None or first["initial"] is np._NoValue:
        first.pop("initial", None)
    if name in _IDENTITIES:
        first.setdefault("initial", _IDENTITIES[name])
    if where is not True:
        if name not in (*_IDENTITIES, "maximum", "minimum", "fmax", "fmin"):
            raise UntraceableError(f"there is no rule for {name}.reduce with where")
        array = plain(each(select, where, array, _IDENTITIES.get(name, first["initial"])))
    axes = np.lib.array_utils.normalize_axis_tuple(
        range(array.ndim) if axis is None else axis, array.ndim
    )
    kept = [size for k, size in enumerate(array.shape) if k not in axes]
    taken = math.prod(array.shape[axis] for axis in axes)
    rows = np.moveaxis(array, axes, range(len(axes))).reshape(taken, *kept, 1)
    strides = [abs(array.strides[k]) if array.shape[k] > 1 else math.inf for k in range(array.ndim)]
    if name == "add" and where is True and taken > 1 and np.argmin(strides) in axes:
        rows = _pairwise(rows)[None]
    result = np.frompyfunc(ELEMENTWISE[name], 2, 1).reduce(rows, 0, **first).reshape(kept)
    return np.expand_dims(result, axes) if keepdims else result[()]


def product(function: Any, a: Any, b: Any) -> Any:
    """By `np.dot` or `np.matmul`. One of truth values says whether any term is true."""
    a, b = plain(a), plain(b)
    result = function(a, b)
    return each(truth, result) if all(map(is_truth, (*a.flat, *b.flat))) else result


def _called(ufunc: Ufunc, *operands: Any) -> Any:
    return called(ufunc, [as_value(operand) for operand in operands])[0]


def _by_rule(ufunc: Any, method: str, operands: list[Any], keywords: dict[str, Any]) -> Any:
    name = ufunc.__name__
    if ufunc is np.matmul and not keywords:
        return product(np.matmul, *operands)
    if name == "vecdot" and not keywords:
        return np.sum(boxed(operands[0]) * operands[1], axis=-1)
    if ufunc.types == ["O" * ufunc.nin + "->O"]:  # from np.frompyfunc
        return getattr(ufunc, method)(*operands, **keywords)
    if name not in ELEMENTWISE:
        if method != "__call__" or keywords or not (routine := Routine.of(ufunc)):
            raise NoRuleError(f"the ufunc {name}")
        return each(partial(_called, Ufunc(routine)), *operands)
    if name.startswith("logical"):
        operands = [plain(each(truth, operand)) for operand in operands]
    if method == "reduce":
        return _reduce(name, *operands, **keywords)
    if method == "accumulate":
        return np.frompyfunc(ELEMENTWISE[name], 2, 1).accumulate(*operands, **keywords)
    if method not in ("__call__", "outer") or keywords:
        raise NoRuleError(f"{name}.{method} with {', '.join(keywords) or 'symbols'}")
    rule = _sum_of_arrays if name == "add" else ELEMENTWISE[name]
    if name in INEXACT and (routine := Routine.of(ufunc)):
        rule = partial(by_routine, routine)
    return getattr(np.frompyfunc(rule, ufunc.nin, 1), method)(*operands)


def call_ufunc(ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
    if ufunc is np.power and isinstance(inputs[0], np.generic) and isinstance(inputs[-1], Symbol):
        return from_numpy(inputs[0].item() ** inputs[-1])  # NumPy's ** on one number is Python's
    shaped = [each for each in inputs if not np.isscalar(each)]
    if len(shaped) == 1 and is_pandas(table := shaped[0]) and method == "__call__":
        # With single numbers, it keeps its labels.
        return table.map(lambda v: ufunc(*(v if a is table else a for a in inputs), **keywords))
    out = keywords.pop("out", None)
    where = keywords.pop("where", True) if out and method == "__call__" else True
    if has_symbols([*inputs, *keywords.values()]):
        operands = [plain(thing) for thing in inputs]
        if (dtype := keywords.pop("dtype", None)) is not None:
            operands = [plain(each(partial(converted, kind=dtype), thing)) for thing in operands]
        result = _by_rule(ufunc, method, operands, keywords)
    else:
        result = on_numbers(getattr(ufunc, method), inputs, keywords)
    if out is None:
        return as_symbolic(result)
    out[0][...] = result if where is True else each(select, where, result, out[0])
    return out[0]


def call_function(function: Any, arguments: Any, keywords: Any) -> Any:
    # NumPy's own code does the rest. It is handed arrays, so that it comes back to the ufuncs.
    arrays = [boxed(a) if isinstance(a, Symbol) else a for a in arguments]
    own = RULES.get(function) or function._implementation
    try:
        return as_symbolic(own(*arrays, **keywords))
    except (TypeError, ValueError) as error:
        if not has_symbols([*arguments, *keywords.values()]):  # only an array that could hold some
            return as_symbolic(on_numbers(function, arguments, keywords))
        if isinstance(error, NoRuleError | TooLongError):
            raise
        raise NoRuleError(f"{function.__module__}.{function.__name__}, as it is called") from error
