"""A program as a kernel whose inner loop runs over paths.

Its inputs are of five kinds: "x" for a row of the state, "w" for a factor's increment, "t", "h",
and "p" for one of the first parameters. Its constants follow those, so that programs which differ
only in their numbers share one compiled loop.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.elementary import any_log, exp, normal_cdf
from umlmc.numerics.jit import Floats, generated
from umlmc.numerics.pointers import address
from umlmc.sde.compiler import interpreter
from umlmc.sde.compiler.jitting import MOST_IN_A_TUPLE
from umlmc.sde.compiler.symbols import LIBRARY, OPERATIONS, Program
from umlmc.sde.stages import ADVANCE, EVALUATE

_MOST_NODES = 600  # of a program that is written out
_ONCE, _EACH_STEP, _EACH_PATH = range(3)
_INPUTS = {
    "p": ("p[{}]", _ONCE),
    "h": ("h", _ONCE),
    "t": ("t", _EACH_STEP),
    "x": ("x[{}, i]", _EACH_PATH),
    "w": ("dw[k ^ swap, {}, i]", _EACH_PATH),
}
_SCOPE = {"np": np, "math": math, "library": interpreter.library}
_SCOPE |= {"exp": exp, "any_log": any_log, "normal_cdf": normal_cdf}


class Loop(NamedTuple):
    kernel: Any
    constants: Floats

    def parameters(self, first: Any) -> Floats:
        return np.concatenate([first, self.constants])


def _written_out(
    program: Program, offset: int, target: str
) -> tuple[list[list[str]], list[float], dict[str, Any]]:
    """The lines to run once, at each step and for each path; the constants; and what is called."""
    lines: list[list[str]] = [[], [], []]
    constants: list[float] = []
    called: dict[str, Any] = {}
    when: list[int] = []
    for index, (operation, operands, label) in enumerate(program.nodes):
        names, stage = [f"v{k}" for k in operands], max((when[k] for k in operands), default=_ONCE)
        if operation == "input":
            template, stage = _INPUTS[label[0]]
            source = template.format(label[1])
        elif operation == "constant":
            source = f"p[{offset + len(constants)}]"
            constants.append(label)
        elif operation == "call":
            called |= {f"call{index}": label.call, f"Holder{index}": label.holder}
            source = label.call_source(f"call{index}", f"Holder{index}", names)
        elif operation == "item":
            source = f"1.0 * {program.nodes[operands[0]].label.item_source(names[0], label)}"
        elif operation in LIBRARY:
            source = f"library({list(LIBRARY).index(operation)}, {names[0]}, {names[-1]})"
        else:
            source = OPERATIONS[operation][0].format(*names)
        when.append(stage)
        lines[stage].append(f"v{index} = {source}")
    lines[_EACH_PATH] += [f"{target}[{row}, i] = v{k}" for row, k in enumerate(program.outputs)]
    return lines, constants, called


@lru_cache(maxsize=256)
def _compiled(source: str, signature: Any, called: tuple[tuple[str, Any], ...]) -> Any:
    scope: dict[str, Any] = _SCOPE | dict(called)
    exec(source, scope)
    kernel = generated(scope["generated"], _nrt=bool(called))
    address(kernel, signature)
    return kernel


def _is_short(program: Program) -> bool:
    calls = [node for node in program.nodes if node.operation == "call"]
    narrow = all(math.prod(node.label.signature.state) <= MOST_IN_A_TUPLE for node in calls)
    return narrow and len(program.nodes) + len(program.outputs) <= _MOST_NODES


def _indented(depth: int, lines: list[str]) -> list[str]:
    return ["    " * depth + line for line in lines]


def advancing(program: Program, parameters: int) -> Loop:
    """An `Advance`, from a program that gives the state after one step."""
    if not _is_short(program):
        return Loop(interpreter.advance, interpreter.tape(program, in_place=True))
    (once, each_step, each_path), constants, called = _written_out(program, parameters, "x")
    lines = [
        "def generated(x, dw, start, h, swap, p):",
        *_indented(1, [*once, "for k in range(len(dw)):"]),
        *_indented(2, ["t = start + k * h", *each_step, "for i in range(x.shape[1]):"]),
        *_indented(3, each_path),
    ]
    return Loop(_compiled("\n".join(lines), ADVANCE, tuple(called.items())), np.array(constants))


def evaluating(program: Program, parameters: int) -> Loop:
    """An `Evaluate`."""
    if not _is_short(program):
        return Loop(interpreter.evaluate, interpreter.tape(program))
    (once, each_step, each_path), constants, called = _written_out(program, parameters, "out")
    lines = [
        "def generated(x, t, p, out):",
        *_indented(1, [*once, *each_step, "for i in range(x.shape[1]):"]),
        *_indented(2, each_path),
    ]
    return Loop(_compiled("\n".join(lines), EVALUATE, tuple(called.items())), np.array(constants))
