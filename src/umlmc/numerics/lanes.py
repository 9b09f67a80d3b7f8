"""Many random number generators side by side, and the memory that vector loops like."""

from ctypes import addressof, c_char
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.random import Generator

from umlmc.numerics.jit import Floats, Words, inlined

LANES = 64
# Their raw output is what `Generator.integers` gives for all 64 bits, in a fifth of the time.
_WHOLE_WORDS = (np.random.PCG64, np.random.PCG64DXSM, np.random.Philox, np.random.SFC64)


@cache
def keep_freed_memory() -> None:
    """Stop each chunk of draws from faulting its pages in, which can cost more than filling them.

    glibc gives freed memory back to the system once that is twice the largest block yet freed. This
    block is freed at once, and is never touched.
    """
    np.empty(2**23, np.uint8)


def aligned(size: int) -> Floats:
    """An empty vector that starts on a cache line. A vector store across two lines costs double."""
    space = np.empty(size + 7)
    skip = -(addressof(c_char.from_buffer(space.data)) >> 3) & 7
    return space[skip : skip + size]


@intrinsic  # type: ignore[untyped-decorator]
def carve(context: Any, space: Any, start: Any, shape: Any) -> Any:
    """The array of this shape that starts at space[start]. Unlike `reshape`, it calls nothing."""
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = builder.gep(context.make_array(space)(context, builder, values[0]).data, [values[1]])
        sizes, strides = cgutils.unpack_tuple(builder, values[2]), [values[1].type(8)]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        view = context.make_array(kind)(context, builder)
        context.populate_array(
            view, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return view._getvalue()

    return kind(space, types.int64, types.UniTuple(types.int64, len(shape))), generate


def words(rng: Generator, size: int) -> Words:
    if type(rng.bit_generator) in _WHOLE_WORDS:
        return np.asarray(rng.bit_generator.random_raw(size))
    return rng.integers(2**64, size=size, dtype=np.uint64)


def seed_lanes(rng: Generator) -> Words:
    """The states of LANES independent SFC64 generators: all the a's, b's, c's, then counters."""
    state = aligned(4 * LANES).view(np.uint64)
    state[:] = words(rng, 4 * LANES)
    return state


@inlined
def next_bits(state: Words, lane: int) -> np.uint64:
    """One step of Doty-Humphrey's SFC64, the generator of `numpy.random.SFC64`."""
    a, b, c = state[lane], state[LANES + lane], state[2 * LANES + lane]
    counter = state[3 * LANES + lane]
    bits: np.uint64 = a + b + counter
    state[lane] = b ^ (b >> np.uint64(11))
    state[LANES + lane] = c + (c << np.uint64(3))
    state[2 * LANES + lane] = (c << np.uint64(24) | c >> np.uint64(40)) + bits
    state[3 * LANES + lane] = counter + np.uint64(1)
    return bits
