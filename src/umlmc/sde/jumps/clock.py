"""Give each path a clock of its own, so that paths with different jump times share one loop.

The driver's time s stands for t = origin + pace·s. A step of h is then one of pace·h, and an
increment dw one of √pace·dw. To an observer, which keeps the driver's time, the path solves an
SDE with the drift pace·a and the diffusion √pace·b.
"""

from functools import partial

from umlmc.compiler.symbols import Graph, Node, Program, Value, apply
from umlmc.sde.jumps.records import ORIGIN, PACE, ROOT_PACE
from umlmc.sde.rewriting import plain, replayed, reread, rewritten, throughout
from umlmc.sde.stages import Step
from umlmc.sde.steps.additive import integrate_time

_START = (0.0, 1.0, 1.0, 1.0, 0.0)  # of ORIGIN, PACE, ROOT_PACE, WEIGHT and COLUMN


def can_be_clocked(step: Step) -> bool:
    """Whether all that it does with time is in its programs, or is known here."""
    return step.program is not None and not step.finish and step.reshape in (None, integrate_time)


def _reading(step: Step, graph: Graph, kind: str, index: int) -> Value:
    origin, pace, root = (plain(graph, "x", len(step.start) + k) for k in (ORIGIN, PACE, ROOT_PACE))
    if kind == "root of h":
        return root * apply("sqrt", plain(graph, "h", 0))
    value = plain(graph, kind, index)
    if kind == "t":
        return origin + pace * value
    if kind == "h":
        return pace * value
    if kind == "w" and step.reshape and index >= step.factors // 2:  # it is ∫s dB
        return root * (origin * plain(graph, "w", index - step.factors // 2) + pace * value)
    return root * value if kind == "w" else value


def _moves(step: Step, program: Program) -> Program:
    """√h is an input of its own, which spares each path a root."""
    h = Node("input", (), ("h", 0))
    nodes = tuple(
        Node("input", (), ("root of h", 0))
        if node.operation == "sqrt" and program.nodes[node.operands[0]] == h
        else node
        for node in program.nodes
    )
    return reread(program._replace(nodes=nodes), partial(_reading, step))


def _coefficients(step: Step, program: Program) -> Program:
    graph, clock = Graph(), len(step.start)
    drift, diffusion = replayed(program, graph, partial(_reading, step))
    pace, root = graph.inputs("x", [clock + PACE, clock + ROOT_PACE])
    return graph.program([pace * drift, root * diffusion])


def clocked(step: Step) -> Step:
    """The clock's rows follow the step's."""
    return throughout(step, lambda each: rewritten(each, _START, _moves, _coefficients))
