"""The functions of a user's `Jumps`, recorded."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Function, Python
from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats
from umlmc.sde.jumps import Jumps, listed
from umlmc.sde.laws import Law
from umlmc.sde.model.reading import Reader
from umlmc.sde.programs import State

_BELOW_ONE = 1 - 2.0**-53
_NORMALS = np.linspace(-3.1, 2.9, 7)  # behind the sizes at which an effect is compared


class JumpFunctions(NamedTuple):
    """They hold no numbers, so they serve for any start and any parameters."""

    rate: Function | None = None  # of t, x and the parameters
    size: Function | None = None  # of a uniform and the parameters
    effect: Function | None = None  # of t, x, the size and the parameters

    def sized(self, z: Value, p: State) -> Value:
        """From a draw of the kind's law. A size that reads the parameters is drawn as a normal."""
        if not self.size:
            return z
        return self.size([apply("smaller", apply("ndtr", z), _BELOW_ONE), *p])[0]

    def changes(self, t: Value, x: State, z: Value, p: State) -> State:
        """Of each component, for such a draw. One value serves for them all."""
        z = self.sized(z, p)
        changes = self.effect([t, *x, z, *p]) if self.effect else [z]
        return changes * (len(x) // len(changes))


@dataclass(frozen=True, eq=False)
class JumpKind:
    given: Jumps
    functions: JumpFunctions
    law: Law
    is_log_size: bool = False  # is z the logarithm of what it multiplies a price by?

    @property
    def times(self) -> Floats | None:
        return self.given.times

    def rate(self, t: Value, x: State, p: State) -> Value:
        """It is 0 for a kind that comes at fixed times."""
        if self.functions.rate:
            return self.functions.rate([t, *x, *p])[0]
        return self.given.rate if isinstance(self.given.rate, float) else 0.0


def _size(given: Any, reader: Reader, normals: Floats) -> tuple[Function, Floats]:
    """A function of a uniform and the parameters, and some of its values."""
    points = np.vstack([0.5 + normals / 6.3, reader.points()[1 + reader.start.size :]])
    python = Python("size", given, Signature(False, (), tuple(reader.parameters)), points[:, 3])
    if python.shape:
        raise ValueError(f"Jumps: size must return one number, not shape {python.shape}")
    function = python.translate(points)
    return function, function.evaluate(points)[0]


def _effect(given: Any, reader: Reader, sizes: Floats) -> Function:
    shape, place = reader.start.shape, 1 + reader.start.size
    signature = Signature(True, shape, tuple(reader.parameters), sized=True)
    first = np.concatenate([[0], reader.start.ravel(), [sizes[3]], reader.values])
    python = Python("effect", given, signature, first)
    if python.shape not in (shape, ()):
        raise ValueError(f"Jumps: effect must return the shape of x0, {shape}, not {python.shape}")
    function = python.translate(np.insert(reader.points(), place, sizes, axis=0))
    if (sizes != 1).any() and not any(place in read for read in function.reads()):
        raise ValueError("Jumps: size has no effect, because effect(t, x, z) does not use z")
    return function


def _recorded(given: Jumps, reader: Reader) -> JumpKind:
    rate = reader.of_time_and_state("rate", given.rate) if callable(given.rate) else None
    if rate and rate.shape:
        raise ValueError(f"Jumps: rate must return one number, not shape {rate.shape}")
    normals = np.resize(_NORMALS, reader.points().shape[1])
    if isinstance(given.size, Law):
        law, size, sizes = given.size, None, given.size.at(normals)
    else:
        law, (size, sizes) = Law.normal(0.0, 1.0), _size(given.size, reader, normals)
    effect = None if given.effect is None else _effect(given.effect, reader, sizes)
    return JumpKind(given, JumpFunctions(rate, size, effect), law)


def recorded(jumps: Any, reader: Reader) -> tuple[JumpKind, ...]:
    """A `jumps` argument, which may have been recorded before."""
    if isinstance(jumps, tuple) and all(isinstance(each, JumpKind) for each in jumps):
        return jumps
    return tuple(_recorded(each, reader) for each in listed(jumps))
