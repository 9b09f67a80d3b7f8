"""The numbers that a look-up reads, and the two things that are done with them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from umlmc.compiler.intervals import Interval
from umlmc.numerics.jit import Floats
from umlmc.numerics.simd.vectors import DOUBLES, INDEX, WIDTH, Vector, splat

_MOST_COMPARED = 24  # knots. Halving is quicker for more, though it loads a lane at a time


class Stored(NamedTuple):
    """A table as a kernel has it."""

    start: Any  # an LLVM pointer
    size: int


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
    def padded(self) -> Floats:
        """An index that is out of range reads the NaN at the end."""
        return np.append(self.values, np.nan)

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


def _gathered(table: Stored, index: Vector) -> Vector:
    builder, result = index.builder, DOUBLES(ir.Undefined)
    places = builder.fptosi(index.value, ir.VectorType(INDEX, WIDTH))
    for lane in map(INDEX, range(WIDTH)):
        entry = builder.load(builder.gep(table.start, [builder.extract_element(places, lane)]))
        result = builder.insert_element(result, entry, lane)
    return Vector(builder, result)


def entry_code(table: Stored, index: Vector) -> Vector:
    end = float(table.size)
    return _gathered(table, ((index >= 0.0) & (index < end)).where(index, end))


def count_code(table: Stored, x: Vector) -> Vector:
    builder, count = x.builder, Vector(x.builder, x.of(0.0))
    if table.size <= _MOST_COMPARED:
        for k in range(table.size):
            knot = splat(builder, builder.load(builder.gep(table.start, [INDEX(k)])))
            count = count + (x >= Vector(builder, knot)).where(1.0, 0.0)
    else:
        left = table.size
        while left:
            half = (left + 1) // 2
            passed = x >= _gathered(table, count + (half - 1.0))
            count, left = passed.where(count + float(half), count), left // 2
    return x.equals(x).where(count, x)
