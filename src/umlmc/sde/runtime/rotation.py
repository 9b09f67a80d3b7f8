"""Normals from quasi-random points, turned so that the best coordinates go where they matter most.

A rotation leaves the law of independent normals alone, so it cannot move a mean. It is made of a
few reflections, which change little else: the other coordinates stay those of the bridge.
"""

from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, inner, kernel
from umlmc.numerics.lanes import carve
from umlmc.numerics.quantiles import invert_normal

NO_AXES = np.empty((0, 0))
_BLOCK = 512  # paths


class Rotation(NamedTuple):
    """The map z + moves·(readings·z), on the coordinates that it reads."""

    readings: Floats
    moves: Floats


NO_ROTATION = Rotation(NO_AXES, NO_AXES)


def rotation(axes: Floats, dimension: int) -> Rotation:
    """One that takes the first coordinates to the columns of `axes`."""
    if dimension < 2 or not axes.size:
        return NO_ROTATION
    packed, scales = np.linalg.qr(axes[:dimension, : dimension - 1], mode="raw")
    mirrors = (np.triu(packed, 1) + np.eye(*packed.shape))[: len(scales)] * np.sqrt(scales)[:, None]
    # Each reflection is z − v(v·z), and the last comes first. Reading them all from the same z
    # takes two passes over it, however many there are.
    readings = mirrors.copy()
    for k in reversed(range(len(mirrors))):
        readings[k] -= mirrors[k + 1 :] @ mirrors[k] @ readings[k + 1 :]
    return Rotation(readings, np.ascontiguousarray(-mirrors.T))


@inner
def _add_rows(target: Floats, weights: Floats, rows: Floats, first: int) -> None:
    """target += weights·rows[:, first:]. Four at a time, so that it is seldom stored."""
    last, size = len(weights) - 1, (len(target),)
    for k in range(0, len(weights), 4):
        a, p = carve(rows[k], first, size), weights[k]
        b, q = carve(rows[min(k + 1, last)], first, size), weights[k + 1] if k + 1 <= last else 0.0
        c, r = carve(rows[min(k + 2, last)], first, size), weights[k + 2] if k + 2 <= last else 0.0
        d, s = carve(rows[min(k + 3, last)], first, size), weights[k + 3] if k + 3 <= last else 0.0
        for i in range(len(target)):
            target[i] = target[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i]


@kernel
def _turn(z: Floats, readings: Floats, moves: Floats, along: Floats) -> None:
    origin: Any = np.int64(0)  # a literal would have `_add_rows` compiled twice
    for first in range(0, z.shape[1], _BLOCK):
        paths = min(_BLOCK, z.shape[1] - first)
        for k in range(len(readings)):
            for i in range(paths):
                along[k, i] = 0
            _add_rows(carve(along[k], 0, (paths,)), readings[k], z, first)
        for row in range(len(moves)):
            _add_rows(carve(z[row], first, (paths,)), moves[row], along, origin)


def normals(uniforms: Floats, turn: Rotation = NO_ROTATION) -> Floats:
    """For `uniforms` as (coordinates, paths)."""
    z = invert_normal(uniforms)
    if len(turn.readings):
        _turn(z, *turn, np.empty((len(turn.readings), _BLOCK)))
    return z
