"""When boundaries break or bend in time, and where they keep the paths."""

import math
from collections.abc import Callable

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.intervals import EVERYTHING, Interval
from umlmc.compiler.symbols import Graph, Program
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.analysis.state.reach import FARTHEST
from umlmc.sde.mesh import Timing
from umlmc.sde.model.boundaries import Boundaries
from umlmc.sde.model.model import Model
from umlmc.sde.model.shapes import Flat

_DISTANCES = np.append(
    0, 2.0 ** np.arange(-200, 200, 4.0)
)  # from x0, at which a boundary is sought
_PARTS, _ROUNDS = 64, 6  # of closing in on it
# Of its distance. A step looks a little beyond a boundary, so a singularity on it still counts.
_SLACK = 2.0**-20
_SHARES = np.linspace(2.0**-20, 1 - 2.0**-20, 5)  # of a step. A boundary may break at its very ends
_BEND = 1 / 4  # of √h, in a second difference. A chord then strays by half a deviation
_MOST_KNOTS, _SHORTEST = 2**12, 2.0**-36  # that bends may add, and their least share of the horizon
_JUST_BEFORE, _NOTICEABLE = 1 - 2.0**-40, 1e-4  # a date; and a move then, as a share of the spread


def programs(boundaries: Boundaries, model: Model, values: Floats) -> dict[str, Program]:
    """Of t and x. `on_exit` is read on each flat boundary, which may carry it over a break."""
    graph = Graph()
    t, *x = graph.inputs("x", range(1 + model.size))
    v = model.variables(x, values.tolist())
    shapes = boundaries.shapes.items()
    found = {name: graph.program(shape.margins(t, x, v)) for name, shape in shapes}
    if boundaries.on_exit:
        shape = boundaries.absorbing
        firsts = [each(t, v) for each in shape if each] if isinstance(shape, Flat) else x[:1]
        paid = (boundaries.payments(t, [first, *x[1:]], v, 0) for first in firsts)
        found["on_exit"] = graph.program([value for each in paid for value in each])
    return found


def moves_on_a_date(margins: Program, model: Model, times: Floats) -> bool:
    """Whether a boundary is discontinuous at any of these times, as seen from the start."""
    states = np.repeat(model.start[:, None], len(times), axis=1)
    try:
        before, after = (
            evaluator(margins)(np.vstack([times * share, states])) for share in (_JUST_BEFORE, 1)
        )
    except IndexError:  # a table may end at the horizon
        return len(times) > 1 and moves_on_a_date(margins, model, times[:-1])
    with np.errstate(invalid="ignore"):
        scale = np.fmax(np.minimum(np.abs(before), np.abs(after)), model.equation.spread.max())
        return bool((np.abs(after - before) > _NOTICEABLE * scale).any())


def straightened(timing: Timing, distances: Callable[[Floats], Floats], dates: Floats) -> Timing:
    """Halve each step in which a boundary within reach bends by more than the noise can blur.

    A bridge takes a boundary for straight. Until it nearly is, levels differ rarely and by much.
    """
    knots, parts = timing.mesh.knots, 2**timing.min_level
    times = np.interp(np.arange((len(knots) - 1) * parts + 1) / parts, range(len(knots)), knots)
    low, high, added = times[:-1], times[1:], np.empty(0)
    while len(low):
        middle, h = 0.5 * (low + high), high - low
        found = np.array([distances(np.array([low + share * h, middle])) for share in _SHARES])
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
    """The nearest place on this side from which on component 0 is beyond some boundary."""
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


def confines(boundaries: Boundaries, model: Model, horizon: float) -> tuple[float, float]:
    """Bounds on component 0 of any path that still counts. Random parameters may be anything."""
    graph, size = Graph(), model.size
    t, *inputs = graph.inputs("x", range(1 + size + len(model.values)))
    p = model.values.tolist()
    for index in model.random_parameters:
        p[index] = inputs[size + index]
    v, shapes = model.variables(inputs[:size], p), boundaries.shapes.values()
    margins = graph.program([each for shape in shapes for each in shape.margins(t, v.x, v)])
    box = [Interval(np.float64(0), np.float64(horizon)), *[EVERYTHING] * len(inputs)]
    low, high = (_farthest(margins, box, float(model.start[0]), side) for side in (-1, 1))
    return low, high
