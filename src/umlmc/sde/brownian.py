"""Brownian increments for a tile of paths, shaped (steps, factors, paths).

A path is made a piece at a time, so memory does not grow with its depth. With quasi-random points,
a Brownian bridge first fixes the `totals` over a few long intervals, and the pseudo-random
increments inside each interval are conditioned on its total.
"""

import math

import numpy as np

from umlmc._jit import Floats, Words, kernel
from umlmc.sde.lanes import LANES
from umlmc.sde.normals import fill_normals
from umlmc.sde.quantiles import invert_normal

TILE = 2048  # numbers in a piece: with its coarser copies, it stays in the L1 cache
MIN_PATHS = 128


@kernel
def tile_shape(depth: int, factors: int, remaining: int) -> tuple[int, int]:
    """The steps (a power of two) and paths of a piece."""
    paths = min(remaining, max(MIN_PATHS, (TILE >> min(depth, 20)) // factors // 64 * 64))
    steps = min(2, 1 << depth)
    while steps < 1 << depth and 2 * steps * factors * paths <= TILE:
        steps *= 2
    return steps, paths


@kernel
def piece_room(factors: int) -> int:
    """How many numbers a buffer needs to hold any piece."""
    return max(2 * TILE, 2 * factors * MIN_PATHS) + LANES


@kernel
def bridge(uniforms: Floats, first: int, horizon: float, totals: Floats) -> None:
    """Fill `totals` from columns first, first + 1, … of `uniforms`, longest scales first."""
    intervals, factors, paths = totals.shape
    for factor in range(factors):
        whole = totals[0, factor]
        invert_normal(uniforms[factor, first : first + paths], whole)
        for i in range(paths):
            whole[i] *= math.sqrt(horizon)
    row, span = factors, intervals
    while span > 1:
        spread = 0.5 * math.sqrt(horizon * span / intervals)
        for start in range(0, intervals, span):
            for factor in range(factors):
                left, right = totals[start, factor], totals[start + span // 2, factor]
                invert_normal(uniforms[row, first : first + paths], right)
                for i in range(paths):
                    half, offset = 0.5 * left[i], spread * right[i]
                    left[i], right[i] = half + offset, half - offset
                row += 1
        span //= 2


@kernel
def _condition(dw: Floats, totals: Floats, step: int, per_interval: int) -> None:
    """Shift free increments so that they have their law given `totals`, and use those up."""
    steps, factors, paths = dw.shape
    group = min(steps, per_interval)
    left = per_interval - step % per_interval
    share, freedom = group / left, math.sqrt((left - group) / left)
    shift = np.empty(paths)
    for start in range(0, steps, group):
        for factor in range(factors):
            total = totals[(step + start) // per_interval, factor]
            shift[:] = 0
            for k in range(start, start + group):
                for i in range(paths):
                    shift[i] += dw[k, factor, i]
            for i in range(paths):
                wanted = share * total[i] + freedom * shift[i]
                total[i] -= wanted
                shift[i] = (wanted - shift[i]) * (1 / group)
            for k in range(start, start + group):
                for i in range(paths):
                    dw[k, factor, i] += shift[i]


@kernel
def next_piece(
    state: Words, buffer: Floats, totals: Floats, step: int, steps: int, depth: int, h: float
) -> Floats:
    """Increments step, …, step + steps − 1 of a path of 2^depth. `totals` may have no intervals."""
    intervals, factors, paths = totals.shape
    if intervals == 1 << depth:
        return totals[step : step + steps]
    size = steps * factors * paths
    fill_normals(state, buffer, size, h)
    dw = buffer[:size].reshape((steps, factors, paths))
    if intervals:
        _condition(dw, totals, step, (1 << depth) // intervals)
    return dw


@kernel
def halve(fine: Floats, coarse: Floats, offset: int) -> None:
    """Add successive pairs of steps into coarse[offset:]."""
    for k in range(fine.shape[0] // 2):
        for factor in range(fine.shape[1]):
            for i in range(fine.shape[2]):
                coarse[offset + k, factor, i] = fine[2 * k, factor, i] + fine[2 * k + 1, factor, i]
