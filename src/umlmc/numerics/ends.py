"""Give a net narrower cells near the ends of its first coordinate, and weights to match.

A function of a normal is unbounded there, so with equal cells the last one holds most of a net's
error. That error falls only like 1/N, and is too skewed for Student's interval. Each point is
uniform in its new cell and is weighted by that cell's width, so the mean is exact. A net has as
many points in each cell, so its weights add up to N, and an offset costs nothing.
"""

import numpy as np

from umlmc.numerics.jit import Floats, Ints, inlined, kernel

# The cells that narrow, at each end. More would spoil the other coordinates' balance.
_CELLS, _MOST_SHARE = 128.0, 1 / 16
MOST_WEIGHT = 1 / (1 - _MOST_SHARE)
_MOST_CELLS, _BELOW_ONE = 2**20, 1 - 2.0**-53


@inlined
def _edge(x: float, ramp: float) -> float:
    """Where the edge at x moves to. The slope is a trapezium."""
    near = 1 - x if x > 0.5 else x
    moved = (near * near * (0.5 / ramp) if near < ramp else near - 0.5 * ramp) * (1 / (1 - ramp))
    return 1 - moved if x > 0.5 else moved


@kernel
def narrow(uniforms: Floats, ends: Ints, start: int, weights: Floats) -> None:
    """Move points from number `start` on, of sequences that stop at `ends`, and weigh them."""
    begin = 0
    for end in ends:
        size, low, high = end - begin, begin - start, end - start
        cells = float(size & -size if size & -size < _MOST_CELLS else _MOST_CELLS)
        low, high = low if low > 0 else 0, high if high > 0 else 0
        points, own, share = uniforms[low:high], weights[low:high], 1 / cells
        ramp = _CELLS * share if _CELLS * share < _MOST_SHARE else _MOST_SHARE
        for i in range(len(points)):
            cell = np.floor(points[i] * cells)
            left = _edge(cell * share, ramp)
            width = _edge((cell + 1) * share, ramp) - left
            point = left + (points[i] * cells - cell) * width
            points[i], own[i] = point if point < _BELOW_ONE else _BELOW_ONE, width * cells
        begin = end
