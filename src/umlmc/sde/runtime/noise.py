"""Brownian increments for a tile of paths, shaped (steps, factors, paths).

A path is made a piece at a time, so memory does not grow with its depth. With quasi-random points,
a Brownian bridge first fixes the `totals` over a few long cells, and the pseudo-random
increments inside each cell are conditioned on its total.
"""

import math
from typing import NamedTuple

from umlmc.numerics.jit import Floats, Words, inner
from umlmc.numerics.lanes import LANES, carve
from umlmc.sde.mesh import Cells
from umlmc.sde.runtime.importance import Tilt

TILE = 2048  # numbers in a piece: with its coarser copies, it stays in the L1 cache
MIN_PATHS = 128
_WIDE = 1024  # numbers in one step of a tile with events, so that the few who meet one fill vectors


class Noise(NamedTuple):
    state: Words  # of the pseudo-random generators
    points: Floats  # quasi-random normals, as (coordinates, paths); and then a tilt's uniform
    cells: Cells  # that those coordinates fix
    factors: int
    tilt: Tilt


def tile_paths(level: int, factors: int, wide: bool = False) -> int:
    return max(MIN_PATHS, max(TILE >> level, _WIDE if wide else 0) // factors // 64 * 64)


@inner
def piece_steps(level: int, factors: int, paths: int) -> int:
    """A power of two."""
    steps = 2 if level else 1
    while steps < 1 << level and 2 * steps * factors * paths <= TILE:
        steps *= 2
    return steps


def piece_room(factors: int) -> int:
    """How many numbers a buffer needs to hold any piece."""
    return max(2 * TILE, 2 * factors * MIN_PATHS) + LANES


@inner
def bridge(noise: Noise, first: int, totals: Floats) -> None:
    """Fill `totals` for the paths from `first` on, longest scales first."""
    cells, factors, paths = totals.shape
    normals, edges = noise.points, noise.cells.edges
    for factor in range(factors):
        whole, spread = totals[0, factor], math.sqrt(edges[-1] - edges[0])
        z = carve(normals[factor], first, (paths,))
        for i in range(paths):
            whole[i] = spread * z[i]
    coordinate, depth = factors, 0
    while 1 << depth < cells:
        for part in range(1 << depth):
            start, stop = part * cells >> depth, (part + 1) * cells >> depth
            middle = (2 * part + 1) * cells >> (depth + 1)
            if not start < middle < stop:
                continue
            share = (edges[middle] - edges[start]) / (edges[stop] - edges[start] + 1e-300)
            spread = math.sqrt(share * (edges[stop] - edges[middle]))
            for factor in range(factors):
                left, right = totals[start, factor], totals[middle, factor]
                z = carve(normals[coordinate], first, (paths,))
                for i in range(paths):
                    total, offset = left[i], spread * z[i]
                    left[i], right[i] = share * total + offset, (1 - share) * total - offset
                coordinate += 1
        depth += 1


@inner
def condition(
    dw: Floats, totals: Floats, cells: Cells, step: int, t: float, h: float, shift: Floats
) -> None:
    """Shift free increments so that they have their law given `totals`, and use those up.

    `step` is the number of the first, and `shift` is scratch.
    """
    steps, factors, paths = dw.shape
    cell = 0
    while cells.ends[cell] <= step:
        cell += 1
    left = cells.ends[cell] - step
    last = left <= steps
    group = left if last else steps
    share = 1.0 if last else min(group * h / (cells.edges[cell + 1] - t + 1e-300), 1.0)
    freedom = math.sqrt(1 - share)
    for start in range(0, steps, group):
        for factor in range(factors):
            total = totals[cell + start // group, factor]
            for i in range(paths):
                shift[i] = 0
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


@inner
def halve(fine: Floats, coarse: Floats, offset: int, values: int) -> None:
    """Add pairs of steps into coarse[offset:]. Of the first `values` factors, keep the later."""
    for k in range(fine.shape[0] // 2):
        for factor in range(fine.shape[1]):
            early, late, target = (
                fine[2 * k, factor],
                fine[2 * k + 1, factor],
                coarse[offset + k, factor],
            )
            weight = 0.0 if factor < values else 1.0
            for i in range(len(target)):
                target[i] = weight * early[i] + late[i]
