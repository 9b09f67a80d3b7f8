"""A law as the function that takes a standard normal to a draw: its quantile at Φ(z).

All the randomness of a path is then normal, so it takes Sobol points and shifts as the noise does.
In this variable the tails are smooth, and keep their relative precision.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, inlined, kernel

REACH = 12.0  # normals beyond this, one in 10³², are drawn as if they were on it
# A cell's row: its middle; 2 / its width; its least and largest draws; and then the polynomial,
# highest power first, in a variable that runs from −1 to 1.
MIDDLE, SCALE, LEAST, LARGEST, POLYNOMIAL = range(5)
_NODES_IN_A_CELL, _WIDEST_CELL = 8, 1 / 8  # for Gauss's rule


class Table(NamedTuple):
    edges: Floats  # of the cells, in the normal
    cells: Floats


@inlined
def locate(edges: Floats, value: float) -> int:
    """The cell that holds `value`, or the nearest. No branch depends on it."""
    first, count = 0, len(edges) - 1
    while count > 1:
        half = count >> 1
        first = first + half if edges[first + half] <= value else first
        count -= half
    return first


@kernel
def draw(table: Table, values: Floats) -> None:
    """Turn normals into draws."""
    edges, cells = table
    for i in range(len(values)):
        row = cells[locate(edges, values[i])]
        place = min(max((values[i] - row[MIDDLE]) * row[SCALE], -1.0), 1.0)
        value = row[POLYNOMIAL]
        for term in range(POLYNOMIAL + 1, len(row)):
            value = value * place + row[term]
        values[i] = min(max(value, row[LEAST]), row[LARGEST])


def rows(left: Floats, right: Floats, least: Floats, largest: Floats, polynomial: Floats) -> Floats:
    """Of `Table.cells`."""
    return np.column_stack([(left + right) / 2, 2 / (right - left), least, largest, polynomial])


def cell_edges(chances: Floats, reach: float) -> Floats:
    """The normals that bound cells with these chances, from −`reach` to `reach`.

    Each tail is summed from its own end, to keep its digits.
    """
    from scipy.special import ndtri  # slow to import

    below, above = chances.cumsum()[:-1], chances[::-1].cumsum()[-2::-1]
    inner = np.where(below < above, ndtri(below.clip(0, 0.6)), -ndtri(above.clip(0, 0.6)))
    return np.maximum.accumulate(np.concatenate([[-reach], inner, [reach]]).clip(-reach, reach))


@dataclass(frozen=True, eq=False)
class Law:
    table: Table
    name: str
    is_discrete: bool = False  # is a draw discontinuous, as a function of the normal?
    log_tail: Callable[[float], float] | None = None  # log P(draw > x), beyond the table too
    source: object = None  # the user's function of a uniform, by which `resume` knows the law

    def __str__(self) -> str:
        return self.name

    @classmethod
    def normal(cls, mean: float, deviation: float) -> "Law":
        """Or a constant, if the deviation is 0."""
        half = deviation * REACH
        cell = [0.0, 1 / REACH, mean - half, mean + half, half, mean]
        name = f"norm({mean!r}, {deviation!r})" if deviation else repr(mean)
        return cls(Table(np.array([-REACH, REACH]), np.array([cell])), name)

    @classmethod
    def discrete(cls, values: Floats, chances: Floats, name: str) -> "Law":
        """Of increasing `values`."""
        edges = cell_edges(chances, REACH)
        met = np.diff(edges) > 0
        left, right, values = edges[:-1][met], edges[1:][met], values[met]
        table = Table(np.append(left, REACH), rows(left, right, values, values, values))
        return cls(table, name, is_discrete=len(values) > 1)

    @classmethod
    def poisson(cls, mean: float) -> "Law":
        from scipy.special import gammaln, xlogy

        room = (REACH + 2) * math.sqrt(mean) + 50  # beyond which no normal within reach goes
        counts = np.arange(max(math.floor(mean - room), 0), math.ceil(mean + room), dtype=float)
        chances = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
        return cls.discrete(counts, chances / chances.sum(), f"poisson({mean!r})")

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return float(self.table.cells[:, LEAST].min()), float(self.table.cells[:, LARGEST].max())

    @property
    def is_listed(self) -> bool:
        """Whether each cell is one value."""
        return bool(self.table.cells.shape[1] == POLYNOMIAL + 1)

    @property
    def is_constant(self) -> bool:
        least, largest = self.bounds
        return least == largest

    def at(self, normals: Floats | float) -> Floats:
        values = np.array(normals, dtype=float, order="C")
        draw(self.table, values.reshape(-1))
        return values

    def quadrature(self) -> tuple[Floats, Floats]:
        """Normals, in order, and their weights in the mean of any smooth function of a draw."""
        edges = np.union1d(self.table.edges, np.arange(-REACH, REACH + 1e-9, _WIDEST_CELL))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES_IN_A_CELL)
        halves = np.diff(edges)[:, None] / 2
        z = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        return z, (halves * weights).ravel() * np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
