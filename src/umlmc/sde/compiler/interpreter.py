"""Run a program with no compiling: an operation at a time, each on a block of paths.

That is several times slower than a compiled loop for a short program. A long one would take minutes
to compile, and would not vectorise.
"""

import math
from collections import Counter, defaultdict

import numpy as np

from umlmc.numerics.elementary import any_log, exp, normal_cdf
from umlmc.numerics.jit import Floats, allocating, inlined, inner
from umlmc.sde.compiler.symbols import LIBRARY, OPERATIONS, Program
from umlmc.sde.stages import call_evaluate

_BLOCK = 128  # paths
_WIDTH = 5  # numbers in an instruction: its code, its target, and three operands
_CODES = (*"x w t h p constant store copy call scale scale_add".split(), *OPERATIONS, *LIBRARY)  # noqa: SIM905
(_X, _W, _T, _H, _P, _CONSTANT, _STORE, _COPY, _CALL, _SCALE, _SCALE_ADD) = range(11)
(_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _LESS, _LESS_EQUAL, _EQUAL, _SELECT) = range(11, 19)
(_LARGER, _SMALLER, _ABSOLUTE, _FLOOR, _SQRT, _EXP, _LOG, _NDTR, _LIBRARY) = range(19, 28)
_CODE = {name: code for code, name in enumerate(_CODES)}


def _fused(program: Program) -> dict[int, tuple[str, tuple[int, ...], float]]:
    """Each operation, its operands, and the constant that it scales the first by, if any."""
    nodes, steps = program.nodes, {}
    uses = Counter([*program.outputs, *(k for node in nodes for k in node.operands)])
    for index, (operation, operands, _) in enumerate(nodes):
        steps[index] = (operation, operands, 0.0)
        for a, b in (operands, operands[::-1]) if len(operands) == 2 else ():
            if operation == "multiply" and nodes[a].operation == "constant":
                steps[index] = ("scale", (b,), nodes[a].label)
            elif operation == "add" and uses[a] == 1 and steps[a][0] == "scale":
                _, scaled, factor = steps.pop(a)
                steps[index] = ("scale_add", (*scaled, b), factor)
            else:
                continue
            break
    return steps


def tape(program: Program, in_place: bool = False) -> Floats:
    """The instructions, and then their number and that of the registers.

    If `in_place`, the outputs overwrite the state, so all of it is read first.
    """
    nodes, steps = program.nodes, _fused(program)
    uses = Counter(k for _, operands, _ in steps.values() for k in operands)
    stores = defaultdict(list)
    for row, index in enumerate(program.outputs):
        stores[index].append(row)
    # The first registers hold the arguments and the results of a call.
    calls = [node for node in nodes if node.operation == "call"]
    size = max((len(n.operands) + math.prod(n.label.shape) for n in calls), default=0)
    code: list[tuple[float, ...]] = []
    register: dict[int, int] = {}
    free: list[int] = []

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
                code.append((_CALL, 0, len(sources), math.prod(function.shape), function.address))
            else:
                a, b, c = (
                    [*sources, sources[0], factor][:3] if len(sources) != 2 else [*sources, factor]
                )
                code.append((_CODE[operation], fresh(index), a, b, c))
            uses.subtract(operands)
            for k in operands:
                release(k)
        for row in stores[index]:
            source = held(index)
            code.append((_STORE, 0, source, 0, row))
        release(index)
    return np.append(np.array(code, dtype=float), [len(code), size + 1])


@inlined
def library(which: int, a: float, b: float) -> float:
    """The function number `which` of `LIBRARY`."""
    # fmt: off
    return float(
        math.sin(a) if which == 0 else math.cos(a) if which == 1 else math.tan(a) if which == 2
        else math.asin(a) if which == 3 else math.acos(a) if which == 4
        else math.atan(a) if which == 5 else math.sinh(a) if which == 6
        else math.cosh(a) if which == 7 else math.tanh(a) if which == 8
        else math.asinh(a) if which == 9 else math.acosh(a) if which == 10
        else math.atanh(a) if which == 11 else math.expm1(a) if which == 12
        else math.log1p(a) if which == 13 else math.erf(a) if which == 14
        else math.erfc(a) if which == 15 else np.rint(a) if which == 16
        else a**b if which == 17 else math.atan2(a, b) if which == 18
        else a % b if which == 19 else a // b
    )
    # fmt: on


@inner
def _operate(code: int, y: Floats, a: Floats, b: Floats, c: Floats, factor: float) -> None:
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
    elif code == _MULTIPLY:
        for i in paths:
            y[i] = a[i] * b[i]
    elif code == _DIVIDE:
        for i in paths:
            y[i] = a[i] / b[i]
    elif _LESS <= code <= _EQUAL:
        below, tied = 1.0 * (code != _EQUAL), 1.0 * (code != _LESS)
        for i in paths:
            y[i] = below if a[i] < b[i] else tied if a[i] == b[i] else 0.0
    elif code == _SELECT:
        for i in paths:
            yes, no = b[i], c[i]
            y[i] = yes if a[i] != 0 else no
    elif _LARGER <= code <= _SMALLER:
        sign = 1.0 if code == _LARGER else -1.0
        for i in paths:
            y[i] = b[i] if sign * b[i] > sign * a[i] else a[i]
    elif code == _ABSOLUTE:
        for i in paths:
            y[i] = abs(a[i])
    elif code == _FLOOR:
        for i in paths:
            y[i] = np.floor(a[i])
    elif code == _SQRT:
        for i in paths:
            y[i] = math.sqrt(a[i])
    elif code == _EXP:
        for i in paths:
            y[i] = exp(a[i])
    elif code == _LOG:
        for i in paths:
            y[i] = any_log(a[i])
    elif code == _NDTR:
        for i in paths:
            y[i] = normal_cdf(a[i])
    else:
        for i in paths:
            y[i] = library(code - _LIBRARY, a[i], b[i])


@allocating
def _execute(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats, out: Floats) -> None:
    """The tape, at the end of `p`, once for each of the increments."""
    space = np.empty(int(p[-1]) * min(_BLOCK, x.shape[1]))
    _blocks(x, dw, t, h, swap, p, out, space)


@inner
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
                if code >= _SCALE:
                    _operate(code, y, r[a], r[b], r[int(c) if code == _SELECT else 0], c)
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
