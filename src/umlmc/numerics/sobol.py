"""Scrambled Sobol points, vectorised over the points of a coordinate.

Scrambling is nested, like Owen's, but by hashing (Laine and Karras 2011; Burley 2020): with the
digits of a coordinate stored lowest bit first, additions and multiplications let each digit depend
only on those before it, so nets stay nets. The first step adds a uniform word and the rest are
bijections, so each point is exactly uniform, however many are taken. That keeps estimates unbiased.

Only the first 32 digits are scrambled, since AVX2 cannot multiply longer words. The rest repeat
them, flipped by a uniform word of their own, which makes them uniform and independent of the first.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.random import Generator
from numpy.typing import NDArray

from umlmc.numerics.elementary import uniform
from umlmc.numerics.jit import Floats, Ints, Words, kernel
from umlmc.numerics.lanes import words

_BITS, _DIGITS = 52, 32  # of an index, and of a coordinate that is scrambled
_BLOCK_BITS = 8
_BLOCK = 1 << _BLOCK_BITS
_SEEDS = 5
_Digits = NDArray[np.uint32]


@cache
def _directions() -> tuple[_Digits, _Digits]:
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
    directions = np.array(mirrored, dtype=np.uint64).astype(np.uint32)
    points = np.zeros((len(rows), 1), dtype=np.uint32)
    for bit in range(_BLOCK_BITS):
        points = np.hstack([points, points ^ directions[:, bit, None]])
    return directions, points


@intrinsic  # type: ignore[untyped-decorator]
def _scrambled(context: Any, digits: Any, seeds: Any) -> Any:
    """The hash, with the first digit highest. Numba's own arithmetic would widen to 64 bits."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        x, one = values[0], values[0].type(1)
        a, b, c, d, e = (
            builder.trunc(builder.extract_value(values[1], k), x.type) for k in range(_SEEDS)
        )
        x = builder.add(x, a)
        x = builder.xor(x, builder.mul(x, builder.shl(b, one)))
        x = builder.add(builder.mul(x, builder.or_(c, one)), d)
        return builder.bitreverse(builder.xor(x, builder.mul(x, builder.shl(e, one))))

    return types.uint32(types.uint32, types.UniTuple(types.uint64, _SEEDS)), generate


@kernel
def _fill(
    directions: _Digits,
    block: _Digits,
    seeds: Words,
    shifts: Words,
    ends: Ints,
    start: int,
    digits: _Digits,
    out: Floats,
) -> None:
    half = np.uint64(_DIGITS)
    for axis in range(len(out)):
        done, sequence = 0, 0
        while done < out.shape[1]:
            while ends[sequence] <= start + done:
                sequence += 1
            index = start + done - (ends[sequence - 1] if sequence else 0)
            offset = index % _BLOCK
            size = min(_BLOCK - offset, ends[sequence] - start - done, out.shape[1] - done)
            high, rest, bit = np.uint64(0), index - offset, _BLOCK_BITS
            while rest >> bit:
                high ^= directions[axis, bit] * np.uint64(rest >> bit & 1)
                bit += 1
            a, b, c, d, e = seeds[sequence, axis]
            shift = shifts[sequence, axis]
            source, target = block[axis, offset : offset + size], out[axis, done : done + size]
            for i in range(size):
                digits[i] = _scrambled(np.uint32(source[i] ^ high), (a, b, c, d, e))
            for i in range(size):  # in one loop, the hash would use half of each register
                x = np.uint64(digits[i])
                target[i] = uniform((x << half | x ^ a >> half) + shift)
            done += size


class SobolSequences:
    """Independently scrambled sequences laid end to end: the first sizes[j] points of the j-th.

    A jump along one coordinate cuts a single cell of a net, and if it cuts off only a sliver, every
    scrambling may agree and be wrong. So the cells can be `shifted` by part of their width.
    """

    def __init__(self, dimension: int, sizes: Ints, rng: Generator, shifted: bool = False) -> None:
        sizes = sizes[sizes > 0]
        self._ends = sizes.cumsum()
        self._seeds = words(rng, len(sizes) * dimension * _SEEDS).reshape(-1, dimension, _SEEDS)
        self._shifts = np.zeros((len(sizes), dimension), dtype=np.uint64)
        if shifted:
            widths = np.uint64(2**64 - 1) // sizes[:, None].astype(np.uint64)
            self._shifts = rng.integers(widths, size=self._shifts.shape, dtype=np.uint64)

    def points(self, start: int, size: int) -> Floats:
        """Points start, …, start + size − 1 of the whole, as (dimension, size)."""
        out, digits = np.empty((self._seeds.shape[1], size)), np.empty(_BLOCK, np.uint32)
        _fill(*_directions(), self._seeds, self._shifts, self._ends, start, digits, out)
        return out
