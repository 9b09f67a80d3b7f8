"""Running central moments, merged pairwise so that a large mean costs no digits (Pébay 2008)."""

from dataclasses import dataclass, field

import numpy as np

from umlmc.numerics.jit import Floats, summing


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


@dataclass
class Summary:
    """The moments of `size` draws of an array."""

    size: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(4))  # as `_central_sums` makes them

    def add(self, values: Floats) -> None:
        """Take in draws, which run along the last axis."""
        rows = np.ascontiguousarray(values.reshape(-1, values.shape[-1]))
        sums = np.empty((4, len(rows)))
        _central_sums(rows, sums)
        merged = self + Summary(rows.shape[1], sums.reshape(4, *values.shape[:-1]))
        self.size, self.sums = merged.size, merged.sums

    def __add__(self, other: "Summary") -> "Summary":
        if not (self.size and other.size):
            return Summary(self.size + other.size, self.sums if self.size else other.sums)
        size = self.size + other.size
        p, q = self.size / size, other.size / size
        (a1, a2, a3, a4), (b1, b2, b3, b4) = self.sums, other.sums
        gap = b1 - a1
        with np.errstate(over="ignore", invalid="ignore"):  # levels that blow up are judged later
            between = gap**2 * size * p * q
            third = between * gap * (p - q) + 3 * gap * (p * b2 - q * a2)
            fourth = gap**2 * (between * (1 - 3 * p * q) + 6 * (p * p * b2 + q * q * a2))
            fourth += 4 * gap * (p * b3 - q * a3)
            sums = [a1 + q * gap, a2 + b2 + between, a3 + b3 + third, a4 + b4 + fourth]
        return Summary(size, np.array(sums))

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
