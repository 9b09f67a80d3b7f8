"""Pseudo-random normal variates, a vector at a time, by McFarland's ziggurat (2016).

Rectangles, each with 1/SLOTS of the area, are stacked under exp(−x²/2) until no more fit. A point
in one needs no test, so that loop vectorises. Three slots are left, for the tail and the slivers
between the rectangles and the curve. Those are sampled exactly, by rejection, one at a time.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from umlmc.numerics.elementary import as_bits, as_float, exp, log, uniform
from umlmc.numerics.jit import AVX512, Floats, Ints, Words, inlined, kernel
from umlmc.numerics.lanes import LANES, next_bits

SLOTS = 2048  # chosen by a word's low 11 bits. The next is a sign, and the top 52 a uniform
_AREA = math.sqrt(math.pi / 2) / SLOTS


def _corners() -> Floats:
    """The x of each rectangle's upper right corner, which is on the curve; and then 0."""
    corners: list[float] = []
    floor, x = 0.0, 4.0
    while True:
        for _ in range(50):  # Newton's method, from the right, on x·(f(x) − floor) = area
            height = math.exp(-0.5 * x * x)
            step = (x * (height - floor) - _AREA) / (height * (1 - x * x) - floor)
            x -= step
            if abs(step) < 1e-13 or not 0 < x < 5:
                break
        if abs(step) >= 1e-13:
            return np.array([*corners, 0.0])
        corners.append(x)
        floor = math.exp(-0.5 * x * x)


def _alias(weights: Floats) -> tuple[Floats, Ints]:
    """Walker's tables: slot j gives j with probability keep[j], and otherwise other[j]."""
    keep = (weights * (SLOTS / weights.sum())).tolist() + [0.0] * (SLOTS - len(weights))
    other = list(range(SLOTS))
    small, large = ([j for j in other if (keep[j] < 1) == below] for below in (True, False))
    while small and large:
        j, donor = small.pop(), large.pop()
        other[j] = donor
        keep[donor] -= 1 - keep[j]
        (small if keep[donor] < 1 else large).append(donor)
    return np.array(keep), np.array(other)


CORNERS = _corners()
RECTANGLES = len(CORNERS) - 1
HEIGHTS = np.exp(-0.5 * CORNERS**2)
WIDTHS = np.pad(CORNERS, (0, SLOTS - len(CORNERS)))
_BEYOND = np.array([math.erfc(x / math.sqrt(2)) for x in CORNERS]) * math.sqrt(math.pi / 2)
# The tail, and then the slivers between successive corners.
LEFTOVERS = np.append(_BEYOND[0], np.diff(_BEYOND) + np.diff(CORNERS) * HEIGHTS[:-1])
KEEP, OTHER = _alias(LEFTOVERS)


@inlined
def leftover(state: Words, lane: int) -> float:
    """A standard normal, given that it is in none of the rectangles."""
    bits = next_bits(state, lane)
    part, sign = np.int64(bits & np.uint64(SLOTS - 1)), 1.0 if bits & np.uint64(SLOTS) else -1.0
    part = part if uniform(bits) < KEEP[part] else OTHER[part]
    while True:
        u, v = uniform(next_bits(state, lane)), uniform(next_bits(state, lane))
        if part == 0:  # Marsaglia's method for the tail
            x = CORNERS[0] - log(u) / CORNERS[0]
            inside = (x - CORNERS[0]) * (x - CORNERS[0]) < -2 * log(v)
        else:
            x = CORNERS[part] + u * (CORNERS[part - 1] - CORNERS[part])
            inside = HEIGHTS[part - 1] + v * (HEIGHTS[part] - HEIGHTS[part - 1]) < exp(-0.5 * x * x)
        if inside:
            return float(sign * x)


@kernel
def fill_normals(state: Words, out: Floats, size: int, variance: float) -> None:
    """Fill out[:size] with N(0, variance). `out` needs room for `size` rounded up to LANES."""
    spread, one = math.sqrt(variance), np.uint64(1)
    for start in range(0, size, LANES):
        block, missed = out[start : start + LANES], np.uint64(0)  # one bit for each lane
        if not AVX512:  # in one loop, scalar reads of WIDTHS would make the generator scalar too
            for lane in range(LANES):
                block[lane] = as_float(next_bits(state, lane))
        for lane in range(LANES):
            bits = next_bits(state, lane) if AVX512 else as_bits(block[lane])
            slot = bits & np.uint64(SLOTS - 1)
            block[lane] = WIDTHS[slot] * (uniform(bits) * (2 * spread) - spread)
            missed |= np.uint64(slot >= np.uint64(RECTANGLES)) << np.uint64(lane)
        while missed:
            late: Any = np.int64(trailing_zeros(missed))
            block[late] = spread * leftover(state, late)
            missed &= missed - one
