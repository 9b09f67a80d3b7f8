"""Run a program with no compiling: an operation at a time, each on a block of paths.

That is several times slower than a compiled loop for a short program. A long one would take many
seconds to compile.
"""

from collections import Counter, defaultdict
from functools import cache
from typing import Any

import numpy as np

from umlmc.compiler.emit import store
from umlmc.compiler.emit.signatures import OPERATE, call_evaluate, call_operate
from umlmc.compiler.symbols import ROUNDED, Node, Program
from umlmc.compiler.tables import Table
from umlmc.numerics.jit import Floats, allocating, inner, unfused

_BLOCK = 128  # paths
_WIDTH = 6  # numbers in an instruction: its code, its target, three operands, and its table's place
# Any other operation has a kernel of its own, whose address is its code.
_CODES = "x w t h p constant store copy call scale scale_add add subtract multiply".split()  # noqa: SIM905
_X, _W, _T, _H, _P, _CONSTANT, _STORE, _COPY, _CALL = range(9)
_SCALE, _SCALE_ADD, _ADD, _SUBTRACT, _MULTIPLY = range(9, 14)
_CODE = {name: code for code, name in enumerate(_CODES)}


@cache
def _kernel(operation: str, operands: int, label: Any) -> Any:
    inputs = (Node("input", (), ("x", k)) for k in range(operands))
    node = Node(operation, tuple(range(operands)), label)
    return store.kernel(Program((*inputs, node), (operands,)), OPERATE)


def _fused(program: Program) -> dict[int, tuple[str, tuple[int, ...], float]]:
    """Each operation, its operands, and the constant that it scales the first by, if any."""
    nodes, steps = program.nodes, dict[int, tuple[str, tuple[int, ...], float]]()
    uses = Counter([*program.outputs, *(k for node in nodes for k in node.operands)])

    def may_fuse(index: int) -> bool:
        return uses[index] == 1 and steps[index][0] == "scale" and nodes[index].label != ROUNDED

    for index, (operation, operands, _) in enumerate(nodes):
        steps[index] = (operation, operands, 0.0)
        for a, b in (operands, operands[::-1]) if len(operands) == 2 else ():
            if operation == "multiply" and nodes[a].operation == "constant":
                steps[index] = ("scale", (b,), nodes[a].label)
            elif operation == "add" and may_fuse(a):
                _, scaled, factor = steps.pop(a)
                steps[index] = ("scale_add", (*scaled, b), factor)
            else:
                continue
            break
    return steps


def tape(program: Program, offset: int = 0, in_place: bool = False) -> Floats:
    """For p[offset:]: the tables, the instructions, and their number and that of the registers.

    If `in_place`, the outputs overwrite the state, so all of it is read first.
    """
    nodes, steps = program.nodes, _fused(program)
    uses = Counter(k for _, operands, _ in steps.values() for k in operands)
    stores = defaultdict(list)
    for row, index in enumerate(program.outputs):
        stores[index].append(row)
    # The first registers hold the arguments and the results of a call.
    calls = [node for node in nodes if node.operation == "call"]
    size = max((len(n.operands) + n.label.outputs for n in calls), default=0)
    code: list[tuple[float, ...]] = []
    register: dict[int, int] = {}
    free: list[int] = []
    tables: dict[Table, int] = {}
    for table in (table for node in nodes for table in node.table):
        if table not in tables:
            tables[table], offset = offset, offset + table.padded.size

    def fresh(index: int) -> int:
        nonlocal size
        register[index], size = (free.pop(), size) if free else (size, size + 1)
        return register[index]

    def held(index: int) -> int:
        """Inputs and constants are fetched when they are first needed."""
        if index not in register:
            operation, _, label = nodes[index]
            kind, what = label if operation == "input" else (operation, label)
            code.append((_CODE[kind], fresh(index), 0, 0, what))
        return register[index]

    def release(index: int) -> None:
        if not uses[index] and index in register:
            free.append(register.pop(index))

    for index, node in enumerate(nodes):
        if in_place and node.operation == "input" and node.label[0] == "x":
            held(index)
    for index, (operation, operands, factor) in steps.items():
        if operation == "item":
            source = len(nodes[operands[0]].operands) + nodes[index].label
            code.append((_COPY, fresh(index), source, 0, 0))
        elif operands:
            sources = [held(k) for k in operands]
            if operation == "call":
                code += [(_COPY, target, source, 0, 0) for target, source in enumerate(sources)]
                function = nodes[index].label
                code.append((_CALL, 0, len(sources), function.outputs, function.address))
            elif operation in _CODE:
                code.append((_CODE[operation], fresh(index), sources[0], sources[-1], factor))
            else:
                label = nodes[index].label
                outlined = (0, *label.layout(operation)) if isinstance(label, Table) else label
                address = _kernel(operation, len(sources), outlined).address
                three = (sources * 3)[:3]
                code.append((address, fresh(index), *three, tables.get(label, 0)))
            uses.subtract(operands)
            for k in operands:
                release(k)
        for row in stores[index]:
            source = held(index)
            code.append((_STORE, 0, source, 0, row))
        release(index)
    instructions = np.ravel([(*each, 0)[:_WIDTH] for each in code])
    return np.hstack([*(table.padded for table in tables), instructions, [len(code), size + 1.0]])


@inner
def _arithmetic(code: int, y: Floats, a: Floats, b: Floats, factor: float) -> None:
    """Each test is outside its loop, so that the loop vectorises."""
    paths = range(len(y))
    if code == _SCALE_ADD:
        for i in paths:
            y[i] = factor * a[i] + b[i]
    elif code == _SCALE:
        for i in paths:
            y[i] = factor * a[i]
    elif _ADD <= code <= _SUBTRACT:
        sign = 1.0 if code == _ADD else -1.0
        for i in paths:
            y[i] = a[i] + sign * b[i]
    else:
        for i in paths:
            y[i] = a[i] * b[i]


@allocating
def _execute(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats, out: Floats) -> None:
    """The tape, at the end of `p`, once for each of the increments."""
    space = np.empty(int(p[-1]) * min(_BLOCK, x.shape[1]))
    _blocks(x, dw, t, h, swap, p, out, space)


@unfused
def _blocks(
    x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats, out: Floats, space: Floats
) -> None:
    count, size = int(p[-2]), int(p[-1])
    for first in range(0, x.shape[1], _BLOCK):
        last = min(first + _BLOCK, x.shape[1])
        r = space[: size * (last - first)].reshape((size, last - first))
        for k in range(len(dw)):
            for at in range(len(p) - 2 - _WIDTH * count, len(p) - 2, _WIDTH):
                code, y, a, b, c = (
                    int(p[at]),
                    r[int(p[at + 1])],
                    int(p[at + 2]),
                    int(p[at + 3]),
                    p[at + 4],
                )
                if code > _MULTIPLY:
                    call_operate(code, (r[a], r[b], r[int(c)], p[int(p[at + 5]) :], y))
                elif code >= _SCALE:
                    _arithmetic(code, y, r[a], r[b], c)
                elif code == _CALL:
                    call_evaluate(int(c), (r[:a], t, p, r[a : a + b]))
                elif _T <= code <= _CONSTANT:
                    value = t + k * h if code == _T else h if code == _H else c
                    value = p[int(c)] if code == _P else value
                    for i in range(len(y)):
                        y[i] = value
                else:
                    source = r[a]
                    if code == _X:
                        source = x[int(c), first:last]
                    elif code == _W:
                        source = dw[k ^ swap, int(c), first:last]
                    elif code == _STORE:
                        y = out[int(c), first:last]
                    for i in range(len(y)):
                        y[i] = source[i]


@inner
def advance(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    _execute(x, dw, t, h, swap, p, x)


@allocating
def evaluate(x: Floats, t: float, p: Floats, out: Floats) -> None:
    _execute(x, np.empty((1, 0, 0)), t, 0.0, np.int64(0), p, out)  # type: ignore[arg-type]


def run(instructions: Floats, outputs: int, points: Floats) -> Floats:
    """From (inputs, n) to (outputs, n)."""
    out = np.empty((outputs, points.shape[1]))
    evaluate(np.ascontiguousarray(points, dtype=float), 0.0, instructions, out)
    return out
