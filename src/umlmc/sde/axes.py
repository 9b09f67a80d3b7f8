"""Normals from quasi-random points, turned so that the best coordinates go where they matter most.

A rotation leaves the law of independent normals alone, so it cannot move a mean. It is made of a
few reflections, which change little else: the other coordinates stay those of the bridge.
"""

import numpy as np

from umlmc.numerics.jit import Floats, kernel
from umlmc.numerics.quantiles import invert_normal

NO_AXES = np.empty((0, 0))
_BLOCK = 256  # paths


def mirrors(axes: Floats, dimension: int) -> Floats:
    """Rows v, whose maps z − v(v·z) in turn take the first coordinates to the columns of `axes`."""
    if dimension < 2 or not axes.size:
        return NO_AXES
    fitted = np.zeros((dimension, min(axes.shape[1], dimension - 1)))
    fitted[: len(axes)] = axes[:dimension, : fitted.shape[1]]
    packed, scales = np.linalg.qr(fitted, mode="raw")
    vectors = (np.triu(packed, 1) + np.eye(*packed.shape)) * np.sqrt(scales)[:, None]
    return np.ascontiguousarray(vectors[::-1])


@kernel
def _reflect(z: Floats, vectors: Floats, along: Floats) -> None:
    for first in range(0, z.shape[1], _BLOCK):
        paths = min(_BLOCK, z.shape[1] - first)
        for k in range(len(vectors)):
            for i in range(paths):
                along[i] = 0
            for row in range(vectors.shape[1]):
                share, values = vectors[k, row], z[row, first:]
                for i in range(paths):
                    along[i] += share * values[i]
            for row in range(vectors.shape[1]):
                share, values = vectors[k, row], z[row, first:]
                for i in range(paths):
                    values[i] -= share * along[i]


def normals(uniforms: Floats, vectors: Floats) -> Floats:
    """For `uniforms` as (coordinates, paths), and the `mirrors` of a rotation."""
    z = np.empty(uniforms.shape)
    invert_normal(np.ascontiguousarray(uniforms, dtype=float).ravel(), z.ravel())
    if len(vectors):
        _reflect(z, vectors, np.empty(_BLOCK))
    return z
