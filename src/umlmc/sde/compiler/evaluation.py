"""A program's values at given points, to check a function or to look at it. No path needs this.

A short program runs in NumPy, so that a small SDE never has to compile the interpreter.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde.compiler import interpreter
from umlmc.sde.compiler.symbols import COMPARISONS, LIBRARY, OPERATIONS, Program

_MOST_NODES = 100  # for NumPy, which takes a microsecond or two to start each
_BLOCK = 4096  # points, so that the values of all nodes stay in the cache


def _special(name: str, x: Floats) -> Any:
    from scipy import special  # slow to import

    return getattr(special, name)(x)


_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (_, function) in OPERATIONS.items()},
    **LIBRARY,
    **{name: partial(_special, name) for name in ("ndtr", "erf", "erfc")},
    "larger": lambda a, b: np.where(b > a, b, a),
    "smaller": lambda a, b: np.where(b < a, b, a),
}


def _on_block(program: Program, points: Floats, out: Floats) -> None:
    values: list[Any] = []
    for operation, operands, label in program.nodes:
        given = [values[k] for k in operands]
        if operation == "input":
            value = points[label[1]]
        elif operation == "constant":
            value = label
        elif operation == "call":
            value = np.empty((math.prod(label.shape), points.shape[1]))
            label.kernel(np.array(np.broadcast_arrays(*given)), 0.0, np.empty(0), value)
        elif operation == "item":
            value = given[0][label]
        else:
            value = _ON_ARRAYS[operation](*given)
        values.append(value.astype(float) if operation in COMPARISONS else value)
    for row, index in enumerate(program.outputs):
        out[row] = values[index]


def _in_numpy(program: Program, points: Floats) -> Floats:
    points, out = np.asarray(points, dtype=float), np.empty((len(program.outputs), points.shape[1]))
    with np.errstate(all="ignore"):
        for first in range(0, points.shape[1], _BLOCK):
            _on_block(program, points[:, first : first + _BLOCK], out[:, first : first + _BLOCK])
    return out


def evaluator(program: Program) -> Callable[[Floats], Floats]:
    """From (inputs, n) to (outputs, n), for a program whose inputs are all of the kind "x"."""
    if len(program.nodes) <= _MOST_NODES:
        return partial(_in_numpy, program)
    return partial(interpreter.run, interpreter.tape(program), len(program.outputs))
