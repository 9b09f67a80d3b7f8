"""Draw the variables that start at random: components of x0, and parameters."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, inner
from umlmc.numerics.lanes import LANES
from umlmc.numerics.normals import fill_normals
from umlmc.numerics.pointers import Kept, load, loader
from umlmc.sde.laws.table import Law, draw
from umlmc.sde.laws.warps import NO_WARP, Warp, apply_warp
from umlmc.sde.runtime.driver import BEGIN, PAID, Visit
from umlmc.sde.runtime.events import Events, Setting

_load_table, _load_warp = loader(Law.normal(0.0, 1.0).table), loader(NO_WARP)


class _Data(NamedTuple):
    rows: Ints
    tables: Ints  # their addresses
    warps: Ints  # likewise, or none
    weight: int  # its row, if there are warps
    baselines: Floats
    normals: Floats
    scratch: Floats  # two rows


@inner
def weigh(baselines: Floats, weights: Floats, paid: Floats) -> None:
    """Multiply what each path is paid beyond a baseline by its likelihood ratio."""
    for output in range(len(baselines)):
        base, row = baselines[output], paid[output]
        for i in range(len(row)):
            row[i] = base + (row[i] - base) * weights[i]


@inner
def _start(data: _Data, visit: Visit, first: int) -> None:
    x = visit.tile.x
    values, ratios = data.scratch[0, : x.shape[2]], data.scratch[1]
    for k in range(len(data.rows)):
        if k < len(data.normals):
            for i in range(len(values)):
                values[i] = data.normals[k, first + i]
        else:
            fill_normals(visit.stages.noise.state, data.scratch[0], len(values), 1.0)
        if len(data.warps):
            apply_warp(_load_warp(data.warps[k]), values, ratios)
            for which in range(len(x)):
                weights = x[which, data.weight]
                for i in range(len(values)):
                    weights[i] = ratios[i] * (weights[i] if k else 1.0)
        draw(_load_table(data.tables[k]), values)
        for which in range(len(x)):
            target = x[which, data.rows[k]]
            for i in range(len(values)):
                target[i] = values[i]


@inner
def _hook(pointer: Any, where: Any, moment: int, index: int) -> None:
    if moment == BEGIN:
        _start(load(pointer), load(where), index)
    elif moment == PAID and len(load(pointer).warps):
        data, visit = load(pointer), load(where)
        weigh(data.baselines, visit.tile.x[index, data.weight], visit.paid)


class RandomStart(Events):
    """Each of these rows starts with a draw from its law. They take the first coordinates.

    If each has one of the `warps`, the row `weight` holds their likelihood ratio.
    """

    def __init__(
        self, laws: Mapping[int, Law], warps: tuple[Warp, ...] = (), weight: int = -1
    ) -> None:
        self._rows, self.leading = np.array(list(laws), dtype=np.int64), len(laws)
        self._tables = [Kept(law.table) for law in laws.values()]
        self._warps, self._weight = [Kept(warp) for warp in warps], weight
        self.weighs = bool(warps)
        self.is_discrete = self.weighs or any(law.is_discrete for law in laws.values())

    def coordinates(self, factors: int) -> int:
        return self.leading

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        tables, warps = (
            np.array([each.address for each in kept], dtype=np.int64)
            for kept in (self._tables, self._warps)
        )
        scratch = np.empty((2, setting.out.shape[2] + LANES))
        return _hook, _Data(
            self._rows, tables, warps, self._weight, setting.baselines, setting.normals, scratch
        )
