"""The times of a path. Knots cut it into stretches, and level ℓ gives each 2^ℓ equal steps."""

from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints


class Mesh(NamedTuple):
    knots: Floats  # from the start to the last date
    dates: Ints  # for each stretch, the index of the date on which it ends, or −1

    @property
    def stretches(self) -> int:
        return len(self.dates)


def uniform(horizon: float) -> Mesh:
    return Mesh(np.array([0.0, horizon]), np.zeros(1, dtype=np.int64))


class Cells(NamedTuple):
    """A few long intervals of whole steps, over which quasi-random points fix the increments."""

    edges: Floats  # in time
    ends: Ints  # in steps


def cells(mesh: Mesh, level: int, most: int) -> Cells:
    """At most `most`. Each is a half, a quarter, … of a stretch, or else several whole ones."""
    stretches = mesh.stretches
    if stretches > most:
        ends = (np.arange(1, most + 1) * stretches // max(most, 1)) << level
    else:
        halvings = min(level, (most // stretches).bit_length() - 1)
        ends = np.arange(1, (stretches << halvings) + 1) << (level - halvings)
    edges = np.interp(np.append(0, ends) / 2**level, np.arange(stretches + 1), mesh.knots)
    return Cells(edges, ends)
