"""What a function sees as it is traced, for `math`, NumPy, SciPy, the built-ins and its tables."""

import bisect
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, reduce
from numbers import Real
from types import BuiltinMethodType, MethodType, ModuleType
from typing import Any

import numpy as np

from umlmc.compiler.record import laws, lookups, splines
from umlmc.compiler.record.arrays import (
    Indexed,
    as_symbolic,
    boxed,
    concrete,
    each,
    has_symbols,
    on_numbers,
)
from umlmc.compiler.record.labelled import by_position
from umlmc.compiler.record.routines import RULES
from umlmc.compiler.record.scalars import (
    ELEMENTWISE,
    INEXACT,
    NoRuleError,
    Number,
    by_routine,
    converted,
    either,
    inheriting,
    is_truth,
)
from umlmc.compiler.symbols import Symbol, TooLongError, apply, as_value
from umlmc.numerics.simd.routines import Routine

_LARGEST_EXPONENT = math.log(np.finfo(float).max)
# Where `math` raises, and what.
_ERRORS: dict[str, tuple[Callable[[Any], Any], type[Exception]]] = {
    **dict.fromkeys(("log", "log2", "log10"), (lambda x: x <= 0, ValueError)),
    **dict.fromkeys(("asin", "acos"), (lambda x: abs(x) > 1, ValueError)),
    **dict.fromkeys(("exp", "expm1"), (lambda x: x > _LARGEST_EXPONENT, OverflowError)),
    **dict.fromkeys(("gamma", "lgamma"), (lambda x: (x <= 0) & (x % 1 == 0), ValueError)),
    "sqrt": (lambda x: x < 0, ValueError),
    "log1p": (lambda x: x <= -1, ValueError),
    "acosh": (lambda x: x < 1, ValueError),
    "atanh": (lambda x: abs(x) >= 1, ValueError),
}


def _either(original: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    """`symbolic` is called only if some argument holds a symbol."""

    def chosen(*arguments: Any, **keywords: Any) -> Any:
        is_symbolic = has_symbols([*arguments, *keywords.values()])
        return (symbolic if is_symbolic else original)(*arguments, **keywords)

    return chosen


def _single(thing: Any) -> Any:
    """What SciPy returns for one number is often an array of one."""
    return thing.item() if isinstance(thing, np.ndarray) and thing.size == 1 else thing


def _in_math(name: str, ufunc: str) -> Callable[..., Any]:
    routine = Routine("numpy" if hasattr(np, ufunc) else "scipy.special", ufunc, name)
    rule = partial(by_routine, routine) if ufunc in INEXACT else ELEMENTWISE[ufunc]

    def symbolic(*arguments: Any) -> Any:
        x, *others = map(_single, arguments)
        graph = next(each.graph for each in (x, *others) if isinstance(each, Number))
        if graph.catches and name in _ERRORS:
            graph.fail_if(_ERRORS[name][0](x), _ERRORS[name][1])
        if graph.catches and name == "pow":
            graph.fail_if(x < 0 and others[0] % 1 != 0, ValueError)
        if name == "log" and others:
            return rule(x) / rule(*others)
        if name == "hypot" and not others:
            return abs(x)
        return reduce(rule, others, x) if others else rule(x)

    return _either(getattr(math, name), symbolic)


def _extreme(original: Callable[..., Any], operation: str) -> Callable[..., Any]:
    def extreme(*arguments: Any, **keywords: Any) -> Any:
        items = list(by_position(arguments[0]) if len(arguments) == 1 else arguments)
        if keywords or not any(isinstance(item, Symbol) for item in items):
            return original(items, **keywords)
        return inheriting(reduce(partial(apply, operation), items), *items)

    return extreme


def _fsum(terms: Any) -> Any:
    """The exact way keeps what each addition loses, by Knuth's two-sum."""
    values = [as_value(term) for term in by_position(terms)]
    if not has_symbols(values):
        return math.fsum(values)  # type: ignore[arg-type]
    total: Any = 0.0
    lost: Any = 0.0
    for value in values:
        before, total = total, total + value
        added = total - before
        lost = lost + ((before - (total - added)) + (value - added))
    return either(total, apply("select", ELEMENTWISE["isnan"](lost), total, total + lost))


def _factorial(n: Any) -> Any:
    return apply("rint", _in_math("gamma", "gamma")(n + 1))


def _comb(n: Any, k: Any) -> Any:
    """If k > n, a pole of the gamma function makes it 0."""
    whole, taken, left = (apply("gammaln", each + 1) for each in (n, k, n - k))
    return apply("rint", apply("exp", whole - taken - left))


def _distance(p: Any, q: Any) -> Any:
    return _in_math("hypot", "hypot")(*(a - b for a, b in zip(p, q, strict=True)))


def _is_close(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    gap, allowed = abs(a - b), apply("larger", rel_tol * apply("larger", abs(a), abs(b)), abs_tol)
    return ELEMENTWISE["equal"](a, b) | ((gap <= allowed) & (gap < math.inf))


class _Kind:
    """For `float` and its like, which convert, name a dtype, and are asked about by isinstance."""

    def __init__(self, kind: type) -> None:
        self._kind, self.dtype = kind, np.dtype(kind)

    def __call__(self, *arguments: Any) -> Any:
        if has_symbols(arguments):
            return inheriting(converted(_single(*arguments), self.dtype), self._kind(0))
        return self._kind(*concrete(arguments))

    def __instancecheck__(self, thing: Any) -> bool:
        return self._kind is float if isinstance(thing, Symbol) else isinstance(thing, self._kind)


def _making(original: Callable[..., Any]) -> Callable[..., Any]:
    """Its arrays of floats can take symbols."""

    def make(*arguments: Any, **keywords: Any) -> Any:
        if len(arguments) == 2 and isinstance(kind := arguments[1], _Kind):
            arguments, keywords["dtype"] = arguments[:1], kind
        dtype = keywords.get("dtype")
        if dtype is None or not has_symbols(arguments):
            return as_symbolic(original(*arguments, **keywords))
        made = original(*arguments, **keywords | {"dtype": object})
        return boxed(each(partial(converted, kind=dtype), made))

    return make


def _as_array(thing: Any) -> Any:
    """NumPy looks for symbols only in arrays, and not in lists. A ragged one stays as it is."""
    if not (isinstance(thing, list | tuple) and has_symbols(thing)):
        return thing
    is_regular = len({np.shape(part) for part in thing}) == 1
    return boxed(thing) if is_regular else [_as_array(part) for part in thing]


class _FromLibrary:
    """A function or an object of NumPy's or SciPy's. What it gives has stand-ins too."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._original, name)
        if callable(found) and not isinstance(found, type) and not _is_scipys(found):
            return partial(self.call, name)
        return stand_in(found)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.call("__call__", *arguments, **keywords)

    def call(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        owner = self._original
        function = owner if method == "__call__" else getattr(owner, method)
        arguments = tuple(a._original if isinstance(a, _FromLibrary) else a for a in arguments)
        if _takes_a_table(owner):
            arguments = tuple(map(by_position, arguments))
            keywords = {name: by_position(value) for name, value in keywords.items()}
        if _is_numpys(owner):
            keywords = {name: _as_array(value) for name, value in keywords.items()}
            return stand_in(function(*map(_as_array, arguments), **keywords))
        if not has_symbols([*arguments, *keywords.values()]):
            return stand_in(on_numbers(function, arguments, keywords))
        names = [f"{kind.__name__}.{method}" for kind in type(owner).__mro__]
        if name := next((name for name in names if name in _OF_SCIPY), None):
            return _OF_SCIPY[name](owner, *arguments, **keywords)
        try:
            rule = _OF_SCIPY.get(getattr(function, "__name__", ""), function)
            return as_symbolic(rule(*arguments, **keywords))
        except (NoRuleError, TooLongError):
            raise
        except Exception as error:  # it needs the value of a symbol, in whatever way
            raise NoRuleError(_name_of(owner, method)) from error


def _name_of(owner: Any, method: str) -> str:
    package = ".".join(owner.__module__.split(".")[:2])
    family = getattr(getattr(owner, "dist", owner), "name", None)
    name = family or getattr(owner, "__name__", type(owner).__name__)
    if isinstance(owner, type):
        return f"{package}.{name} on values that vary"
    return f"{package}.{name}" if method == "__call__" else f"{package}.{name}.{method}"


def _takes_a_table(thing: Any) -> bool:
    """Whether its arrays are the columns of a table, whose rows need no labels."""
    is_numpys = any(thing is each for each in (np.interp, np.searchsorted, np.digitize))
    return is_numpys or str(getattr(thing, "__module__", "")).startswith("scipy.interpolate")


def _is_numpys(thing: Any) -> bool:
    """Whether it is a ufunc, or a function that hands over to `__array_function__`."""
    return isinstance(thing, np.ufunc | type(np.sum)) and thing is not np.block


def _is_scipys(thing: Any) -> bool:
    """Any function, but only the objects of two packages: the rest may have operators."""
    module = type(thing).__module__
    if module.startswith(("scipy.interpolate", "scipy.stats")):
        return not isinstance(thing, tuple) and not hasattr(thing, "__self__")
    if hasattr(thing, "__self__") or not callable(thing):
        return False
    return str(getattr(thing, "__module__", "")).startswith("scipy.")


def _item(self: Any, index: Any) -> Any:
    if isinstance(index, Symbol) and not is_truth(index):
        with suppress(ValueError):  # rows of different lengths are tried one by one
            return np.array(self).view(Indexed)[index]
    return (list if isinstance(self, list) else tuple).__getitem__(self, index)


class _Keyed(dict[Any, Any]):
    """A dict from numbers to numbers."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, Symbol):
            return super().__getitem__(key)
        found: Any = math.nan
        for own, value in self.items():
            found = apply("select", apply("equal", key, own), value, found)
        return found


_OF_SCIPY = splines.RULES | laws.RULES
_SEQUENCES = {kind: type(kind.__name__, (kind,), {"__getitem__": _item}) for kind in (list, tuple)}
BUILTINS: dict[str, Callable[..., Any]] = {
    "max": _extreme(max, "larger"),
    "min": _extreme(min, "smaller"),
    "sum": lambda terms, /, start=0: sum(by_position(terms), start),
    "float": _Kind(float),
    "int": _Kind(int),
    "__import__": lambda *arguments: stand_in(__import__(*arguments)),
}
_UFUNCS = {name: f"arc{name[1:]}" if name[0] == "a" else name for name in dir(math)}
# NumPy's remainder has another sign.
_UFUNCS |= {"pow": "power", "lgamma": "gammaln", "remainder": ""}
_MAKERS = (
    "array asarray empty eye full identity ones zeros linspace arange copy "  # noqa: SIM905
    "empty_like full_like ones_like zeros_like".split()
)
_CHANGED: dict[Any, Any] = {
    **{kind: BUILTINS[kind.__name__] for kind in (max, min, float, int)},
    **{kind: _Kind(kind) for kind in (np.float64, np.int64)},
    **{
        getattr(math, name): _in_math(name, ufunc)
        for name, ufunc in _UFUNCS.items()
        if ufunc in ELEMENTWISE
    },
    math.fsum: _fsum,
    math.factorial: _either(math.factorial, _factorial),
    math.comb: _either(math.comb, _comb),
    math.dist: _either(math.dist, _distance),
    math.isclose: _either(math.isclose, _is_close),
    **{getattr(np, name): _making(getattr(np, name)) for name in _MAKERS},
    np.take: _either(np.take, RULES[np.take]),  # its indices are not among what NumPy looks at
    bisect.bisect_right: _either(bisect.bisect_right, partial(lookups.count, side="right")),
    bisect.bisect_left: _either(bisect.bisect_left, partial(lookups.count, side="left")),
}
_BY_ID = {id(original): changed for original, changed in _CHANGED.items()}


@cache
def _module(module: ModuleType) -> ModuleType:
    copy = ModuleType(module.__name__)
    vars(copy)["__getattr__"] = lambda name: stand_in(getattr(module, name))
    return copy


def _is_table(thing: Any) -> bool:
    if type(thing) in _SEQUENCES:
        return bool(thing) and all(isinstance(v, Real) or _is_table(v) for v in thing)
    return False


def stand_in(thing: Any) -> Any:
    """For anything that the function reads. Most things stand for themselves."""
    if isinstance(thing, float | int | Symbol | Indexed):
        return thing
    if type(thing) is np.ndarray:
        return thing.view(Indexed) if thing.dtype.kind in "biuf" else as_symbolic(thing)
    if id(thing) in _BY_ID:
        return _BY_ID[id(thing)]
    if isinstance(thing, ModuleType):
        is_known = thing.__name__.partition(".")[0] in ("math", "bisect", "numpy", "scipy")
        return _module(thing) if is_known else thing
    if _is_table(thing):
        return _SEQUENCES[type(thing)](map(stand_in, thing))
    if type(thing) is dict and _is_table([*thing, *thing.values()]):
        return _Keyed(thing)
    if _is_numpys(thing) or _is_scipys(thing):
        return _FromLibrary(thing)
    if isinstance(thing, MethodType | BuiltinMethodType):
        owner = thing.__self__
        if _is_numpys(owner) or _is_scipys(owner):
            return partial(_FromLibrary(owner).call, thing.__name__)
    return thing
