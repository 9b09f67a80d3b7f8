"""Scrambled Sobol points, vectorised over the points of a coordinate.

Scrambling is nested, like Owen's, but by hashing (Laine and Karras 2011; Burley 2020): with the
digits of a coordinate stored lowest bit first, additions and multiplications let each digit depend
only on those before it, so nets stay nets. The first step adds a uniform word and the rest are
bijections, so each point is exactly uniform, however many are taken. That keeps estimates unbiased.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.random import Generator

from umlmc.numerics.elementary import uniform
from umlmc.numerics.jit import Floats, Ints, Words, kernel
from umlmc.numerics.lanes import words

_BITS = 52
_BLOCK = 256
_SEEDS = 5


@cache
def _directions() -> tuple[Words, Words]:
    """Direction numbers with their bits reversed, and the first _BLOCK points that they make."""
    lines = Path(__file__).with_name("sobol-directions.txt").read_text().splitlines()
    rows = [[1] * _BITS]
    for line in lines[2:]:
        polynomial, *m = map(int, line.split())
        degree = len(m)
        while len(m) < _BITS:
            following = m[-degree]
            for k in range(1, degree + 1):
                following ^= (polynomial >> (degree - k) & 1) * m[-k] << k
            m.append(following)
        rows.append(m)
    mirrored = [[int(f"{m:0{k + 1}b}"[::-1], 2) for k, m in enumerate(row)] for row in rows]
    directions = np.array(mirrored, dtype=np.uint64)
    points = np.zeros((len(rows), 1), dtype=np.uint64)
    for bit in range(_BLOCK.bit_length() - 1):
        points = np.hstack([points, points ^ directions[:, bit, None]])
    return directions, points


@intrinsic  # type: ignore[untyped-decorator]
def _mirror(context: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda _, builder, __, words: builder.bitreverse(words[0])


@kernel
def _fill(
    directions: Words,
    block: Words,
    seeds: Words,
    shifts: Words,
    ends: Ints,
    start: int,
    out: Floats,
) -> None:
    one = np.uint64(1)
    for axis in range(len(out)):
        done, sequence = 0, 0
        while done < out.shape[1]:
            while ends[sequence] <= start + done:
                sequence += 1
            index = start + done - (ends[sequence - 1] if sequence else 0)
            offset = index % _BLOCK
            size = min(_BLOCK - offset, ends[sequence] - start - done, out.shape[1] - done)
            high, rest, bit = np.uint64(0), index - offset, 0
            while rest >> bit:
                high ^= directions[axis, bit] * np.uint64(rest >> bit & 1)
                bit += 1
            a, b, c, d, e = seeds[sequence, axis]
            shift = shifts[sequence, axis]
            source, target = block[axis, offset : offset + size], out[axis, done : done + size]
            for i in range(size):
                x = (source[i] ^ high) + a
                x ^= x * (b << one)
                x = x * (c | one) + d
                x ^= x * (e << one)
                target[i] = uniform(_mirror(x) + shift)
            done += size


class SobolSequences:
    """Independently scrambled sequences laid end to end: the first sizes[j] points of the j-th.

    A jump along one coordinate cuts a single cell of a net, and if it cuts off only a sliver, every
    scrambling may agree and be wrong. So the cells can be `shifted` by part of their width.
    """

    def __init__(self, dimension: int, sizes: Ints, rng: Generator, shifted: bool = False) -> None:
        self._ends = sizes[sizes > 0].cumsum()
        self._seeds = words(rng, len(self._ends) * dimension * _SEEDS).reshape(
            -1, dimension, _SEEDS
        )
        self._shifts = np.zeros((len(self._ends), dimension), dtype=np.uint64)
        if shifted:
            widths = np.uint64(2**64 - 1) // sizes[sizes > 0, None].astype(np.uint64)
            self._shifts = rng.integers(widths, size=self._shifts.shape, dtype=np.uint64)

    def points(self, start: int, size: int) -> Floats:
        """Points start, …, start + size − 1 of the whole, as (dimension, size)."""
        out = np.empty((self._seeds.shape[1], size))
        _fill(*_directions(), self._seeds, self._shifts, self._ends, start, out)
        return out
