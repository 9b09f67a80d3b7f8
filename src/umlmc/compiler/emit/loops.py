"""A program as a kernel whose inner loop runs over paths.

Its inputs are of five kinds: "x" for a row of the state, "w" for a factor's increment, "t", "h",
and "p" for one of the first parameters. Its constants and tables follow those.
"""

from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit import interpreter, store
from umlmc.compiler.emit.signatures import ADVANCE, EVALUATE
from umlmc.compiler.operations import OPERATIONS
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats

_MOST_WORK = 6000  # additions in a program that is written out, which then takes about a second


class Loop(NamedTuple):
    kernel: Any
    constants: Floats
    program: Program

    def parameters(self, first: Any) -> Floats:
        return np.concatenate([first, self.constants])


def _loop(program: Program, parameters: int, signature: Any) -> Loop:
    entries = (OPERATIONS.get(node.operation) for node in program.nodes)
    if sum(entry.work if entry else 1 for entry in entries) + len(program.outputs) > _MOST_WORK:
        in_place = signature is ADVANCE
        tape = interpreter.tape(program, parameters, in_place)
        return Loop(interpreter.advance if in_place else interpreter.evaluate, tape, program)
    outline, pieces = store.outline(program, parameters)
    return Loop(store.kernel(outline, signature), np.hstack([[], *pieces]), program)


def advancing(program: Program, parameters: int) -> Loop:
    """An `ADVANCE`, from a program that gives the state after one step."""
    return _loop(program, parameters, ADVANCE)


def evaluating(program: Program, parameters: int) -> Loop:
    """An `EVALUATE`."""
    return _loop(program, parameters, EVALUATE)
