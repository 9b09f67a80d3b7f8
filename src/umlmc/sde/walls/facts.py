"""What the walls' own programs tell: when they jump or hurry, and where they keep the paths."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.intervals import EVERYTHING, Interval
from umlmc.compiler.symbols import Graph, Program, Value
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.stages import Timing
from umlmc.sde.steps.milstein import State
from umlmc.sde.terrain.reach import FARTHEST
from umlmc.sde.walls.shapes import Curved, Flat, Shape
from umlmc.sde.walls.stepping import Walls

_DISTANCES = np.append(0, 2.0 ** np.arange(-200, 200, 4.0))  # from x0, at which a wall is sought
_PARTS, _ROUNDS = 64, 6  # of closing in on it
# Of its distance. A step looks a little beyond a wall, so a rough spot that is on it still counts.
_SLACK = 2.0**-20
_SHARES = np.linspace(2.0**-20, 1 - 2.0**-20, 5)  # of a step. A wall may jump at its very ends
_BEND = 1 / 4  # of √h, in a second difference. A chord then strays by half a deviation
_MOST_KNOTS, _SHORTEST = 2**12, 2.0**-36  # that bends may add, and their least share of the horizon

TimeSurvey = Callable[[Mapping[str, Program], Floats, Floats], Timing]
"""Of named programs of t and the state, a state, and the dates."""


def _margins(shape: Shape, t: Value, x: State, p: State) -> State:
    """Each is positive inside."""
    if isinstance(shape, Curved):
        return [shape.function(t, x, p)]
    walls = zip((1, -1), shape, strict=True)
    return [side * (x[0] - wall(t, p)) for side, wall in walls if wall]


def programs(walls: Walls, rows: int, p: State) -> dict[str, Program]:
    """Of t and the rows. `on_exit` is read on each flat wall, which may carry it over a jump."""
    graph, found = Graph(), {}
    t, *x = graph.inputs("x", range(1 + rows))
    for name, shape in (("absorb", walls.absorbing), ("reflect", walls.reflecting)):
        if shape:
            found[name] = graph.program(_margins(shape, t, x, p))
    if walls.on_exit:
        shape = walls.absorbing
        firsts = [wall(t, p) for wall in shape if wall] if isinstance(shape, Flat) else x[:1]
        paid = [value for first in firsts for value in walls.on_exit(t, [first, *x[1:]], p)]
        found["on_exit"] = graph.program(paid)
    return found


def both(one: Timing, other: Timing, dates: Floats) -> Timing:
    """With the knots of each, and steps as short as either needs."""
    knots = mesh.including(one.mesh, dates, other.mesh.knots[1:-1][other.mesh.dates[:-1] < 0])
    longest, level = np.diff(knots.knots).max(), 0
    for each in (one, other):
        if each.min_level:
            halvings = math.log2(longest / np.diff(each.mesh.knots).max())
            level = max(level, each.min_level + math.ceil(halvings - 1e-9))
    return Timing(knots, level, one.steady and other.steady, one.cautions + other.cautions)


def straightened(timing: Timing, rooms: Callable[[Floats], Floats], dates: Floats) -> Timing:
    """Halve each step in which a wall within reach bends by more than the noise can blur.

    A bridge takes a wall for straight. Until it nearly is, levels differ rarely and by much.
    """
    knots, parts = timing.mesh.knots, 2**timing.min_level
    times = np.interp(np.arange((len(knots) - 1) * parts + 1) / parts, range(len(knots)), knots)
    low, high, added = times[:-1], times[1:], np.empty(0)
    while len(low):
        middle, h = 0.5 * (low + high), high - low
        found = np.array([rooms(np.array([low + share * h, middle])) for share in _SHARES])
        with np.errstate(invalid="ignore"):
            bends = np.abs(np.diff(found, 2, axis=0)).max(axis=0)
            is_near = found.min(axis=0) < FARTHEST * np.sqrt(high)
            is_bent = (is_near & (bends > _BEND * np.sqrt(h))).any(axis=0)
        is_bent &= h > _SHORTEST * knots[-1]
        if len(added) + is_bent.sum() > _MOST_KNOTS:
            break
        added = np.append(added, middle[is_bent])
        low, high = (
            np.append(low[is_bent], middle[is_bent]),
            np.append(middle[is_bent], high[is_bent]),
        )
    if not len(added):
        return timing
    return timing._replace(mesh=mesh.through(dates, np.append(times[1:-1], added)), min_level=0)


def _farthest(margins: Program, box: list[Interval], start: float, side: int) -> float:
    """The nearest place on this side from which, all the way out, row 0 is beyond some wall."""
    distances = _DISTANCES
    for _ in range(_ROUNDS):
        ends = start + side * distances, np.full(len(distances), side * math.inf)
        found = bounds(margins, [box[0], Interval(*ends[::side]), *box[2:]])
        highest = np.broadcast_arrays(distances, *(found[k].high for k in margins.outputs))[1:]
        beyond = np.flatnonzero((np.array(highest) < 0).any(axis=0))
        if not len(beyond):
            return side * math.inf
        distances = np.linspace(distances[max(beyond[0] - 1, 0)], distances[beyond[0]], _PARTS + 1)
    return start + side * float(distances[-1]) * (1 + _SLACK)


def room(
    walls: Walls, start: Floats, horizon: float, p: Sequence[float | None]
) -> tuple[float, float]:
    """Bounds on row 0 of any path that still counts. A parameter that is None may be anything."""
    graph, rows = Graph(), len(start)
    t, *inputs = graph.inputs("x", range(1 + rows + len(p)))
    values = [
        free if value is None else value for value, free in zip(p, inputs[rows:], strict=True)
    ]
    shapes = [shape for shape in (walls.absorbing, walls.reflecting) if shape]
    margins = graph.program([m for s in shapes for m in _margins(s, t, inputs[:rows], values)])
    box = [Interval(np.float64(0), np.float64(horizon)), *[EVERYTHING] * len(inputs)]
    low, high = (_farthest(margins, box, float(start[0]), side) for side in (-1, 1))
    return low, high
