"""Find where a function is rough, by zooming in along straight lines between its inputs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats

_NUMBERS = 2**19  # of inputs and outputs, in the first look at all lines
_CELLS = 32  # in each later look, which is at two cells of the one before
_ZOOMS = 6
JUMP, ROOT = 0.05, 0.9  # orders below which a spot is a jump, and steeper than any slope


class Spots(NamedTuple):
    """The roughest spot of each line, which lies between two points that are very close."""

    before: Floats  # (inputs, lines)
    after: Floats
    orders: Floats  # the change over a width w is like w^order. Infinite if it is smooth


def roughest(evaluate: Callable[[Floats], Floats], starts: Floats, ends: Floats) -> Spots:
    """`evaluate` takes (inputs, n) to (outputs, n), and the lines' ends are (inputs, lines)."""
    inputs, lines = starts.shape
    size = inputs + len(evaluate(starts[:, :1]))
    cells, each = max(min(_NUMBERS // (size * lines), 1024), _CELLS), np.arange(lines)
    low, width, bends, scale = np.zeros(lines), 1.0, [], None
    for _ in range(_ZOOMS + 1):
        # One cell more on each side, so that every cell has a second difference at both ends.
        places = low[:, None] + width * np.arange(-1, cells + 2) / cells
        points = starts[:, :, None] + (ends - starts)[:, :, None] * places
        values = evaluate(points.reshape(inputs, -1)).reshape(-1, *places.shape)
        with np.errstate(all="ignore"):
            values[~np.isfinite(values)] = np.nan
            if scale is None:
                scale = np.nan_to_num(np.abs(values)).max(axis=2, keepdims=True) + 1e-300
            bend = np.nan_to_num(np.abs(np.diff(values / scale, 2))).max(axis=0)
        worst = bend.argmax(axis=1)
        bends.append(bend[each, worst])
        low, width, cells = places[each, worst], 2 * width / cells, _CELLS
    real = bends[-1] > 1e-11  # and not rounding
    ratios = np.where(real, bends[-4], 1) / np.where(real, bends[-1], 1)
    orders = np.where(real, np.log(ratios + 1e-300) / (3 * np.log(_CELLS / 2)), np.inf)
    before, after = (starts + (ends - starts) * place for place in (low, low + width))
    return Spots(before, after, orders)
