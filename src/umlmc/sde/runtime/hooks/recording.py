"""Write down some variables of the finest path, at the start and at the ends of some stretches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, inner
from umlmc.numerics.lanes import carve
from umlmc.numerics.pointers import load
from umlmc.sde.runtime.driver import ARRIVED, BEGIN
from umlmc.sde.runtime.events import Events, Setting


class _Data(NamedTuple):
    rows: Ints
    places: Ints  # for each knot, its index among the times, or −1
    first: Ints  # one number: the tile's first path
    states: Floats


@inner
def _hook(pointer: Any, where: Any, moment: int, index: int) -> None:
    if moment != BEGIN and moment != ARRIVED:
        return
    data, x = load(pointer), load(where).tile.x
    if moment == BEGIN:
        data.first[0] = index
    place = data.places[0 if moment == BEGIN else index + 1]
    for k in range(len(data.rows) if place >= 0 else 0):
        source = x[-1, data.rows[k]]
        target = carve(data.states[k, place], data.first[0], (len(source),))
        for i in range(len(source)):
            target[i] = source[i]


class Recording(Events):
    """`knots` are indices. It serves a mesh that does not branch, on which no path is dropped."""

    def __init__(self, rows: Sequence[int], knots: Ints, paths: int) -> None:
        self._rows, self._knots = np.array(rows, dtype=np.int64), knots
        self.states = np.empty((len(rows), len(knots), paths))

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        places = np.full(len(setting.mesh.knots), -1, dtype=np.int64)
        places[self._knots] = np.arange(len(self._knots))
        return _hook, _Data(self._rows, places, np.zeros(1, np.int64), self.states)
