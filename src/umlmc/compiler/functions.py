"""A user's function in a form that kernels can run, and that is seen to agree with the Python."""

import inspect
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.emit.jitting import MOST_IN_A_TUPLE, Jitted, Signature, reason, unused_arguments
from umlmc.compiler.holders import Holder
from umlmc.compiler.rebinding import RandomnessError, frozen, is_from_library
from umlmc.compiler.record.arrays import boxed
from umlmc.compiler.record.branches import TooManyBranchesError
from umlmc.compiler.record.labelled import LabelsError
from umlmc.compiler.record.scalars import NoRuleError
from umlmc.compiler.record.tracing import Trace, trace
from umlmc.compiler.symbols import Graph, Program, TooLongError, Value, called
from umlmc.numerics.jit import Floats

_OTHER_WAY = "or simulate in NumPy with umlmc.Approximations"


class _KeysError(ValueError):
    pass


class Function:
    """It takes a flat list of inputs, as `signature` orders them, and gives a flat list."""

    labels: tuple[str, ...] = ()  # of the outputs, if the Python returned a dict

    def __init__(self, program: Program, signature: Signature, shape: tuple[int, ...]) -> None:
        self.program, self.signature, self.shape = program, signature, shape

    def __call__(self, inputs: Sequence[Value]) -> list[Value]:
        """On symbols. Inputs beyond those of the signature are ignored."""
        return self.program.replay(inputs)

    @cached_property
    def _evaluator(self) -> Callable[[Floats], Floats]:
        return evaluator(self.program)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_evaluator"}

    def evaluate(self, points: Floats) -> Floats:
        """From (inputs, n) to (outputs, n)."""
        return self._evaluator(points)

    def reads(self) -> list[frozenset[int]]:
        """The inputs on which each output may depend."""
        return self.program.reads()

    def broadcast(self, shape: tuple[int, ...]) -> "Function":
        """With this shape. It must have as many outputs, or one that serves for all."""
        shaped = object.__new__(type(self))
        vars(shaped).update(self.__getstate__())
        outputs = np.resize(self.program.outputs, math.prod(shape)).tolist()
        shaped.program, shaped.shape = self.program._replace(outputs=tuple(outputs)), shape
        return shaped


class _Opaque(Function):
    """Its program is one call of what Numba made."""

    def __init__(self, python: "Python", as_tuple: bool, deep: bool) -> None:
        signature, self._recipe = python.signature, (python, as_tuple, deep)
        function = python.function if deep else python.original
        places = [f"[{key!r}]" + "".join(f"[{k}]" for k in place) for key, place in python.places]
        jitted, graph = Jitted(function, signature, python.shape, as_tuple, deep, places), Graph()
        groups = [group for group in signature.split(range(signature.inputs)) if group]
        operands: list[Value] = []
        for group, unused in zip(
            groups, unused_arguments(python.function, len(groups)), strict=True
        ):
            operands += [0.0] * len(group) if unused else graph.inputs("x", group)
        super().__init__(graph.program(called(jitted, operands)), signature, python.shape)
        self.labels = python.labels

    def __reduce__(self) -> tuple[Any, ...]:
        _ = self._recipe[0].swapped_values  # as they are here
        return _compiled_again, (*self._recipe, self.shape)


def _compiled_again(
    python: "Python", as_tuple: bool, deep: bool, shape: tuple[int, ...]
) -> Function:
    """In another process, whose result must still be what the Python gave in the first."""
    function = _Opaque(python, as_tuple, deep)
    if mismatch := python.mismatch(function):
        raise ValueError(f"{mismatch} on a worker. It may read something that differs there")
    return function.broadcast(shape)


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


def _differ(function: Function, points: Floats, wanted: Floats) -> Any:
    """Where its values are not those `wanted`, by more than rounding."""
    found = function.evaluate(points)
    usual = np.sort(np.nan_to_num(np.abs(wanted)), axis=1)[:, 3 * wanted.shape[1] // 4, None]
    with np.errstate(all="ignore"):
        # An ill-conditioned function is allowed what rounding its inputs would do.
        nearby = (function.evaluate(points * (1 + k * 2.0**-50)) for k in (1, -1))
        slack = 1e-7 * (np.abs(wanted) + usual) + sum(np.nan_to_num(abs(v - found)) for v in nearby)
        is_close = (np.abs(found - wanted) <= slack + 1e-300) & np.isfinite(wanted)
        return ~(is_close | (found == wanted))


class Python:
    """A user's function as it is now. What it reads is copied, so later changes do not count."""

    def __init__(
        self,
        name: str,
        function: Any,
        signature: Signature,
        start: Floats,
        is_compared: bool = False,
    ) -> None:
        """`start` has the inputs at which it is first called, for its shape.

        If its value `is_compared` with something, all of it is worked out just as in Python. That
        always holds for what a jump adds to the state, which any other function may compare.
        """
        self._is_compared = is_compared or signature.sized
        self.name, self._call = name, f"{name}({', '.join(signature.letters)})"
        if not callable(function):
            raise ValueError(f"{name} must be a function {self._call}, not {function!r}")
        self.original = function
        try:
            self.function = frozen(function)
        except RandomnessError:
            raise self._random() from None
        others = 1 + signature.timed + signature.sized
        if is_from_library(function) or not _takes_parameters(function, others):
            signature = signature._replace(parameters=())
        self.signature = signature
        # If it returns a dict: the key of each output, and its place in that key's array.
        self.places: list[tuple[Any, tuple[int, ...]]] = []
        try:
            value = self._first_value(start)
        except ValueError:
            self.function = function  # a compiled helper may call what only Numba can run
            value = self._first_value(start)
        self.shape, self.at_start = value.shape, value.astype(float)

    def _first_value(self, start: Floats) -> Any:
        try:
            returned = self._on(start)
            if isinstance(returned, Mapping):
                shapes = {key: np.shape(value) for key, value in returned.items()}
                self.places = [(key, at) for key in shapes for at in np.ndindex(shapes[key])]
            value = np.asarray(self._listed(returned))
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
            raise ValueError(f"{self._call} failed at x0: {failure}") from error
        if value.dtype.kind not in "biuf":
            raise ValueError(f"{self._call} must return real numbers, not {returned!r}")
        return value

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"{key}{list(place) if place else ''}" for key, place in self.places)

    def _listed(self, returned: Any) -> Any:
        """A dict's values, in the order of the first dict that it returned."""
        if not self.places:
            return returned
        if returned.keys() != {key for key, _ in self.places}:
            raise _KeysError(
                f"{self._call} must always return the same keys, not {[*returned]} too"
            )
        return [np.asarray(returned[k])[at] if at else returned[k] for k, at in self.places]

    def _random(self) -> ValueError:
        return ValueError(
            f"{self.name} draws random numbers of its own (from np.random, say), so rng could not "
            "fix the result, and the levels would not share them. Take them from a row of the "
            f"state, {_OTHER_WAY}"
        )

    @cached_property
    def _holder(self) -> Holder:
        return Holder(self.signature.parameters)

    def _arguments(
        self, inputs: Sequence[Any], array: Callable[[Any], Any] = np.array
    ) -> list[Any]:
        time, state, size, parameters = self.signature.split(inputs[: self.signature.inputs])
        x = array(state).reshape(self.signature.state) if self.signature.state else state[0]
        return [*time, x, *size, *([self._holder(parameters, array)] if len(parameters) else [])]

    def _on(self, point: Floats, swapped: bool = False) -> Any:
        """On Python's floats and NumPy's arrays. If `swapped`, each holds the other's numbers."""
        with np.errstate(all="ignore"):
            if swapped:
                inputs = point.tolist() if self.signature.state else list(point)
                return self.function(*self._arguments(inputs, partial(np.array, dtype=object)))
            try:
                return self.function(*self._arguments(point.tolist()))
            except (ArithmeticError, Warning):  # NumPy's floats divide by zero, as kernels do
                return self.function(*self._arguments(list(point)))

    def _values(self, points: Floats, swapped: bool = False) -> Floats:
        values = np.full((math.prod(self.shape), points.shape[1]), np.nan)
        for column, point in enumerate(points.T):
            with suppress(Exception):  # no path need ever come here
                value = np.array(np.asarray(self._listed(self._on(point, swapped))).tolist())
                if value.dtype.kind in "biuf" and value.shape == self.shape:
                    values[:, column] = value.ravel()
        return values

    @cached_property
    def swapped_values(self) -> Floats:
        return self._values(self._points, swapped=True)

    def mismatch(self, function: Function) -> str:
        """Where `function` differs from the Python on both kinds of float, if it does."""
        points, wanted = self._points, self._wanted
        if len(function.program.outputs) != len(wanted):
            return f"{self.name} has {len(wanted)} outputs in Python, but not when it is compiled"
        if (wrong := _differ(function, points, wanted)).any():
            wrong &= _differ(function, points, self.swapped_values)
        if not wrong.any():
            return ""
        output, column = np.argwhere(wrong)[0]
        with np.printoptions(threshold=8, precision=6):
            where = ", ".join(map(str, self._arguments(points[:, column].tolist())))
        found = function.evaluate(points)[output, column]
        values = f"{wanted[output, column]:.12g} in Python, but {found:.12g} compiled"
        return f"{self.name}({where}){f'[{output}]' if self.shape else ''} is {values}"

    def _on_symbols(self, function: Any, inputs: Sequence[Value], view: Any) -> Any:
        arguments = self._arguments(inputs, boxed)
        if self.signature.parameters:
            arguments[-1] = view(arguments[-1])
        return self._listed(function(*arguments))

    def _traces(self, obstacles: list[Exception]) -> Iterator[Trace]:
        """Plainly, and then through its objects too. What stops either joins `obstacles`."""
        sizes = self.signature.inputs, math.prod(self.shape)
        exact, labels = self._is_compared, "pandas" in sys.modules
        for deep in (False, True):
            try:
                traced = trace(self.function, *sizes, self._on_symbols, deep, exact, labels)
                again = trace(self.function, *sizes, self._on_symbols, deep, exact)
            except TooLongError as error:
                raise ValueError(f"{self.name} is too long: {error}") from None
            except _KeysError as error:
                raise ValueError(str(error)) from None
            except TooManyBranchesError as error:
                obstacles.append(error)
                return
            except Exception as error:  # it needs the value of a symbol, in whatever way
                obstacles.append(error)
                continue
            if repr(traced) != repr(again):  # even in a branch that no point has taken
                raise self._random()
            yield traced

    def _compiled(self, errors: list[Exception]) -> Iterator[Function]:
        """Each way in which Numba takes it. What stops the others joins `errors`."""
        state = self.signature.state
        tuples = [True] if len(state) < 2 and sum(state) <= MOST_IN_A_TUPLE else []
        for deep, as_tuple in product((True, False), [*tuples, False] if state else tuples):
            try:
                function = _Opaque(self, as_tuple, deep)
                function.evaluate(self._points)
            except Exception as error:  # Numba's errors have no common base
                errors.append(error)
            else:
                yield function
            if deep and not as_tuple and errors:  # an array's error says more than a tuple's
                errors.insert(0, errors[-1])

    def translate(self, points: Floats) -> Function:
        """The fastest form that gives the Python's values at `points`, which are (inputs, n)."""
        points = points[: self.signature.inputs]
        values = self._values(points)
        if not np.array_equal(values[:, :8], self._values(points[:, :8]), equal_nan=True):
            raise self._random()
        usable = np.isfinite(values).all(axis=0)
        if self._is_compared and not (self.signature.timed or usable.any()):
            # A boundary may be infinite almost always.
            usable = ~np.isnan(values).any(axis=0)
        if not usable.any():
            raise ValueError(f"{self._call} is not finite at x0, or anywhere near it")
        self._points, self._wanted = points[:, usable], values[:, usable]

        mismatch, ambiguous, obstacles, errors = "", None, list[Exception](), list[Exception]()
        for program, is_ambiguous in self._traces(obstacles):
            function = Function(program, self.signature, self.shape)
            function.labels = self.labels
            if not (mismatch := self.mismatch(function)):
                return function
            ambiguous = function if is_ambiguous else None
        if labelled := next((each for each in obstacles if isinstance(each, LabelsError)), None):
            raise ValueError(
                f"{self.name} reads {labelled} by position, so they would be ignored. The state "
                "and the values that a function returns have no labels. Put it in their order, as "
                "in w.loc[names].to_numpy(), or label the state, as in pd.Series(x, names)"
            )
        if not np.array_equal(values, self._values(points), equal_nan=True):
            raise self._random()
        for function in self._compiled(errors):
            if not (mismatch := self.mismatch(function)):
                return function
            # Where the two kinds of float disagree, Numba has the last word.
            if (
                ambiguous
                and not _differ(ambiguous, self._points, function.evaluate(self._points)).any()
            ):
                return ambiguous
        if mismatch:
            raise ValueError(f"{mismatch}. Write it with floats (2.0**-n, not 2**-n), {_OTHER_WAY}")
        raise self._refusal(obstacles, errors[0])

    def _refusal(self, obstacles: list[Exception], error: Exception) -> ValueError:
        label = getattr(self.original, "__name__", type(self.original).__name__)
        if named := next((each for each in obstacles[::-1] if isinstance(each, NoRuleError)), None):
            return ValueError(
                f"{self.name} ({label}) uses {named}, which can be neither recorded nor compiled "
                "by Numba. Work out its values on a fine grid first, outside the function, and "
                "read them with np.interp, or with SciPy's CubicSpline, RectBivariateSpline or "
                f"RegularGridInterpolator; {_OTHER_WAY}"
            )
        return ValueError(
            f"Numba cannot compile {self.name} ({label}): {reason(error)}. Nor can it be "
            f"recorded: {obstacles[-1]}. Use only numbers, arrays, math and NumPy in it, or a "
            f"table of its values with np.interp; {_OTHER_WAY}"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_holder"}


def points_around(
    start: Floats, spread: Floats, horizon: float | None, parameters: Floats, dates: int = 0
) -> Floats:
    """Inputs to compare at: states near `start` and far from it, and times up to any `horizon`.

    With `dates`, there are also states that wander as paths do, or that all lie on one side.
    """
    rng, size = np.random.default_rng(0), 48
    scales = np.stack([spread, np.abs(start) + (start == 0)], axis=1)[:, np.arange(size) % 2]
    scales = scales * np.repeat([1e-3, 0.1, 0.5, 1.0, 2.0, 8.0], size // 6)
    noise = rng.standard_normal((len(start), size))
    moves = [noise]
    if len(start) > 1:
        moves.append(np.abs(noise) * np.where(np.arange(size) % 4 < 2, 0.5, -0.5))
    if dates > 1:
        moves = [*moves, *(move.reshape(dates, -1).cumsum(axis=0) / dates**0.5 for move in moves)]
    states = np.hstack([start[:, None] + scales * move.reshape(noise.shape) for move in moves])
    count = states.shape[1]
    times = np.empty((0, count)) if horizon is None else horizon * rng.random((1, count))
    return np.vstack([times, states, np.repeat(parameters[:, None], count, axis=1)])
