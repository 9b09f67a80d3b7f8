"""NumPy, `math` and the built-in functions, on symbols and on arrays of them."""

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np

from umlmc.sde.compiler.symbols import (
    LIBRARY,
    OPERATIONS,
    Symbol,
    UntraceableError,
    apply,
    power,
    truth,
)


def _truncated(x: Any) -> Any:
    return apply("select", x < 0, -apply("floor", -x), apply("floor", x))


def _keeping_nan(operation: str) -> Callable[[Any, Any], Any]:
    """NumPy's maximum and minimum give NaN if either side is. Python's only if the first is."""

    def either(a: Any, b: Any) -> Any:
        a, b = (a, b) if isinstance(a, Symbol) else (b, a)
        chosen = apply(operation, a, b)
        return chosen + b.graph.add("subtract", (b, b)) if isinstance(b, Symbol) else chosen

    return either


# By the name of NumPy's or SciPy's ufunc.
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: partial(apply, name) for name in (*OPERATIONS, *LIBRARY)},
    "power": power,
    "float_power": power,
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "fabs": abs,
    "maximum": _keeping_nan("larger"),
    "minimum": _keeping_nan("smaller"),
    "clip": lambda x, low, high: apply("smaller", apply("larger", x, low), high),
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "not_equal": lambda a, b: 1 - apply("equal", a, b),
    "logical_and": lambda a, b: apply("smaller", truth(a), truth(b)),
    "logical_or": lambda a, b: apply("larger", truth(a), truth(b)),
    "logical_not": lambda x: 1 - truth(x),
    "bitwise_and": lambda a, b: a & b,
    "bitwise_or": lambda a, b: a | b,
    "invert": lambda x: ~x,
    "sign": lambda x: apply("less", 0, x) - apply("less", x, 0),
    "heaviside": lambda x, tie: apply("less", 0, x) + tie * apply("equal", x, 0),
    "ceil": lambda x: -apply("floor", -x),
    "trunc": _truncated,
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "exp2": lambda x: power(2, x),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "expit": lambda x: 1 / (1 + apply("exp", -x)),
}


class SymbolArray(np.ndarray):
    """An array of objects, each a symbol or a number."""

    def __array_ufunc__(self, *arguments: Any, **keywords: Any) -> Any:
        return call_ufunc(*arguments, **keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return call_function(function, arguments, keywords)

    def astype(self, kind: Any, *_: Any, **__: Any) -> Any:  # type: ignore[override]
        if kind not in (float, np.float64, _float):
            raise UntraceableError(f"a symbol cannot become {kind}")
        return self.copy()


def as_symbolic(array: Any) -> Any:
    """An array of floats or objects as one that symbols can be put in. Anything else as it is."""
    if isinstance(array, np.ndarray) and array.dtype.kind in "fO":
        return array.astype(object).view(SymbolArray) if type(array) is np.ndarray else array
    return array


def _plain(thing: Any) -> Any:
    return np.asarray(thing, dtype=object)


def call_ufunc(ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
    out, operands = keywords.pop("out", None), [_plain(each) for each in inputs]
    keywords.pop("dtype", None)
    if keywords.pop("where", True) is not True:
        raise UntraceableError("a ufunc cannot take where=")
    if ufunc is np.matmul:
        result = np.matmul(*operands)
    else:
        # Operators on arrays come here too, already made elementwise.
        known = ufunc.types[0].startswith("O") and ufunc.ntypes == 1
        each = ufunc if known else np.frompyfunc(_ELEMENTWISE[ufunc.__name__], ufunc.nin, 1)
        if method == "reduce" and keywords.get("axis", 0) is None and operands[0].ndim:
            shape, operands = (1,) * operands[0].ndim, [operands[0].ravel()]
            result = each.reduce(operands[0])
            result = np.reshape(_plain(result), shape) if keywords.get("keepdims") else result
        else:
            result = getattr(each, method)(*operands, **keywords)
    if out is None:
        return as_symbolic(result)
    out[0][...] = result
    return out[0]


def _where(*three: Any) -> Any:
    return np.frompyfunc(partial(apply, "select"), 3, 1)(*map(_plain, three))


def _count(x: Any) -> Any:
    return (x != 0).sum()


def _norm(x: Any) -> Any:
    return apply("sqrt", (x * x).sum())


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.count_nonzero: _count,
    np.linalg.norm: _norm,
}


def call_function(function: Any, arguments: Any, keywords: Any) -> Any:
    # NumPy's own code does the rest. It is handed arrays, so that it comes back to the ufuncs.
    boxed = [as_symbolic(_plain(a)) if isinstance(a, Symbol) else a for a in arguments]
    own = _FUNCTIONS.get(function) or function._implementation
    return as_symbolic(own(*boxed, **keywords))


def _float(x: Any = 0.0) -> Any:
    return x if isinstance(x, Symbol) else float(x)


def _scalar(original: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    def either(*arguments: Any, **keywords: Any) -> Any:
        chosen = symbolic if any(isinstance(a, Symbol) for a in arguments) else original
        return chosen(*arguments, **keywords)

    return either


def _extreme(original: Callable[..., Any], operation: str) -> Callable[..., Any]:
    def either(*arguments: Any, **keywords: Any) -> Any:
        items = list(arguments[0] if len(arguments) == 1 else arguments)
        if keywords or not any(isinstance(item, Symbol) for item in items):
            return original(items, **keywords)
        return reduce(partial(apply, operation), items)

    return either


def _making(original: Callable[..., Any]) -> Callable[..., Any]:
    def make(*arguments: Any, **keywords: Any) -> Any:
        if keywords.get("dtype") in (float, _float):
            del keywords["dtype"]
            return as_symbolic(_plain(original(*arguments, **keywords)))
        return as_symbolic(original(*arguments, **keywords))

    return make


BUILTINS: dict[str, Callable[..., Any]] = {
    "max": _extreme(max, "larger"),
    "min": _extreme(min, "smaller"),
    "float": _float,
    "int": _scalar(int, lambda x: x if x.is_truth else _truncated(x)),
    "round": _scalar(round, lambda x: apply("rint", x)),
}
_IN_MATH = {
    name: _scalar(getattr(math, name), _ELEMENTWISE[ufunc])
    for name in dir(math)
    for ufunc in (name, f"arc{name[1:]}" if name[0] == "a" else {"pow": "power"}.get(name, ""))
    if ufunc in _ELEMENTWISE and name != "remainder"  # NumPy's has another sign
}
_MAKERS = ("array", "asarray", "empty", "eye", "full", "identity", "ones", "zeros")
_IN_NUMPY = {name: _making(getattr(np, name)) for name in _MAKERS} | {"float64": _float}


def _stand_in(module: ModuleType, changes: dict[str, Any]) -> ModuleType:
    copy = ModuleType(module.__name__)
    vars(copy).update(changes, __getattr__=partial(getattr, module))
    return copy


# What a traced function sees in place of each of these objects, by its id.
STAND_INS: dict[int, Any] = {
    id(math): _stand_in(math, _IN_MATH),
    id(np): _stand_in(np, _IN_NUMPY),
    **{
        id(getattr(module, name)): changed
        for module, changes in ((math, _IN_MATH), (np, _IN_NUMPY), (builtins, BUILTINS))
        for name, changed in changes.items()
    },
}
