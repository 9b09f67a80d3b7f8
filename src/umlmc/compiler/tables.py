"""The numbers that a look-up reads, and what is done with them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from umlmc.compiler.intervals import Interval
from umlmc.numerics.jit import Floats
from umlmc.numerics.simd.vectors import DOUBLES, INDEX, WIDTH, Vector, columns, splat

_MOST_COMPARED = 24  # knots. Halving is quicker for more, though it loads a lane at a time
_FEWEST_SPACED = 8  # knots for which it pays to know that they are evenly spaced
_NEAR = 2.0**-20  # of the spacing. Evenly spaced knots are within a quarter of this of their places


class Stored(NamedTuple):
    """A table as a kernel has it."""

    start: Any  # an LLVM pointer
    size: int
    is_even: bool = False


class Table:
    """Tables with the same numbers are equal, so that equal look-ups are recorded once."""

    def __init__(self, values: Any) -> None:
        self.values: Floats = np.array(values, dtype=float).ravel()
        self._bytes = self.values.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __repr__(self) -> str:
        return f"Table({hash(self)})"

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def _density(self) -> float:
        """Knots for each unit of x, if they are evenly spaced, and else 0."""
        if len(self) < _FEWEST_SPACED:
            return 0.0
        with np.errstate(all="ignore"):
            density = (len(self) - 1) / (self.values[-1] - self.values[0])
            errors = (self.values - self.values[0]) * density - np.arange(len(self))
        return float(density) if density > 0 and np.all(np.abs(errors) < _NEAR / 4) else 0.0

    def layout(self, operation: str) -> tuple[int, bool]:
        """What the code of this operation needs to know, as in `Stored`."""
        return len(self), operation != "entry" and self._density > 0

    @cached_property
    def padded(self) -> Floats:
        """An index that is out of range reads the NaN after the values."""
        return np.append(self.values, [np.nan, self._density])

    def count(self, x: Any) -> Any:
        """Of the entries that are at most x, which must be sorted."""
        return np.where(np.isnan(x), np.nan, np.searchsorted(self.values, x, side="right"))

    def entry(self, index: Any) -> Any:
        inside = (index >= 0) & (index < len(self))
        return self.padded[np.where(inside, index, len(self)).astype(int)]

    def entries(self, index: Interval) -> Interval:
        """Exact for one or two neighbours, which is what a narrow interval comes to."""
        first, last = (np.clip(np.nan_to_num(end), 0, len(self) - 1).astype(int) for end in index)
        one, other, few = self.values[first], self.values[last], last - first < 2
        return Interval(
            np.where(few, np.fmin(one, other), np.fmin.reduce(self.values)),
            np.where(few, np.fmax(one, other), np.fmax.reduce(self.values)),
        )


def side_by_side(tables: list[Table]) -> Floats:
    """For `row_code`: a row for each index and one of NaN, with an even number of columns."""
    even = tables + tables[: len(tables) % 2]
    return np.array([table.padded[:-1] for table in even]).T.ravel()


def _addresses(table: Stored, index: Vector) -> list[Any]:
    builder = index.builder
    places = builder.fptosi(index.value, ir.VectorType(INDEX, WIDTH))
    lanes = (builder.extract_element(places, INDEX(lane)) for lane in range(WIDTH))
    return [builder.gep(table.start, [place]) for place in lanes]


def _gathered(table: Stored, index: Vector) -> Vector:
    builder, result = index.builder, DOUBLES(ir.Undefined)
    for lane, address in enumerate(_addresses(table, index)):
        result = builder.insert_element(result, builder.load(address), INDEX(lane))
    return Vector(builder, result)


def _guarded(table: Stored, index: Vector) -> Vector:
    end = float(table.size)
    return ((index >= 0.0) & (index < end)).where(index, end)


def entry_code(table: Stored, index: Vector) -> Vector:
    return _gathered(table, _guarded(table, index))


def row_code(table: Stored, index: Vector, count: int) -> list[Vector]:
    """The entries of `count` tables that lie `side_by_side`."""
    count += count % 2
    return columns(index.builder, _addresses(table, _guarded(table, index) * float(count)), count)


def _in_every_lane(table: Stored, builder: Any, k: int) -> Vector:
    return Vector(builder, splat(builder, builder.load(builder.gep(table.start, [INDEX(k)]))))


def _searched(table: Stored, x: Vector) -> Vector:
    count = Vector(x.builder, x.of(0.0))
    if table.size <= _MOST_COMPARED:
        for k in range(table.size):
            count = count + (x >= _in_every_lane(table, x.builder, k)).where(1.0, 0.0)
    else:
        left = table.size
        while left:
            half = (left + 1) // 2
            passed = x >= _gathered(table, count + (half - 1.0))
            count, left = passed.where(count + float(half), count), left // 2
    return x.equals(x).where(count, x)


def count_code(table: Stored, x: Vector) -> Vector:
    if not table.is_even:
        return _searched(table, x)
    first, density = (_in_every_lane(table, x.builder, k) for k in (0, table.size + 1))
    place = ((x - first) * density).at_least(-0.5).at_most(table.size - 0.5)
    nearest = place.intrinsic("rint")

    def exactly() -> Vector:
        return nearest + (x >= entry_code(table, nearest)).where(1.0, 0.0)

    # Only rounding says on which side of a knot some points are.
    return (abs(place - nearest) < _NEAR).rarely(exactly, place.intrinsic("floor") + 1.0)
