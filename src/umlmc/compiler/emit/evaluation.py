"""A program's values at given points, to check a function or to look at it. No path needs this.

The inputs are all of the kind "x". A short program runs in NumPy, so that nothing is compiled.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from umlmc.compiler.emit import interpreter
from umlmc.compiler.operations import OPERATIONS
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats

_MOST_NODES = 3000  # for NumPy, which takes a microsecond or two to start each
_NUMBERS = 2**21  # in the values of all nodes at once


def node_values(program: Program, points: Floats) -> list[Any]:
    """At `points`, which are (inputs, n). A constant's is a number."""
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for node in program.nodes:
            (operation, operands, label), given = node, [values[k] for k in node.operands]
            if operation == "input":
                values.append(points[label[1]])
            elif operation == "constant":
                values.append(label)
            elif operation == "call":
                values.append(label.evaluate(np.array(np.broadcast_arrays(*given, points[0])[:-1])))
            elif operation == "item":
                values.append(values[operands[0]][label])
            else:
                values.append(OPERATIONS[operation].value(*node.fixed, *given))
    return values


def _in_numpy(program: Program, points: Floats) -> Floats:
    points, out = np.asarray(points, dtype=float), np.empty((len(program.outputs), points.shape[1]))
    block = _NUMBERS // len(program.nodes)
    for first in range(0, points.shape[1], block):
        values = node_values(program, points[:, first : first + block])
        for row, index in enumerate(program.outputs):
            out[row, first : first + block] = values[index]
    return out


def evaluator(program: Program) -> Callable[[Floats], Floats]:
    """From (inputs, n) to (outputs, n)."""
    if len(program.nodes) <= _MOST_NODES:
        return partial(_in_numpy, program)
    return partial(interpreter.run, interpreter.tape(program), len(program.outputs))
