"""Draw the variables that start at random: components of x0, and parameters."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, inner
from umlmc.numerics.lanes import LANES
from umlmc.numerics.normals import fill_normals
from umlmc.numerics.pointers import Kept, load, loader
from umlmc.sde.laws.table import Law, draw
from umlmc.sde.runtime.driver import BEGIN
from umlmc.sde.runtime.events import Events, Setting

_load_table = loader(Law.normal(0.0, 1.0).table)


class _Data(NamedTuple):
    rows: Ints
    tables: Ints  # their addresses
    normals: Floats
    values: Floats  # scratch


@inner
def _start(data: Any, where: Any, moment: int, first: int) -> None:
    if moment != BEGIN:
        return
    (rows, tables, normals, scratch), visit = load(data), load(where)
    x = visit.tile.x
    values = scratch[: x.shape[2]]
    for k in range(len(rows)):
        if k < len(normals):
            for i in range(len(values)):
                values[i] = normals[k, first + i]
        else:
            fill_normals(visit.stages.noise.state, scratch, len(values), 1.0)
        draw(_load_table(tables[k]), values)
        for leg in range(len(x)):
            for i in range(len(values)):
                x[leg, rows[k], i] = values[i]


class RandomStart(Events):
    """Each of these rows starts with a draw from its law. They take the first coordinates."""

    def __init__(self, laws: Mapping[int, Law]) -> None:
        self._rows, self.leading = np.array(list(laws), dtype=np.int64), len(laws)
        self._tables = [Kept(law.table) for law in laws.values()]
        self.is_discrete = any(law.is_discrete for law in laws.values())

    def coordinates(self, factors: int) -> int:
        return self.leading

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        tables = np.array([table.address for table in self._tables], dtype=np.int64)
        scratch = np.empty(setting.out.shape[2] + LANES)
        return _start, _Data(self._rows, tables, setting.normals, scratch)
