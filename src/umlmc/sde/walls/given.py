"""A user's `absorb`, `reflect` and `on_exit`, checked and translated."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Function, Python, points_around
from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats
from umlmc.sde.steps.milstein import State
from umlmc.sde.walls.shapes import Curved, Flat, Position
from umlmc.sde.walls.stepping import Walls
from umlmc.support import checks

MAX_OUTPUTS = 256  # of `on_exit`. Each is a row of the state
_NOWHERE = 1e40  # stands for a wall that is infinitely far for a while
Bound = float | Function | None  # a function is of t
Pair = tuple[Bound, Bound]


class Reader(NamedTuple):
    """Translates functions that take what an SDE's do."""

    start: Floats  # x0, with its shape
    spread: Floats
    horizon: float
    parameters: dict[str, float]

    def function(self, name: str, function: Any, of_state: bool, t: float = 0.0) -> Function:
        """Of t and x, or of t alone. It must be defined at this `t`, and at the start."""
        values, start = np.array([*self.parameters.values()]), self.start.ravel()
        points = points_around(start, self.spread, self.horizon, values)
        first = np.concatenate([[t], start, values])
        signature = Signature(True, self.start.shape, tuple(self.parameters))
        if not of_state:
            rows = [0, *range(1 + len(start), len(first))]
            signature, first, points = (
                Signature(False, (), signature.parameters),
                first[rows],
                points[rows],
            )
        try:
            return Python(name, function, signature, first).translate(points)
        except ValueError as error:
            if of_state:
                raise
            message = str(error).replace(f"{name}(x", f"{name}(t").replace("at x0", "at t = 0")
            raise ValueError(message) from error


def _bound(name: str, given: Any, side: int, reader: Reader) -> Bound:
    if given is None or isinstance(given, Function):
        return given
    if callable(given):
        function = reader.function(name, given, of_state=False)
        if function.shape:
            raise ValueError(f"{name} must return one number, not shape {function.shape}")
        return function
    if isinstance(given, Real) and given == -side * math.inf:
        return None
    return checks.number(name, given)


def _pair(name: str, given: Any, reader: Reader) -> Pair | None:
    if given is None:
        return None
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or len(given) != 2:
        also = ", or a function of t and x that is positive inside" if name == "absorb" else ""
        raise ValueError(
            f"{name} must be a pair (lower, upper), each a number, None or a function of t{also}; "
            f"not {given!r}"
        )
    lower, upper = (
        _bound(f"{name}[0]", given[0], 1, reader),
        _bound(f"{name}[1]", given[1], -1, reader),
    )
    return None if lower is None and upper is None else (lower, upper)


def _on_exit(given: Any, absorb: Pair | Function, reader: Reader) -> Function:
    """It need not be defined at t = 0 or at x0, where no path leaves."""
    start, bounds = reader.start.copy(), () if isinstance(absorb, Function) else absorb
    start.flat[0] = next((at for at in bounds if isinstance(at, float)), start.flat[0])
    try:
        return reader._replace(start=start).function("on_exit", given, True, reader.horizon / 2)
    except ValueError as error:
        where = f"at t = {reader.horizon / 2:g} and x = {start.tolist()}"
        raise ValueError(str(error).replace("at x0", where)) from error


def _finite(function: Function, inputs: State) -> Value:
    return apply("smaller", apply("larger", function(inputs)[0], -_NOWHERE), _NOWHERE)


def _position(bound: float | Function, t: Value, p: State) -> Value:
    return _finite(bound, [t, *p]) if isinstance(bound, Function) else bound


def _flat(pair: Pair | None) -> Flat | None:
    if pair is None:
        return None
    found: list[Position | None] = [None if it is None else partial(_position, it) for it in pair]
    return Flat(*found)


def _shown(part: Any) -> str:
    if isinstance(part, tuple):
        return f"({', '.join(map(_shown, part))})"
    return "a function" if isinstance(part, Function) else repr(part)


class Given(NamedTuple):
    absorb: Pair | Function | None
    reflect: Pair | None
    on_exit: float | Function | None

    @classmethod
    def read(cls, absorb: Any, reflect: Any, on_exit: Any, reader: Reader) -> "Given":
        """Any of them may have been read before."""
        if not isinstance(absorb, Function):
            if callable(absorb):
                absorb = reader.function("absorb", absorb, of_state=True)
            else:
                absorb = _pair("absorb", absorb, reader)
        if isinstance(absorb, Function) and absorb.shape:
            raise ValueError(f"absorb must return one number, not shape {absorb.shape}")
        reflect = _pair("reflect", reflect, reader)
        if reflect and reader.start.size > 1:
            raise ValueError("reflect needs a scalar SDE: a system's push would need a direction")
        if on_exit is not None and absorb is None:
            raise ValueError("on_exit needs a wall to leave by: give absorb")
        if on_exit is not None and not isinstance(on_exit, Function):
            if callable(on_exit):
                on_exit = _on_exit(on_exit, absorb, reader)
            else:
                on_exit = checks.number("on_exit", on_exit)
        if isinstance(on_exit, Function) and not 1 <= math.prod(on_exit.shape) <= MAX_OUTPUTS:
            raise ValueError(
                f"on_exit must return 1 to {MAX_OUTPUTS} numbers, not shape {on_exit.shape}"
            )
        return cls(absorb, reflect, on_exit)

    def updated(self, arguments: dict[str, Any], reader: Reader) -> "Given":
        changes = {name: arguments[name] for name in self.numbers()}
        return self.read(**self._asdict() | changes, reader=reader)

    @property
    def exit_shape(self) -> tuple[int, ...] | None:
        if self.on_exit is None:
            return None
        return self.on_exit.shape if isinstance(self.on_exit, Function) else ()

    @property
    def walls(self) -> Walls:
        absorb, on_exit = self.absorb, self.on_exit
        paying: Callable[[Value, State, State], State] | None = None
        if isinstance(on_exit, Function):
            paying = lambda t, x, p: on_exit([t, *x, *p])  # noqa: E731
        elif on_exit is not None:
            paying = lambda t, x, p: [on_exit]  # noqa: E731
        outputs = 0 if self.exit_shape is None else math.prod(self.exit_shape)
        if isinstance(absorb, Function):
            curved = Curved(lambda t, x, p: _finite(absorb, [t, *x, *p]))
            return Walls(curved, _flat(self.reflect), paying, outputs)
        return Walls(_flat(absorb), _flat(self.reflect), paying, outputs)

    def numbers(self) -> dict[str, Any]:
        """Those parts that hold no function, which `replace` may change."""
        parts = {name: part for name, part in self._asdict().items() if part is not None}
        return {name: part for name, part in parts.items() if "function" not in _shown(part)}

    def described(self) -> dict[str, str]:
        return {name: _shown(part) for name, part in self._asdict().items() if part is not None}
