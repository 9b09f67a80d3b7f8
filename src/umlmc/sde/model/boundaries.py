"""A user's `absorb`, `reflect` and `on_exit`, checked and recorded."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.functions import Function
from umlmc.compiler.symbols import Value, apply
from umlmc.sde.model.reading import Reader
from umlmc.sde.model.shapes import Curved, Flat, Shape, unsaturated
from umlmc.sde.programs import State, Variables
from umlmc.support import checks

ARGUMENTS = ("absorb", "reflect", "on_exit")
MAX_OUTPUTS = 256  # of `on_exit`. Each is a variable of the state
_NOWHERE = 1e40  # stands for a boundary that is infinitely far for a while
Bound = str | Function | None  # the name of a number, or a function of t
Pair = tuple[Bound, Bound]


def _finite(function: Function, inputs: State) -> Value:
    return apply("smaller", apply("larger", function(inputs)[0], -_NOWHERE), _NOWHERE)


def _position(bound: str | Function, t: Value, v: Variables) -> Value:
    return _finite(bound, [t, *v.p]) if isinstance(bound, Function) else v[bound]


def _flat(pair: Pair) -> Flat:
    return Flat(*(None if bound is None else partial(_position, bound) for bound in pair))


class Boundaries(NamedTuple):
    """It holds no numbers, only their names."""

    absorb: Pair | Function | None
    reflect: Pair | None = None
    on_exit: str | Function | None = None
    weight: str = "survival"  # the variable that holds the chance of not having been absorbed
    stops: bool = True  # does a path with no weight stay where it is? It might leave its domain
    counts_exits: bool = False  # is the chance of leaving by each side paid, in place of `on_exit`?

    @property
    def absorbing(self) -> Shape | None:
        if isinstance(absorb := self.absorb, Function):
            margin = unsaturated(absorb)
            return Curved(lambda t, x, v: _finite(margin, [t, *x, *v.p]))
        return absorb and _flat(absorb)

    @property
    def reflecting(self) -> Flat | None:
        return self.reflect and _flat(self.reflect)

    @property
    def shapes(self) -> dict[str, Shape]:
        both = {"absorb": self.absorbing, "reflect": self.reflecting}
        return {name: shape for name, shape in both.items() if shape}

    @property
    def exit_shape(self) -> tuple[int, ...] | None:
        """Of what an absorbed path is paid, if anything."""
        if self.counts_exits:
            return (2,)
        if self.on_exit is None:
            return None
        return self.on_exit.shape if isinstance(self.on_exit, Function) else ()

    @property
    def accounts(self) -> tuple[str, ...]:
        """The variables that add up what has been paid on exit."""
        count = 0 if self.exit_shape is None else math.prod(self.exit_shape)
        return tuple(f"paid[{k}]" for k in range(count))

    def payments(self, t: Value, x: State, v: Variables, boundary: int) -> State:
        """To a path that leaves at x, by the absorbing boundary with this index."""
        if self.counts_exits:
            shape = self.absorbing
            assert isinstance(shape, Flat)
            return [float(shape.sides[boundary] == side) for side in (1, -1)]
        if isinstance(self.on_exit, Function):
            return self.on_exit([t, *x, *v.p])
        return [] if self.on_exit is None else [v[self.on_exit]]


def _bound(name: str, given: Any, side: int, reader: Reader) -> float | Function | None:
    if given is None or isinstance(given, Function):
        return given
    if callable(given):
        function = reader.of_time(name, given)
        if function.shape:
            raise ValueError(f"{name} must return one number, not shape {function.shape}")
        return function
    if isinstance(given, Real) and given == -side * math.inf:
        return None
    return checks.number(name, given)


def _pair(name: str, given: Any, reader: Reader) -> Any:
    if given is None:
        return None
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or len(given) != 2:
        also = ", or a function of t and x that is positive inside" if name == "absorb" else ""
        raise ValueError(
            f"{name} must be a pair (lower, upper), each a number, None or a function of t{also}; "
            f"not {given!r}"
        )
    lower = _bound(f"{name}[0]", given[0], 1, reader)
    upper = _bound(f"{name}[1]", given[1], -1, reader)
    return None if lower is None and upper is None else (lower, upper)


def _absorb(given: Any, reader: Reader) -> Any:
    if not callable(given):
        return _pair("absorb", given, reader)
    function = given if isinstance(given, Function) else reader.of_time_and_state("absorb", given)
    if function.shape:
        raise ValueError(f"absorb must return one number, not shape {function.shape}")
    return function


def _on_exit(given: Any, absorb: Any, reader: Reader) -> float | Function | None:
    """A function need not be defined at t = 0 or at x0, where no path leaves."""
    if given is not None and absorb is None:
        raise ValueError("on_exit has no effect without a boundary to leave by: give absorb")
    if given is None or isinstance(given, Function):
        return given
    if not callable(given):
        return checks.number("on_exit", given)
    start, t = reader.start.copy(), reader.horizon / 2
    bounds = () if isinstance(absorb, Function) else absorb
    start.flat[0] = next((at for at in bounds if isinstance(at, float)), start.flat[0])
    try:
        function = reader._replace(start=start).of_time_and_state("on_exit", given, t)
    except ValueError as error:
        where = f"at t = {t:g} and x = {start.tolist()}"
        raise ValueError(str(error).replace("at x0", where)) from error
    if not 1 <= math.prod(function.shape) <= MAX_OUTPUTS:
        raise ValueError(
            f"on_exit must return 1 to {MAX_OUTPUTS} numbers, not shape {function.shape}. For the "
            'distribution of the exit time, use payoff="exit-cdf"'
        )
    return function


def recorded(arguments: Mapping[str, Any], reader: Reader) -> dict[str, Any]:
    """The three `ARGUMENTS`, with a `Function` for each function. They may be so already."""
    absorb = _absorb(arguments["absorb"], reader)
    reflect = _pair("reflect", arguments["reflect"], reader)
    if reflect and reader.start.size > 1:
        raise ValueError("reflect needs a scalar SDE: a system's push would need a direction")
    on_exit = _on_exit(arguments["on_exit"], absorb, reader)
    return {"absorb": absorb, "reflect": reflect, "on_exit": on_exit}


def of(arguments: Mapping[str, Any]) -> tuple[Boundaries | None, dict[str, float]]:
    """From `recorded` arguments; and the numbers that it names."""
    numbers: dict[str, float] = {}

    def named(name: str, part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(named(f"{name}[{k}]", bound) for k, bound in enumerate(part))
        if isinstance(part, float):
            numbers[name] = part
            return name
        return part

    parts = [named(name, arguments.get(name)) for name in ARGUMENTS]
    return Boundaries(*parts) if parts[0] or parts[1] else None, numbers


def shown(part: Any) -> str:
    """A `recorded` argument, for a problem's name."""
    if isinstance(part, tuple):
        return f"({', '.join(map(shown, part))})"
    return "a function" if isinstance(part, Function) else repr(part)
