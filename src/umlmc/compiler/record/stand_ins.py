"""What a function sees as it is traced, for `math`, NumPy, the built-ins and its tables."""

import bisect
import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np

from umlmc.compiler.record import lookups
from umlmc.compiler.record.arrays import (
    Indexed,
    as_symbolic,
    call_function,
    each,
    has_symbols,
    plain,
)
from umlmc.compiler.record.scalars import ELEMENTWISE, Number, converted, is_truth
from umlmc.compiler.symbols import Symbol, apply

_LARGEST_EXPONENT = math.log(np.finfo(float).max)
# Where `math` raises, and what.
_ERRORS: dict[str, tuple[Callable[[Any], Any], type[Exception]]] = {
    **dict.fromkeys(("log", "log2", "log10"), (lambda x: x <= 0, ValueError)),
    **dict.fromkeys(("asin", "acos"), (lambda x: abs(x) > 1, ValueError)),
    **dict.fromkeys(("exp", "expm1"), (lambda x: x > _LARGEST_EXPONENT, OverflowError)),
    "sqrt": (lambda x: x < 0, ValueError),
    "log1p": (lambda x: x <= -1, ValueError),
    "acosh": (lambda x: x < 1, ValueError),
    "atanh": (lambda x: abs(x) >= 1, ValueError),
}


def either(original: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    """`symbolic` is called only if some argument holds a symbol."""

    def chosen(*arguments: Any, **keywords: Any) -> Any:
        is_symbolic = has_symbols([*arguments, *keywords.values()])
        return (symbolic if is_symbolic else original)(*arguments, **keywords)

    chosen.original = original  # type: ignore[attr-defined]
    return chosen


def _in_math(name: str, rule: Callable[..., Any]) -> Callable[..., Any]:
    def symbolic(x: Any, *others: Any) -> Any:
        if name in _ERRORS and isinstance(x, Number):
            x.graph.fail_if(_ERRORS[name][0](x), _ERRORS[name][1])
        if name == "log" and others:
            return rule(x) / rule(*others)
        return reduce(rule, others, x) if others else rule(x)

    return either(getattr(math, name), symbolic)


def _extreme(original: Callable[..., Any], operation: str) -> Callable[..., Any]:
    def extreme(*arguments: Any, **keywords: Any) -> Any:
        items = list(arguments[0] if len(arguments) == 1 else arguments)
        if keywords or not any(isinstance(item, Symbol) for item in items):
            return original(items, **keywords)
        return reduce(partial(apply, operation), items)

    return extreme


def _making(original: Callable[..., Any]) -> Callable[..., Any]:
    """Its arrays of floats can take symbols."""

    def make(*arguments: Any, **keywords: Any) -> Any:
        dtype = keywords.pop("dtype", None)
        if dtype is None:
            return as_symbolic(original(*arguments, **keywords))
        if has_symbols(arguments):
            return each(partial(converted, kind=dtype), original(*arguments, **keywords))
        return as_symbolic(
            original(*arguments, dtype=getattr(dtype, "original", dtype), **keywords)
        )

    return make


def _on_lists(function: Any) -> Callable[..., Any]:
    """NumPy looks for symbols only in arrays, and not in lists."""

    def symbolic(*arguments: Any, **keywords: Any) -> Any:
        boxed = [as_symbolic(plain(a)) if has_symbols(a) else a for a in arguments]
        return call_function(function, boxed, keywords)

    return either(function, symbolic)


def _item(self: Any, index: Any) -> Any:
    if isinstance(index, Symbol) and not is_truth(index):
        return np.array(self, dtype=float).view(Indexed)[index]
    return (list if isinstance(self, list) else tuple).__getitem__(self, index)


_SEQUENCES = {kind: type(kind.__name__, (kind,), {"__getitem__": _item}) for kind in (list, tuple)}
BUILTINS: dict[str, Callable[..., Any]] = {
    "max": _extreme(max, "larger"),
    "min": _extreme(min, "smaller"),
    "float": either(float, partial(converted, kind=float)),
    "int": either(int, partial(converted, kind=int)),
}
_UFUNCS = {name: f"arc{name[1:]}" if name[0] == "a" else name for name in dir(math)}
_UFUNCS |= {"pow": "power", "remainder": ""}  # NumPy's remainder has another sign
_MAKERS = ("array", "asarray", "empty", "eye", "full", "identity", "ones", "zeros", "linspace")
_CHANGES: dict[ModuleType, dict[str, Any]] = {
    builtins: BUILTINS,
    math: {
        name: _in_math(name, ELEMENTWISE[ufunc])
        for name, ufunc in _UFUNCS.items()
        if ufunc in ELEMENTWISE
    },
    np: {
        **{name: _making(getattr(np, name)) for name in _MAKERS},
        **{name: _on_lists(getattr(np, name)) for name in ("take", "interp", "max", "min", "mean")},
        "float64": either(np.float64, BUILTINS["float"]),
        "int64": either(np.int64, BUILTINS["int"]),
    },
    bisect: {
        name: either(getattr(bisect, name), partial(lookups.count, side=side))
        for name, side in (("bisect", "right"), ("bisect_right", "right"), ("bisect_left", "left"))
    },
}


def _module(module: ModuleType) -> ModuleType:
    copy = ModuleType(module.__name__)
    vars(copy).update(_CHANGES[module], __getattr__=partial(getattr, module))
    return copy


_BY_ID: dict[int, Any] = {id(module): _module(module) for module in (math, np, bisect)} | {
    id(getattr(module, name)): changed
    for module, changes in _CHANGES.items()
    for name, changed in changes.items()
}


def _is_table(thing: Any) -> bool:
    if type(thing) in _SEQUENCES:
        return bool(thing) and all(isinstance(v, Real) or _is_table(v) for v in thing)
    return False


def stand_in(thing: Any) -> Any:
    """For anything that the function reads. Most things stand for themselves."""
    if type(thing) is np.ndarray and thing.dtype.kind in "biuf":
        return thing.view(Indexed)
    if _is_table(thing):
        return _SEQUENCES[type(thing)](map(stand_in, thing))
    return _BY_ID.get(id(thing), thing)
