"""A recorded step among walls, as a `Step` of its own."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.symbols import Graph, Program, Value
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.stages import Step, Timing
from umlmc.sde.steps.milstein import State
from umlmc.sde.walls.shapes import Flat
from umlmc.sde.walls.stepping import Motion, Noise, Walls, advanced

_SIMPLE_STEP = 30  # a program's `work`
# A path that passes within √h of an absorbing wall, as a share √h do, differs by √h between levels.
_ABSORBED_RATE, _REFLECTED_RATE = 1.5, 2.0


def _program(step: Step, noise: Noise, walls: Walls, parameters: int, parts: int) -> Program:
    """With the increment in one part, or in two."""

    def move(t: Value, h: Value, x: State, w: State, p: State) -> State:
        assert step.program is not None
        return step.program.replay({"t": [t], "h": [h], "x": x, "w": w, "p": p})

    graph, factors = Graph(), step.factors + (walls.reflecting is not None)
    (t,), (h,) = graph.inputs("t", [0]), graph.inputs("h", [0])
    state = graph.inputs("x", range(len(step.start) + len(walls.start)))
    w = [graph.inputs("w", range(k * factors, (k + 1) * factors)) for k in range(parts)]
    p = graph.inputs("p", range(parameters))
    return graph.program(advanced(Motion(move, noise), walls, t, h, p, state, w))


def among(step: Step, noise: Noise, walls: Walls, values: Floats) -> Step:
    """`step` is recorded, with a factor for each Brownian motion. `values` are its parameters.

    The walls take most of the time, so a sharper step is taken if there is one.
    """
    step = step.sharper() if step.sharper else step
    fine, coarse = (_program(step, noise, walls, len(values), parts) for parts in (1, 2))
    plain, paired = (loops.advancing(program, len(values)) for program in (fine, coarse))
    rate = _ABSORBED_RATE if walls.absorbing else _REFLECTED_RATE
    return replace(
        step,
        advance=plain.kernel,
        parameters=plain.parameters(values),
        paired=(paired.kernel, paired.parameters(values)),
        program=fine,
        paired_program=coarse,
        coefficients=None,
        coefficient_program=None,
        start=(*step.start, *walls.start),
        factors=step.factors + (walls.reflecting is not None),
        antithetic=False,
        exact=False,
        variance_rate=min(step.variance_rate, rate),
        weight=max(fine.work / _SIMPLE_STEP, 1),
    )


def beside(step: Step, position: float, side: int, stops: bool) -> Step:
    """A scalar step with its `coefficient_program`, on this `side` of one absorbing wall."""
    both = step.coefficient_program
    assert both is not None and step.program is not None

    def noise(t: Value, h: Value, x: State, p: State) -> list[State]:
        return [both.replay({"t": [t], "x": x, "p": p})[1:]]

    def wall(t: Value, p: State) -> Value:
        return position

    inputs = [node.label for node in both.nodes + step.program.nodes if node.operation == "input"]
    count = max((index + 1 for kind, index in inputs if kind == "p"), default=0)
    shape = Flat(wall, None) if side > 0 else Flat(None, wall)
    step = among(step, noise, Walls(shape, stops=stops), np.asarray(step.parameters)[:count])
    if stops and step.surroundings:
        room = (position, math.inf) if side > 0 else (-math.inf, position)
        step = replace(step, surroundings=partial(step.surroundings, room=room))
    return step


def timing_of(step: Step, dates: Floats) -> Timing:
    return step.timing(dates) if step.timing else Timing(mesh.through(dates))


def resolving(timing: Timing, longest: float) -> Timing:
    """With no level whose steps are longer than this."""
    ratio = float(np.diff(timing.mesh.knots).max()) / longest
    return timing._replace(min_level=max(timing.min_level, math.ceil(math.log2(max(ratio, 1)))))
