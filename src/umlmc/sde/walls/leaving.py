"""Drive paths that end at random, and drop each from its tile once it has no weight left.

Stretches are crossed by `sde.driver`. All that a tile holds of its paths is one matrix, with a
column for each. Between stretches, the columns that are done are paid, and the rest close up.
"""

from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, inner, kernel
from umlmc.numerics.lanes import aligned, carve
from umlmc.numerics.pointers import call_directly
from umlmc.sde.driver import (
    ENTER,
    LEAVE,
    Extras,
    Stages,
    Tile,
    Visit,
    announce,
    begin,
    cross,
    extras_for,
    mix,
    pay,
)
from umlmc.sde.legs import Legs
from umlmc.sde.mesh import Mesh
from umlmc.sde.noise import piece_room, tile_paths
from umlmc.sde.stages import call_record

_VECTOR = 8  # paths. A tile keeps a whole number of these, with some that are done if need be
_MOST_NUMBERS = 2**16  # in a tile, so that it stays in the cache
# The first rows: a path's column of the output, and how many stretches it has entered.
_PLACE, _AGE, _OWN = range(3)


class Course(NamedTuple):
    """`Stages.mesh` is only the start of it, where quasi-random points and tilts act."""

    mesh: Mesh
    weight: int  # its row of the state
    is_endless: bool  # is the last stretch repeated?
    most: int  # stretches, after which a path that has not ended makes the whole draw fail


class _Space(NamedTuple):
    columns: Floats
    gone: Floats  # the columns that are being paid
    paid: Floats
    mixed: Floats
    buffers: Floats
    order: Ints  # (2, paths): the columns that stay, and those that go
    counters: Ints
    beyond: Mesh  # one stretch, which moves on with the paths


@inner
def _visit(stages: Stages, legs: Legs, space: _Space, columns: Floats, paths: int) -> Visit:
    """To the tile that `columns` hold."""
    rows = len(stages.step.start) + len(stages.payoff.start) + stages.payoff.scratch
    noise, drifts = stages.noise, len(stages.noise.tilt.shares)
    x = carve(columns, _OWN * paths, (len(legs.levels), rows, paths))
    memory = carve(columns, _OWN * paths + x.size, (drifts + (drifts > 0), paths))
    shape = (len(noise.cells.ends), noise.factors, paths)
    tile = Tile(
        x, memory, carve(columns, _OWN * paths + x.size + memory.size, shape), space.buffers
    )
    paid = carve(space.paid[0], 0, (len(space.paid), paths))
    return Visit(stages, legs, tile, space.counters, paid)


@inner
def _mesh_of(course: Course, beyond: Mesh, stretch: int) -> tuple[Mesh, int]:
    """A mesh that has this stretch, and its index there."""
    knots, extra = course.mesh.knots, stretch - len(course.mesh.dates)
    if extra < 0:
        return course.mesh, stretch
    beyond.knots[0] = knots[-1] + extra * (knots[-1] - knots[-2])
    beyond.knots[1] = knots[-1] + (extra + 1) * (knots[-1] - knots[-2])
    return beyond, 0


@inner
def _record(visit: Visit, dates: Ints) -> None:
    payoff, x = visit.stages.payoff, visit.tile.x
    for stretch in range(len(dates) if payoff.record else 0):
        for leg in range(len(x) if dates[stretch] >= 0 else 0):
            call_record(payoff.record, (x[leg], dates[stretch], payoff.terms))


@inner
def _count_alive(x: Floats, weight: int, ages: Floats, age: int) -> int:
    """Give this `age` to those that have some weight at either level. NaN ends, and is paid."""
    alive, coarse, fine = 0, x[0, weight], x[-1, weight]
    for i in range(len(ages)):
        lives = (coarse[i] > 0) | (fine[i] > 0)
        ages[i] = age if lives else ages[i]
        alive += lives
    return alive


@inner
def _sort(ages: Floats, age: int, spare: int, order: Ints) -> None:
    """Those of this `age` stay, and so do `spare` of the others."""
    staying = 0
    for i in range(len(ages)):
        stays = ages[i] == age
        if spare and not stays:
            stays, spare = True, spare - 1
        order[0, staying], order[1, i - staying] = i, i  # with no branch to mispredict
        staying += stays


@inner
def _gather(source: Floats, chosen: Ints, target: Floats) -> None:
    """The two may start at the same place, since `chosen` increases."""
    for row in range(len(target)):
        old, new = source[row], target[row]
        for i in range(len(new)):
            new[i] = old[np.uint64(chosen[i])]


@inner
def _pay(gone: Visit, extras: Extras, space: _Space, out: Floats, ages: Floats) -> None:
    (terms, outputs, _), paths = out.shape, gone.paid.shape[1]
    mixed, own = carve(space.mixed, 0, (terms, outputs, paths)), carve(space.gone, 0, (_OWN, paths))
    for leg in range(len(gone.tile.x)):
        pay(gone, extras, leg, gone.paid)
        mix(gone.legs.mix, 1, leg, gone.paid, mixed, 0, False)
    for term in range(terms):
        for output in range(outputs):
            source, target = mixed[term, output], out[term, output]
            for i in range(paths):
                target[np.uint64(own[_PLACE, i])] += source[i]
    for i in range(paths):
        ages[np.uint64(own[_PLACE, i])] = own[_AGE, i]


@kernel
def _tiles(
    stages: Stages,
    legs: Legs,
    extras: Extras,
    course: Course,
    space: _Space,
    out: Floats,
    ages: Floats,
) -> None:
    """It gives up at the first path that outlives the course, and leaves its age unset."""
    head, dates, size = len(stages.mesh.dates), course.mesh.dates, out.shape[2]
    for first in range(0, size, space.order.shape[1]):
        paths, crossed = min(space.order.shape[1], size - first), 0
        begin(_visit(stages, legs, space, space.columns, paths), extras, first)
        for i in range(paths):
            space.columns[_PLACE * paths + i], space.columns[_AGE * paths + i] = first + i, 1
        while paths:
            if crossed == course.most:
                return
            x, memory, totals, buffers = _visit(stages, legs, space, space.columns, paths).tile
            mesh, stretch, needed = stages.mesh, crossed, extras
            if crossed >= head:
                (mesh, stretch), needed = (
                    _mesh_of(course, space.beyond, crossed),
                    Extras(0, 0, 0, 0, 0, 0),
                )
                totals = carve(space.columns, 0, (0, stages.noise.factors, paths))
            here = Stages(mesh, stages.noise, stages.step, stages.payoff, stages.hooks)
            visit = Visit(here, legs, Tile(x, memory, totals, buffers), space.counters, space.paid)
            announce(visit, ENTER, stretch)
            cross(here, legs, needed, visit.tile, space.counters, stretch)
            announce(visit, LEAVE, stretch)
            _record(visit, dates[crossed : crossed + 1])
            crossed += 1

            alive, current = 0, carve(space.columns, _AGE * paths, (paths,))
            if course.is_endless or crossed < len(dates):
                alive = _count_alive(x, course.weight, current, crossed + 1)
            staying = (alive + _VECTOR - 1) // _VECTOR * _VECTOR
            if 4 * staying > 3 * paths:  # moving them all would cost more than it saves
                continue
            rows, going = _OWN + (x.size + memory.size) // paths, paths - staying
            columns = carve(space.columns, 0, (rows + totals.size // paths, paths))
            _sort(current, crossed + 1, staying - alive, space.order)
            _gather(columns, space.order[1], carve(space.gone, 0, (rows, going)))
            _gather(columns, space.order[0], carve(space.columns, 0, (len(columns), staying)))
            gone = _visit(stages, legs, space, space.gone, going)
            _record(gone, dates[crossed:])  # they have stopped
            _pay(gone, extras, space, out, ages)
            paths = staying


def _space(stages: Stages, legs: Legs, out: Floats) -> _Space:
    noise, payoff, (terms, outputs, size) = stages.noise, stages.payoff, out.shape
    rows = len(legs.levels) * (len(stages.step.start) + len(payoff.start) + payoff.scratch)
    rows += _OWN + len(noise.tilt.shares) + 1 + len(noise.cells.ends) * noise.factors
    most = max(_MOST_NUMBERS // rows // _VECTOR, 2) * _VECTOR
    finest = int(legs.levels[-1])
    widest = min(tile_paths(finest, noise.factors), most, size) or 1
    return _Space(
        aligned(rows * widest),
        aligned(rows * widest),
        aligned(outputs * widest).reshape(outputs, widest),
        aligned(terms * outputs * widest),
        aligned(2 * piece_room(noise.factors)).reshape(2, -1),  # all its legs read one level
        np.empty((2, widest), np.int64),
        np.zeros((2, finest + 1), np.int64),
        Mesh(np.empty(2), np.full(1, -1), np.zeros(1, np.int64), 0),
    )


def draw(course: Course, stages: Stages, legs: Legs, out: Floats) -> Floats:
    """Add one draw to each column of `out`. Returns the paths' ages, with ∞ if it gave up."""
    extras = extras_for(len(stages.noise.cells.ends) > 0, len(stages.noise.tilt.shares) > 0, False)
    ages = np.full(out.shape[2], np.inf)
    call_directly(_tiles, stages, legs, extras, course, _space(stages, legs, out), out, ages)
    return ages
