"""A program as a kernel whose inner loop runs over paths.

Its inputs are of five kinds: "x" for a row of the state, "w" for a factor's increment, "t", "h",
and "p" for one of the first parameters. Its constants and tables follow those.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit import interpreter, store
from umlmc.compiler.emit.signatures import ADVANCE, EVALUATE
from umlmc.compiler.operations import OPERATIONS
from umlmc.compiler.symbols import Node, Program
from umlmc.compiler.tables import Table, side_by_side
from umlmc.numerics.jit import Floats

_MOST_WORK = 6000  # additions in a program that is written out, which then takes about a second
_MOST_ROWS = 768  # that it reads and writes. The time to compile grows with their square


class Loop(NamedTuple):
    kernel: Any
    constants: Floats
    program: Program

    def parameters(self, first: Any) -> Floats:
        return np.concatenate([first, self.constants])


def outline(program: Program, offset: int) -> tuple[Program, Floats]:
    """The program with its numbers moved to p[offset:], and those numbers.

    Programs that differ only in their numbers then share one kernel. Entries that have the same
    index become items of one "row".
    """
    rows = defaultdict[Any, list[Table]](list)
    for operation, operands, label in program.nodes:
        if operation == "entry":
            rows[operands, len(label)].append(label)
    pieces: list[Any] = [[]]
    places: dict[Any, int] = {}
    nodes: dict[Node, int] = {}
    moved: list[int] = []

    def place(key: Any, numbers: Any) -> int:
        nonlocal offset
        if key not in places:
            places[key], offset = offset, offset + np.size(numbers)
            pieces.append(numbers)
        return places[key]

    def add(*node: Any) -> int:
        return nodes.setdefault(Node(*node), len(nodes))

    for operation, old, label in program.nodes:
        operands = tuple(moved[k] for k in old)
        if operation == "constant":
            operation, label = "input", ("p", place(label, label))
        elif operation == "call":
            label = place(label, label.address), label.outputs
        elif operation == "entry" and len(row := rows[old, len(label)]) > 1:
            start = places[key] if (key := tuple(row)) in places else place(key, side_by_side(row))
            operands = (add("row", operands, (start, len(label), len(row))),)
            operation, label = "item", row.index(label)
        elif isinstance(label, Table):
            label = place(label, label.padded), *label.layout(operation)
        moved.append(add(operation, operands, label))
    return Program(tuple(nodes), tuple(moved[k] for k in program.outputs)), np.hstack(pieces)


def _loop(program: Program, parameters: int, signature: Any) -> Loop:
    entries = (OPERATIONS.get(node.operation) for node in program.nodes)
    work = sum(entry.work if entry else 1 for entry in entries) + len(program.outputs)
    rows = sum(node.operation == "input" and node.label[0] in "xw" for node in program.nodes)
    if work > _MOST_WORK or rows + len(program.outputs) > _MOST_ROWS:
        in_place = signature is ADVANCE
        tape = interpreter.tape(program, parameters, in_place)
        return Loop(interpreter.advance if in_place else interpreter.evaluate, tape, program)
    bare, numbers = outline(program, parameters)
    return Loop(store.kernel(bare, signature), numbers, program)


def advancing(program: Program, parameters: int) -> Loop:
    """An `ADVANCE`, from a program that gives the state after one step."""
    return _loop(program, parameters, ADVANCE)


def evaluating(program: Program, parameters: int) -> Loop:
    """An `EVALUATE`."""
    return _loop(program, parameters, EVALUATE)
