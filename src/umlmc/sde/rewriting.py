"""Make a step again with other inputs: a clock for each path, or a parameter that is a row."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.symbols import Graph, Program, Value
from umlmc.numerics.jit import Floats
from umlmc.sde.stages import Step

Reading = Callable[[Graph, str, int], Value]
"""What stands for the input of this kind and index."""


def plain(graph: Graph, kind: str, index: int) -> Value:
    return graph.inputs(kind, [index])[0]


def replayed(program: Program, graph: Graph, reading: Reading) -> list[Value]:
    inputs = defaultdict[str, dict[int, Value]](dict)
    for kind, index in (node.label for node in program.nodes if node.operation == "input"):
        inputs[kind][index] = reading(graph, kind, index)
    return program.replay(inputs)


def reread(program: Program, reading: Reading) -> Program:
    graph = Graph()
    return graph.program(replayed(program, graph, reading))


def compiled(
    make: Callable[[Program, int], loops.Loop], program: Program, values: object
) -> tuple[Callable[..., None], Floats]:
    """Its kernel and parameters. `values` starts with those that it reads as "p"."""
    labels = [node.label for node in program.nodes if node.operation == "input"]
    count = max((index + 1 for kind, index in labels if kind == "p"), default=0)
    loop = make(program, count)
    return loop.kernel, loop.parameters(np.asarray(values, dtype=float)[:count])


Rewrite = Callable[[Step, Program], Program]


def rewritten(step: Step, rows: tuple[float, ...], moves: Rewrite, coefficients: Rewrite) -> Step:
    """With more `rows` at these starts, and its programs changed. So is its `sharper` one."""
    assert step.program is not None
    program = moves(step, step.program)
    advance, parameters = compiled(loops.advancing, program, step.parameters)
    changed = replace(
        step, advance=advance, parameters=parameters, program=program, start=step.start + rows
    )
    if step.coefficient_program:
        program = coefficients(step, step.coefficient_program)
        kernel, terms = compiled(loops.evaluating, program, step.terms)
        changed = replace(changed, coefficients=kernel, terms=terms, coefficient_program=program)
    return after_sharpening(
        changed, partial(rewritten, rows=rows, moves=moves, coefficients=coefficients)
    )


def after_sharpening(step: Step, change: Callable[[Step], Step]) -> Step:
    """The same step, but its `sharper` one gets this change."""
    sharper = step.sharper
    return replace(step, sharper=lambda: change(sharper())) if sharper else step
