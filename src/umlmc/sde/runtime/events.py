"""`Events`, for which the driver calls back, and their share of the quasi-random points.

The coordinates of a draw are, in order: the `leading` ones of the events, those of the Brownian
motion, the rest of the events', and a tilt's uniform. Only the second part varies with the level.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from umlmc.numerics.jit import Floats, inner
from umlmc.numerics.pointers import Kept, address, load
from umlmc.problems import SOBOL_DIMENSIONS
from umlmc.sde.mesh import Mesh
from umlmc.sde.runtime.coupled import CoupledPaths
from umlmc.sde.runtime.driver import BEGIN, Stages, Tile, Visit
from umlmc.sde.runtime.importance import lean

_LEAST_CELLS = 8  # that the Brownian motion keeps, however many coordinates the events could use


class Setting(NamedTuple):
    """One call of the driver."""

    stages: Stages
    mesh: Mesh  # before any branching
    coupled: CoupledPaths
    out: Floats  # (terms, outputs, paths)
    normals: Floats  # (coordinates, size). Any that it lacks are to be pseudo-random
    baselines: Floats  # for each output; or none, to leave the payoffs unweighed


class Events(ABC):
    """What happens to a path besides its steps."""

    pieces = 0.0  # the mean number of stretches that it adds to a path
    work = 0.0  # and of simple steps that it takes besides, at any level
    leading = 0  # of its `coordinates` come before those of the Brownian motion
    is_discrete = False  # is a draw discontinuous, as a function of those?
    weighs = False  # does it multiply what a path pays, beyond a baseline, by a likelihood ratio?

    def coordinates(self, factors: int) -> int:
        """How many quasi-random normals it can use, best first. It may be given fewer."""
        return 0

    @abstractmethod
    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        """A kernel, and a named tuple of its data."""


class _Leaning(NamedTuple):
    normals: Floats


@inner
def _tilt_normals(data: Any, where: Any, moment: int, first: int) -> None:
    if moment == BEGIN:
        visit = load(where)
        lean(visit.stages.noise.tilt, visit.tile.memory, load(data).normals, first)


def _address(kernel: Any, data: Kept, setting: Setting) -> int:
    if not hasattr(kernel, "address"):
        matrix, cube = np.empty((0, 0)), np.empty((0, 0, 0))
        tile, counters = Tile(cube, matrix, cube, matrix), np.empty((0, 0), np.int64)
        visit = types.CPointer(
            typeof(Visit(setting.stages, setting.coupled, tile, counters, matrix))
        )
        address(kernel, types.void(data.pointer_type, visit, types.int64, types.int64))
    return int(kernel.address)


class Agenda:
    """All the events of a problem, beside a Brownian motion with this many `factors`."""

    def __init__(self, events: tuple[Events, ...], factors: int) -> None:
        self.events, self._shares = events, list[int]()
        leading = sum(each.leading for each in events)
        spare = max(SOBOL_DIMENSIONS - 1 - factors, 0)
        room = max(SOBOL_DIMENSIONS - 1 - _LEAST_CELLS * factors, min(leading, spare))
        for each in events:
            self._shares.append(min(each.coordinates(factors), room - sum(self._shares)))
        self.coordinates = sum(self._shares)
        self.leading = min(leading, self.coordinates)
        self.pieces = sum(each.pieces for each in events)
        self.work = sum(each.work for each in events)
        self.is_discrete = any(each.is_discrete for each in events)
        self.weighs = any(each.weighs for each in events)

    def split(self, points: Floats, brownian: int) -> tuple[Floats, Floats]:
        """The rows from the Brownian motion's on; and the events' own."""
        if not self.coordinates:
            return points, points[:0]
        rest = points[self.leading + brownian : self.coordinates + brownian]
        return points[self.leading :], np.concatenate([points[: self.leading], rest])

    def _hooks(self, setting: Setting) -> Iterator[tuple[Callable[..., None], Any]]:
        normals, first = setting.normals, 0
        if len(setting.stages.noise.tilt.shares):
            normals = normals.copy()
            yield _tilt_normals, _Leaning(normals)
        for each, share in zip(self.events, self._shares, strict=True):
            yield each.hook(setting._replace(normals=normals[first : first + share]))
            first += share

    @contextmanager
    def hooked(self, setting: Setting) -> Iterator[Stages]:
        """The stages with their hooks, whose data lasts as long as the context."""
        hooks = [(kernel, Kept(data)) for kernel, data in self._hooks(setting)]
        addresses = [(_address(kernel, data, setting), data.address) for kernel, data in hooks]
        yield setting.stages._replace(hooks=np.array(addresses, dtype=np.int64))
