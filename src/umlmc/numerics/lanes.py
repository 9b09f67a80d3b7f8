"""Many random number generators side by side, and the memory that vector loops like."""

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats, Words, allocating, inlined

LANES = 64


@allocating
def aligned(size: int) -> Floats:
    """An empty vector that starts on a cache line. A vector store across two lines costs double."""
    space = np.empty(size + 7)
    skip = -int(space.ctypes.data >> 3 & 7) % 8
    return space[skip : skip + size]


def seed_lanes(rng: Generator) -> Words:
    """The states of LANES independent SFC64 generators: all the a's, b's, c's, then counters."""
    state = aligned(4 * LANES).view(np.uint64)
    state[:] = rng.integers(2**64, size=4 * LANES, dtype=np.uint64)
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
