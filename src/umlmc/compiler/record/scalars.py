"""What Python's operators and NumPy's ufuncs mean on one symbol.

Where Python's floats and NumPy's differ, the meaning is Numba's: 1/0 is infinite, a sum of single
truth values counts them, and ~ is "not".
"""

import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from umlmc.compiler.operations import OPERATIONS, digamma
from umlmc.compiler.symbols import Graph, Symbol, UntraceableError, apply, as_value, is_same, power
from umlmc.numerics.simd.routines import Routine
from umlmc.support.labels import is_pandas


class NoRuleError(UntraceableError):
    """Its message names a library's function or object."""


class Recording(Graph):
    """The graph of a user's function."""

    decide: Callable[[Symbol], bool]  # answers an `if`
    choose: Callable[[Symbol], int]  # and the index of a list
    catches = False  # has it a `try`, so that errors are part of its meaning?
    is_ambiguous = False  # has it done something on which floats and NumPy disagree?

    def fail_if(self, condition: Any, error: type[Exception]) -> None:
        """Elsewhere the result is NaN or infinite, which needs no branch."""
        if self.catches and condition:
            raise error(OUT_OF_DOMAIN)


OUT_OF_DOMAIN = "a symbol is outside the domain"


# Our values of these may differ from Python's in the last bits. They have NumPy's or SciPy's names.
INEXACT = frozenset(
    "exp exp2 expm1 log log2 log10 log1p logaddexp power float_power cbrt hypot sin cos tan "  # noqa: SIM905
    "arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh erf erfc ndtr ndtri "
    "expit logit log_expit xlogy xlog1py gamma gammaln".split()
)
_POW = Routine("numpy", "power", "pow")
_SATURATING = frozenset({"tanh", "erf", "erfc", "ndtr", "expit", "expm1"})
_PSI = Routine("scipy.special", "psi")
_ONE_OPERATION = (0.0, 1.0, 2.0, 0.5, -1.0)  # exponents of powers that we round correctly


def either(fast: Any, exact: Any) -> Any:
    """Two ways to one value. The second is taken if a discontinuous operation reads it."""
    graph = next((each.graph for each in (fast, exact) if isinstance(each, Symbol)), None)
    if not isinstance(graph, Recording) or is_same(fast, exact):
        return fast
    return graph.add("either", (fast, exact))


def by_routine(routine: Routine, *arguments: Any) -> Any:
    """Its function by our rule, with a note of the routine that Python would call."""
    values = [as_value(each) for each in arguments]
    if not any(isinstance(each, Symbol) for each in values):
        return routine.of_numbers(*arguments)
    ours = ELEMENTWISE[routine.name](*values)
    if routine.name == "power" and any(is_same(values[1], each) for each in _ONE_OPERATION):
        return ours
    constants = tuple(k for k, each in enumerate(values) if not isinstance(each, Symbol))
    # A whole power is round only if its base is, and many paths may sit where a function is flat.
    is_whole_power = routine.name == "power" and 1 in constants and values[1] % 1 == 0
    tests_result = not (is_whole_power or routine.name in _SATURATING)
    routine = routine._replace(constants=constants, tests_result=tests_result)
    return apply("routine", ours, *values, label=routine) if isinstance(ours, Symbol) else ours


def from_numpy(thing: Any) -> Any:
    """A symbol that stands for one of NumPy's floats. Anything else stays as it is."""
    if not isinstance(thing, Number):
        return thing
    return type(thing)(thing.graph, thing.index, thing.is_truth, True)


def inheriting(result: Any, *operands: Any) -> Any:
    """Arithmetic gives one of NumPy's floats if any operand is one."""
    for each in operands:
        if each.is_numpys if isinstance(each, Number) else isinstance(each, np.generic):
            return from_numpy(result)
    return result


def is_truth(thing: Any) -> bool:
    return isinstance(thing, bool | np.bool_) or (isinstance(thing, Number) and thing.is_truth)


def flagged(value: Any) -> Any:
    """For a value that is 0 or 1."""
    return type(value)(value.graph, value.index, True) if isinstance(value, Number) else bool(value)


def truth(value: Any) -> Any:
    return value if is_truth(value) else flagged(1 - apply("equal", value, 0))


def _negated(value: Any) -> Any:
    return flagged(apply("subtract", 1, value))


def _logical(operation: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: flagged(apply(operation, truth(a), truth(b)))


def _bitwise(logical: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*operands: Any) -> Any:
        if not all(map(is_truth, operands)):
            raise UntraceableError("&, |, ^ and ~ need truth values")
        return logical(*operands)

    return checked


def _compared(operation: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: flagged(apply(operation, a, b))


def _keeping_truth(operation: str) -> Callable[[Any, Any], Any]:
    def keeping(a: Any, b: Any) -> Any:
        result = apply(operation, a, b)
        return flagged(result) if is_truth(a) and is_truth(b) else result

    return keeping


def _is_nan(x: Any) -> Any:
    return _negated(apply("less_equal", -math.inf, x))


def _log_add_exp(a: Any, b: Any) -> Any:
    gap = apply("select", apply("less", abs(a - b), math.inf), abs(a - b), math.inf)
    return apply("maximum", a, b) + apply("log1p", apply("exp", -gap))


def _ignoring_nan(operation: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: apply("select", _is_nan(a), b, apply(operation, a, b))


def _unless_zero(a: Any, logarithm: Any, operand: Any) -> Any:
    return apply("select", a, a * logarithm, apply("select", _is_nan(operand), math.nan, 0.0))


def _fmod(a: Any, b: Any) -> Any:
    return apply("sign", a) * apply("remainder", abs(a), abs(b))


_less, _at_most, _equal = map(_compared, ("less", "less_equal", "equal"))
_both, _either = _logical("smaller"), _logical("larger")
# By the name of NumPy's or SciPy's ufunc.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: partial(apply, name) for name in OPERATIONS},
    **{name: _keeping_truth(name) for name in ("multiply", "maximum", "minimum")},
    "absolute": lambda x: x if is_truth(x) else apply("absolute", x),
    "power": power,
    "float_power": power,
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "reciprocal": partial(apply, "divide", 1),
    "fabs": abs,
    "fmax": _ignoring_nan("larger"),
    "fmin": _ignoring_nan("smaller"),
    "fmod": _fmod,
    "clip": lambda x, low, high: apply("minimum", apply("maximum", x, low), high),
    "less": _less,
    "less_equal": _at_most,
    "equal": _equal,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: _at_most(b, a),
    "not_equal": lambda a, b: _negated(_equal(a, b)),
    "isnan": _is_nan,
    "isinf": lambda x: _at_most(math.inf, abs(x)),
    "isfinite": lambda x: _less(abs(x), math.inf),
    "logical_and": _both,
    "logical_or": _either,
    "logical_xor": lambda a, b: _negated(_equal(truth(a), truth(b))),
    "logical_not": lambda x: _negated(truth(x)),
    "bitwise_and": _bitwise(_both),
    "bitwise_or": _bitwise(_either),
    "bitwise_xor": _bitwise(lambda a, b: _negated(_equal(a, b))),
    "invert": _bitwise(_negated),
    "heaviside": lambda x, tie: apply("select", _equal(x, 0), tie, 0.5 + 0.5 * apply("sign", x)),
    "copysign": lambda x, y: apply("select", apply("signbit", y), -abs(x), abs(x)),
    "signbit": lambda x: flagged(apply("signbit", x)),
    "ceil": lambda x: -apply("floor", -x),
    "cbrt": lambda x: apply("sign", x) * power(abs(x), 1 / 3),
    "exp2": lambda x: power(2, x),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "logaddexp": _log_add_exp,
    "radians": lambda x: x * (math.pi / 180),
    "deg2rad": lambda x: x * (math.pi / 180),
    "degrees": lambda x: x * (180 / math.pi),
    "rad2deg": lambda x: x * (180 / math.pi),
    "psi": lambda x: digamma(apply, x) if isinstance(x, Symbol) else _PSI.of_numbers(x),
    "expit": lambda x: 1 / (1 + apply("exp", -x)),
    "logit": lambda x: apply("log", apply("divide", x, 1 - x)),
    "xlogy": lambda a, b: _unless_zero(a, apply("log", b), b),
    "xlog1py": lambda a, b: _unless_zero(a, apply("log1p", b), b),
    "log_expit": lambda x: -_log_add_exp(0.0, -x),
}


class Number(Symbol):
    """A symbol in a user's hands."""

    __slots__ = ("is_numpys", "is_truth")
    graph: Recording

    def __init__(
        self, graph: Graph, index: int, is_truth: bool = False, is_numpys: bool = False
    ) -> None:
        """`is_numpys` if it stands for one of NumPy's floats, which `round` treats differently."""
        self.graph, self.index = graph, index  # type: ignore[assignment]
        self.is_truth, self.is_numpys = is_truth, is_numpys

    def operate(self, operation: str, a: Any, b: Any) -> Any:
        if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) or is_pandas(b):
            return getattr(np, operation)(a, b)
        if isinstance(a, list | tuple) or isinstance(b, list | tuple):
            raise UntraceableError("a symbol cannot be combined with a list; use an array")
        if operation in ("divide", "remainder", "floor_divide"):
            self.graph.fail_if(self.graph.catches and _equal(b, 0), ZeroDivisionError)
        if operation in ("add", "subtract") and is_truth(a) and is_truth(b):
            self.graph.is_ambiguous = True
        if operation == "multiply":  # a product of truth values is one only in an array
            result = apply(operation, a, b)
        else:
            result = (
                by_routine(_POW, a, b) if operation == "power" else ELEMENTWISE[operation](a, b)
            )
        return inheriting(result, a, b)

    def __neg__(self) -> Any:
        return inheriting(super().__neg__(), self)

    def __abs__(self) -> Any:
        return inheriting(super().__abs__(), self)

    def __bool__(self) -> bool:
        return self.graph.decide(self)

    def __index__(self) -> int:
        return int(bool(self)) if self.is_truth else self.graph.choose(self)

    def __float__(self) -> float:
        """Or Python would fall back on `__index__`."""
        raise UntraceableError("a symbol has no value")

    __int__ = __complex__ = __float__

    def __ne__(self, other: Any) -> Any:
        return self.operate("not_equal", self, other)

    def __and__(self, other: Any) -> Any:
        return self.operate("bitwise_and", self, other)

    def __or__(self, other: Any) -> Any:
        return self.operate("bitwise_or", self, other)

    def __xor__(self, other: Any) -> Any:
        return self.operate("bitwise_xor", self, other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> Any:
        self.graph.is_ambiguous = True
        return ELEMENTWISE["invert"](self)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __round__(self, digits: int | None = None) -> Any:
        """NumPy rounds 2.675·100, which is 267.5. Python sees that 2.675 is a little less."""
        if digits is None:
            return apply("rint", self)
        if self.is_numpys or digits <= 0:
            return inheriting(rounded(self, digits), self)
        return apply("rint_product", self, 10.0**digits) / 10.0**digits

    def __floor__(self) -> Any:
        return apply("floor", self)

    def __ceil__(self) -> Any:
        return ELEMENTWISE["ceil"](self)

    @property
    def real(self) -> "Number":
        return self

    def item(self) -> "Number":
        return type(self)(self.graph, self.index, self.is_truth)

    def astype(self, kind: Any) -> Any:
        return converted(self, kind)


numbers.Real.register(Number)  # for np.isscalar, and for a user's own checks


def rounded(value: Any, digits: int) -> Any:
    """As `np.round`."""
    scale = 10.0 ** abs(digits)
    if digits < 0:
        return apply("rint", value / scale) * scale
    return apply("rint", value * scale) / scale


def converted(value: Any, kind: Any) -> Any:
    """As an entry of an array of this dtype."""
    dtype = np.dtype(kind)
    if dtype == np.bool_:
        return truth(value)
    if dtype in (np.float64, object) or (dtype == np.int64 and is_truth(value)):
        return apply("add", value, 0.0)
    if dtype in (np.int64, np.int32):
        return apply("trunc", value) if isinstance(value, Symbol) else int(value)
    raise UntraceableError(f"a symbol cannot become {dtype}")
