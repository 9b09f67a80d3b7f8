"""A user's function in a form that kernels can run, and that is seen to agree with the Python."""

import inspect
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde.compiler.arrays import as_symbolic
from umlmc.sde.compiler.evaluation import evaluator
from umlmc.sde.compiler.jitting import MOST_IN_A_TUPLE, Jitted, Signature, reason, unused_arguments
from umlmc.sde.compiler.rebinding import RandomnessError, frozen
from umlmc.sde.compiler.symbols import COMPARISONS, Program, Symbol, Value
from umlmc.sde.compiler.tracing import trace

_JUMPING = {*COMPARISONS, "floor", "rint", "remainder", "floor_divide", "arctan2"}
_KINKED = {*_JUMPING, "larger", "smaller", "absolute"}
_PARTIAL = {"sqrt", "log", "log1p", "power", "arcsin", "arccos", "arccosh", "arctanh", "call"}


class Function(ABC):
    """It takes a flat list of inputs, as `signature` orders them, and gives a flat list."""

    signature: Signature
    shape: tuple[int, ...]
    may_jump = may_kink = may_fail = True

    @abstractmethod
    def __call__(self, inputs: Sequence[Value]) -> list[Value]:
        """On symbols. Inputs beyond those of the signature are ignored."""

    @abstractmethod
    def evaluate(self, points: Floats) -> Floats:
        """From (inputs, n) to (outputs, n)."""

    @abstractmethod
    def reads(self) -> list[frozenset[int]]:
        """The inputs on which each output may depend."""


class _Traced(Function):
    def __init__(self, program: Program, signature: Signature, shape: tuple[int, ...]) -> None:
        self.program, self.signature, self.shape = program, signature, shape
        used = {node.operation for node in program.nodes}
        self.may_jump, self.may_kink = bool(used & _JUMPING), bool(used & _KINKED)
        self.may_fail = bool(used & _PARTIAL)

    def __call__(self, inputs: Sequence[Value]) -> list[Value]:
        return self.program.replay(inputs)

    @cached_property
    def _evaluator(self) -> Callable[[Floats], Floats]:
        return evaluator(self.program)

    def evaluate(self, points: Floats) -> Floats:
        return self._evaluator(points)

    def reads(self) -> list[frozenset[int]]:
        return self.program.reads()


class _Opaque(Function):
    def __init__(self, python: "Python", as_tuple: bool, deep: bool) -> None:
        self.signature, self.shape = python.signature, python.shape
        self._recipe = (python, as_tuple, deep)
        function = python.function if deep else python.original
        self._jitted = Jitted(function, self.signature, self.shape, as_tuple, deep)
        groups = [group for group in self.signature.split(range(self.signature.inputs)) if group]
        unused = unused_arguments(python.function, len(groups))
        self._read = frozenset(k for g, no in zip(groups, unused, strict=True) if not no for k in g)

    def __reduce__(self) -> tuple[Any, ...]:
        return _compiled_again, self._recipe

    def __call__(self, inputs: Sequence[Value]) -> list[Value]:
        operands = [inputs[k] if k in self._read else 0.0 for k in range(self.signature.inputs)]
        graph = next((value.graph for value in operands if isinstance(value, Symbol)), None)
        if graph is None:
            return list(self.evaluate(np.array(operands)[:, None])[:, 0].tolist())
        call = graph.add("call", operands, self._jitted)
        return [graph.add("item", (call,), k) for k in range(math.prod(self.shape))]

    def evaluate(self, points: Floats) -> Floats:
        out = np.empty((math.prod(self.shape), points.shape[1]))
        self._jitted.kernel(np.ascontiguousarray(points), 0.0, np.empty(0), out)
        return out

    def reads(self) -> list[frozenset[int]]:
        return [self._read] * math.prod(self.shape)


def _compiled_again(python: "Python", as_tuple: bool, deep: bool) -> Function:
    """In another process, whose result must still be what the Python gave in the first."""
    function = _Opaque(python, as_tuple, deep)
    if mismatch := python.mismatch(function):
        raise ValueError(f"{mismatch} on a worker. It may read something that differs there")
    return function


def _takes_parameters(function: Any, count: int) -> bool:
    """Whether it wants one more argument than `count`. A default is left to stand."""
    try:
        signature = inspect.signature(function)
        signature.bind(*range(count))
    except TypeError:
        return True
    except ValueError:  # a built-in function
        return False
    return any(each.kind is each.VAR_POSITIONAL for each in signature.parameters.values())


class Python:
    """A user's function as it is now. What it reads is copied, so later changes do not count."""

    def __init__(self, name: str, function: Any, signature: Signature, start: Floats) -> None:
        """`start` has the inputs at which it is first called, for its shape."""
        letters = [*("t" if signature.timed else ""), "x", *("p" if signature.parameters else "")]
        self.name, self._call = name, f"{name}({', '.join(letters)})"
        if not callable(function):
            raise ValueError(f"{name} must be a function {self._call}, not {function!r}")
        self.original = function
        try:
            self.function = frozen(function)
        except RandomnessError:
            raise self._random() from None
        if isinstance(function, np.ufunc) or not _takes_parameters(function, 1 + signature.timed):
            signature = signature._replace(parameters=())
        self.signature = signature
        try:
            returned = self._on(start)
            value = np.asarray(returned)
        except Exception as error:
            raise ValueError(
                f"{self._call} failed at x0: {type(error).__name__}: {error}"
            ) from error
        if value.dtype.kind not in "biuf":
            raise ValueError(f"{self._call} must return real numbers, not {returned!r}")
        self.shape, self.at_start = value.shape, value.astype(float)

    def _random(self) -> ValueError:
        return ValueError(
            f"{self.name} draws random numbers of its own (from np.random, say), so rng could not "
            "fix the result, and the levels would not share them. Take them from a row of the "
            "state, or simulate in NumPy with umlmc.Approximations"
        )

    @cached_property
    def _holder(self) -> Any:
        return self.signature.holder()

    def _arguments(self, inputs: Sequence[Any], symbolic: bool = False) -> list[Any]:
        time, state, parameters = self.signature.split(inputs[: self.signature.inputs])
        x = np.array(state, dtype=object if symbolic else float).reshape(self.signature.state)
        x = (as_symbolic(x) if symbolic else x) if self.signature.state else state[0]
        return [*time, x, *([self._holder(*parameters)] if len(parameters) else [])]

    def _on(self, point: Floats) -> Any:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return self.function(*self._arguments(point.tolist()))

    def _value(self, point: Floats) -> Floats:
        try:
            value = np.asarray(self._on(point))
        except Exception:  # no path need ever come here
            value = np.array(None)
        real = value.dtype.kind in "biuf" and value.shape == self.shape
        return value.astype(float).ravel() if real else np.full(math.prod(self.shape), np.nan)

    def mismatch(self, function: Function) -> str:
        """Where `function` differs from the Python by more than rounding, if it does."""
        points, wanted = self._points, self._values
        found = function.evaluate(points)
        if found.shape != wanted.shape:
            return f"{self.name} has {len(wanted)} outputs in Python, but {len(found)} compiled"
        usual = np.sort(np.abs(wanted), axis=1)[:, 3 * wanted.shape[1] // 4, None]
        with np.errstate(all="ignore"):
            # An ill-conditioned function is allowed what rounding its inputs would do.
            nearby = (function.evaluate(points * (1 + k * 2.0**-50)) for k in (1, -1))
            slack = 1e-7 * (np.abs(wanted) + usual) + sum(
                np.nan_to_num(np.abs(v - found)) for v in nearby
            )
            wrong = ~(np.abs(found - wanted) <= slack + 1e-300)
        if not wrong.any():
            return ""
        output, column = np.argwhere(wrong)[0]
        with np.printoptions(threshold=8, precision=6):
            where = ", ".join(map(str, self._arguments(points[:, column].tolist())))
        values = f"{wanted[output, column]:.12g} in Python, but {found[output, column]:.12g}"
        return f"{self.name}({where}){f'[{output}]' * bool(self.shape)} is {values} compiled"

    def translate(self, points: Floats) -> Function:
        """The fastest form that gives the Python's values at `points`, which are (inputs, n)."""
        points = points[: self.signature.inputs]
        values, again = (np.array([*map(self._value, points.T)]).T for _ in range(2))
        if not np.array_equal(values, again, equal_nan=True):
            raise self._random()
        usable = np.isfinite(values).all(axis=0)
        if not usable.any():
            raise ValueError(f"{self._call} is not finite at x0, or anywhere near it")
        self._points, self._values = points[:, usable], values[:, usable]

        mismatches, errors = [], []
        try:
            program = trace(
                self.function, self.signature.inputs, partial(self._arguments, symbolic=True)
            )
        except Exception:  # it needs the value of a symbol, in whatever way
            pass
        else:
            function: Function = _Traced(program, self.signature, self.shape)
            if not (mismatch := self.mismatch(function)):
                return function
            mismatches.append(mismatch)
        state = self.signature.state
        tuples = [True] * (len(state) < 2 and sum(state) <= MOST_IN_A_TUPLE) + [False] * bool(state)
        for deep, as_tuple in product((True, False), tuples):
            try:
                function = _Opaque(self, as_tuple, deep)
                if not (mismatch := self.mismatch(function)):
                    return function
                mismatches.append(mismatch)
            except Exception as error:  # Numba's errors have no common base
                errors.append(error)
        if mismatches:
            raise ValueError(
                f"{mismatches[-1]}. Write it with floats (2.0**-n, and not 2**-n), and with no "
                "sums of truth values; or simulate in NumPy with umlmc.Approximations"
            )
        failure = errors[len(tuples) - 1]
        label = getattr(self.original, "__name__", type(self.original).__name__)
        raise ValueError(
            f"Numba cannot compile {self.name} ({label}): {reason(failure)}. Use only numbers, "
            "arrays, math and NumPy in it; or simulate in NumPy with umlmc.Approximations"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_holder"}


def points_around(
    start: Floats, spread: Floats, horizon: float | None, parameters: Floats
) -> Floats:
    """Inputs to compare at: states near `start` and far from it, and times up to any `horizon`."""
    rng, size = np.random.default_rng(0), 48
    scales = np.stack([spread, np.abs(start) + (start == 0)], axis=1)[:, np.arange(size) % 2]
    reach = np.repeat([1e-3, 0.1, 0.5, 1.0, 2.0, 8.0], size // 6)
    states = start[:, None] + scales * reach * rng.standard_normal((len(start), size))
    times = np.empty((0, size)) if horizon is None else horizon * rng.random((1, size))
    return np.vstack([times, states, np.repeat(parameters[:, None], size, axis=1)])
