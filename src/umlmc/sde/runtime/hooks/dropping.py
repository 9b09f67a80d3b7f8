"""Drop each path from its tile once it has no weight left, for paths that end at random.

After each stretch, those that are done are moved out and paid, and the rest close up.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, inner
from umlmc.numerics.lanes import aligned, carve
from umlmc.numerics.pointers import load
from umlmc.sde.mesh import stretch_of
from umlmc.sde.runtime.driver import (
    ARRIVED,
    BEGIN,
    PATHS,
    Tile,
    Visit,
    mix,
    pay,
    rows_of,
    see_to_date,
    widest_tile,
)
from umlmc.sde.runtime.events import Events, Setting

_VECTOR = 8  # paths. A tile keeps a whole number of these, with some that are done if need be
_PLACE, _AGE = range(2)  # a path's column of the output, and how many stretches it has entered
_OUTLIVED = (
    "horizon is infinite, but a rare path had not left after a thousand times the longest usual "
    "life. The mean time to leave may be infinite. Give a finite horizon, or another boundary"
)


class OutlivedError(ValueError):
    """A path has outlived all the repeats of an endless mesh."""


class _Data(NamedTuple):
    weight: int  # its index among the variables
    own: Floats  # room for _PLACE and _AGE
    gone: Floats  # for the state and all else of the paths that are being paid
    mixed: Floats
    order: Ints  # (2, paths): the paths that stay, and those that go
    out: Floats
    ages: Floats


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
    for variable in range(len(target)):
        old, new = source[variable], target[variable]
        for i in range(len(new)):
            new[i] = old[np.uint64(chosen[i])]


@inner
def _part(whole: Floats, order: Ints, gone: Floats) -> None:
    """Move the columns that go into `gone`, and close up the rest."""
    variables, paths = whole.shape
    if variables:
        _gather(whole, order[1], gone)
        _gather(whole, order[0], carve(whole[0], 0, (variables, paths - gone.shape[1])))


@inner
def _pay(data: _Data, gone: Visit, own: Floats, stretch: int) -> None:
    mesh, (terms, outputs, _), paths = gone.stages.mesh, data.out.shape, own.shape[1]
    for later in range(stretch + 1, len(mesh.dates) if gone.stages.kernels.dates else 0):
        start, end, date, _ = stretch_of(mesh, later)
        if date >= 0:  # they have stopped, and are kept as they are
            see_to_date(gone.stages.kernels, gone.tile.x, date, end, end - start)
    mixed = carve(data.mixed, 0, (terms, outputs, paths))
    for which in range(len(gone.tile.x)):
        pay(gone, which, gone.paid)
        mix(gone.coupled.mix, 1, which, gone.paid, mixed, 0, False)
    for term in range(terms):
        for output in range(outputs):
            source, target = mixed[term, output], data.out[term, output]
            for i in range(paths):
                target[np.uint64(own[_PLACE, i])] += source[i]
    for i in range(paths):
        data.ages[np.uint64(own[_PLACE, i])] = own[_AGE, i] + 0 * gone.tile.x[-1, data.weight, i]


@inner
def _drop(data: _Data, visit: Visit, stretch: int) -> None:
    (x, memory, totals, buffers), mesh = visit.tile, visit.stages.mesh
    (coupled, variables, paths), is_last = x.shape, stretch + 1 == len(mesh.dates) + mesh.repeats
    own = carve(data.own, 0, (2, paths))
    alive = (
        _count_alive(x, data.weight, own[_AGE], stretch + 2) if mesh.repeats or not is_last else 0
    )
    if is_last and alive:
        raise OutlivedError(_OUTLIVED)
    staying = (alive + _VECTOR - 1) // _VECTOR * _VECTOR
    if 4 * staying > 3 * paths:  # moving them all would cost more than it saves
        return
    _sort(own[_AGE], stretch + 2, staying - alive, data.order)
    going = paths - staying
    state = carve(data.gone, 0, (coupled * variables, going))
    remembered = carve(data.gone, state.size, (len(memory), going))
    theirs = carve(data.gone, state.size + remembered.size, (2, going))
    _part(carve(x[0, 0], 0, (coupled * variables, paths)), data.order, state)
    _part(memory, data.order, remembered)
    _part(own, data.order, theirs)
    cells = visit.stages.noise.cells
    if len(totals) and (stretch + 1) << visit.coupled.levels[-1] < cells.ends[-1]:
        count = totals.size // paths
        whole = carve(totals[0, 0], 0, (count, paths))
        _gather(whole, data.order[0], carve(totals[0, 0], 0, (count, staying)))
    tile = Tile(carve(data.gone, 0, (coupled, variables, going)), remembered, totals, buffers)
    paid = carve(visit.paid[0], 0, (len(visit.paid), going))
    _pay(data, Visit(visit.stages, visit.coupled, tile, visit.counters, paid), theirs, stretch)
    visit.counters[PATHS, 0] = staying


@inner
def _hook(pointer: Any, where: Any, moment: int, index: int) -> None:
    if moment == BEGIN:
        paths = load(where).tile.x.shape[2]
        own = carve(load(pointer).own, 0, (2, paths))
        for i in range(paths):
            own[_PLACE, i], own[_AGE, i] = index + i, 1
    elif moment == ARRIVED:
        _drop(load(pointer), load(where), index)


class Dropping(Events):
    """It pays every path itself, so the driver is left with none."""

    def __init__(self, weight: int) -> None:
        self._weight = weight
        self.ages = np.empty(0)  # in stretches, of the latest call. NaN for a path that became so

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        stages, coupled, out = setting.stages, setting.coupled, setting.out
        widest = widest_tile(stages, coupled, out.shape[2], has_events=True)
        variables = (
            len(coupled.levels) * rows_of(stages.kernels) + len(stages.noise.tilt.shares) + 3
        )
        out[:], ages = 0, np.empty(out.shape[2])
        self.ages = ages
        return _hook, _Data(
            self._weight,
            aligned(2 * widest),
            aligned(variables * widest),
            aligned(math.prod(out.shape[:2]) * widest),
            np.empty((2, widest), np.int64),
            out,
            ages,
        )
