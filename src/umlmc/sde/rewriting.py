"""Make a step again with other inputs: a clock for each path, or a parameter that is a row."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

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
    for kind, index in sorted(inputs_of(program)):
        inputs[kind][index] = reading(graph, kind, index)
    return program.replay(inputs)


def reread(program: Program, reading: Reading) -> Program:
    graph = Graph()
    return graph.program(replayed(program, graph, reading))


def compiled(
    make: Callable[[Program, int], loops.Loop], program: Program, values: object, least: int = 0
) -> tuple[Callable[..., None], Floats]:
    """Its kernel and parameters. `values` starts with the `least` or more that it reads as "p"."""
    count = max([least, *(index + 1 for kind, index in inputs_of(program) if kind == "p")])
    loop = make(program, count)
    return loop.kernel, loop.parameters(np.asarray(values, dtype=float)[:count])


Rewrite = Callable[[Step, Program], Program]


def inputs_of(program: Program) -> set[tuple[str, int]]:
    return {node.label for node in program.nodes if node.operation == "input"}


def throughout(step: Step, change: Callable[[Step], Step]) -> Step:
    """The same change to a step and to its sharper one."""
    sharper = step.sharper
    return replace(change(step), sharper=sharper and (lambda: throughout(sharper(), change)))


def rewritten(step: Step, rows: tuple[float, ...], moves: Rewrite, coefficients: Rewrite) -> Step:
    """With more `rows` at these starts, and its programs changed."""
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
    if step.paired and step.paired_program:
        program = moves(step, step.paired_program)
        paired = compiled(loops.advancing, program, step.paired[1])
        changed = replace(changed, paired=paired, paired_program=program)
    return changed
