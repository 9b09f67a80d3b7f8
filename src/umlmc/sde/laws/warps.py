"""Importance sampling of one draw, by a change of the normal behind it.

A standard normal y is taken to z = T(y), where T increases and is linear between knots. The weight
φ(z)·T′(y) / φ(y) keeps every mean, whatever the knots are.
"""

from typing import NamedTuple

import numpy as np

from umlmc.numerics.elementary import exp
from umlmc.numerics.jit import Floats, kernel
from umlmc.sde.laws.table import cell_edges, locate

_END = 37.0  # of both normals. The chance beyond it is near the least double


class Warp(NamedTuple):
    drawn: Floats  # the knots in y
    used: Floats  # and in z


NO_WARP = Warp(np.empty(0), np.empty(0))


def warp_to(ends: Floats, chances: Floats) -> Warp:
    """One under which z falls between neighbouring `ends` with these chances."""
    drawn = cell_edges(chances, _END)
    return Warp(drawn, np.concatenate([[-_END], ends[1:-1], [_END]]))


@kernel
def apply_warp(warp: Warp, normals: Floats, weights: Floats) -> None:
    """Change the normals, and write their weights."""
    drawn, used = warp
    for i in range(len(normals)):
        y = normals[i]
        k = locate(drawn, y)
        slope = (used[k + 1] - used[k]) / (drawn[k + 1] - drawn[k])
        z = used[k] + slope * (y - drawn[k])
        normals[i], weights[i] = z, slope * exp(0.5 * (y - z) * (y + z))
