"""Running central moments, merged pairwise so that a large mean costs no digits (Pébay 2008)."""

import math
from typing import Any

import numpy as np

from umlmc.numerics.jit import Floats, summing

_NOTHING = np.zeros(4)


@summing
def _central_sums(rows: Floats, out: Floats) -> None:
    """out[:, row] = the mean, then the sums of the 2nd, 3rd and 4th powers of the deviations."""
    for row in range(len(rows)):
        values = rows[row]
        origin, shift = values[0], 0.0
        for i in range(len(values)):
            shift += values[i] - origin
        out[0, row] = origin + shift / len(values)
        mean, second, third, fourth = out[0, row], 0.0, 0.0, 0.0
        for i in range(len(values)):
            deviation = values[i] - mean
            square = deviation * deviation
            second += square
            third += square * deviation
            fourth += square * square
        out[1, row], out[2, row], out[3, row] = second, third, fourth


def _merged(a: Any, b: Any, size: int, p: float, q: float) -> list[Any]:
    """The sums of `size` draws, of which `a` has the share p and `b` the share q."""
    (a1, a2, a3, a4), (b1, b2, b3, b4) = a, b
    gap = b1 - a1
    between = gap * gap * size * p * q
    third = between * gap * (p - q) + 3 * gap * (p * b2 - q * a2)
    fourth = gap * gap * (between * (1 - 3 * p * q) + 6 * (p * p * b2 + q * q * a2))
    fourth += 4 * gap * (p * b3 - q * a3)
    return [a1 + q * gap, a2 + b2 + between, a3 + b3 + third, a4 + b4 + fourth]


class Summary:
    """The moments of `size` draws of an array. `sums` are as `_central_sums` makes them."""

    def __init__(self, size: int = 0, sums: Floats = _NOTHING) -> None:
        self.size, self.sums = size, sums

    def add(self, values: Floats) -> None:
        """Take in draws, which run along the last axis."""
        rows = np.ascontiguousarray(values.reshape(-1, values.shape[-1]))
        sums = np.empty((4, len(rows)))
        _central_sums(rows, sums)
        new = Summary(rows.shape[1], sums.reshape(4, *values.shape[:-1]))
        merged = self + new if self.size else new
        self.size, self.sums = merged.size, merged.sums

    def __add__(self, other: "Summary") -> "Summary":
        if not (self.size and other.size):
            return Summary(self.size + other.size, self.sums if self.size else other.sums)
        size = self.size + other.size
        shares = (size, self.size / size, other.size / size)
        if self.sums.size == other.sums.size == 4:  # floats are several times as quick
            sums = _merged(self.sums.ravel().tolist(), other.sums.ravel().tolist(), *shares)
            return Summary(size, np.array(sums).reshape(self.sums.shape))
        with np.errstate(over="ignore", invalid="ignore"):  # levels that blow up are judged later
            return Summary(size, np.array(_merged(self.sums, other.sums, *shares)))

    def statistics(self) -> tuple[Any, Any, Any]:
        """The mean, variance and kurtosis: as floats if there is one output, or else flat."""
        if self.sums.size > 4:
            return self.mean.ravel(), self.variance.ravel(), self.kurtosis.ravel()
        mean, second, _, fourth = self.sums.ravel().tolist()
        ratio = self.size * fourth / (second * second or math.inf)
        return mean, second / max(self.size - 1, 1), ratio if math.isfinite(ratio) else 0.0

    @property
    def mean(self) -> Floats:
        return np.asarray(self.sums[0])

    @property
    def variance(self) -> Floats:
        return np.asarray(self.sums[1] / max(self.size - 1, 1))

    @property
    def kurtosis(self) -> Floats:
        """3 for a normal law, and 0 where there is no variance."""
        with np.errstate(all="ignore"):
            ratio = self.size * self.sums[3] / self.sums[1] ** 2
        return np.where(np.isfinite(ratio), ratio, 0.0)
