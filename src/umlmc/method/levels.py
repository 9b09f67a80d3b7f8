"""Distributions of the random level: a tuned head and a geometric tail.

The support is infinite, because any last level would leave its bias behind. The paper's index i
is our index + 1, its pᵢ are `probabilities`, and its p̃ᵢ = P(R ≥ i) are `survival`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.support import checks


@dataclass(frozen=True)
class LevelDistribution:
    """P(R = i) ∝ head[i] for i < m = len(head), and P(R ≥ m + j) ∝ tail · 2^(−tail_exponent·j).

    The weights need not sum to one. Whole weights that sum to n give exactly whole mean counts.

    Args:
        head: The weights of the first terms.
        tail: The weight of all the rest together.
        tail_exponent: Each of those has 2^−this of the weight of the one before.

    Example:
        >>> umlmc.LevelDistribution(head=(4, 2), tail=2, tail_exponent=1).probabilities(4).tolist()
        [0.5, 0.25, 0.125, 0.0625]
    """

    head: tuple[float, ...] = ()
    tail: float = 1.0
    tail_exponent: float = 1.5

    def __post_init__(self) -> None:
        head = tuple(checks.number("head", weight, 0) for weight in self.head)
        object.__setattr__(self, "head", head)
        object.__setattr__(self, "tail", checks.positive("tail", self.tail))
        checks.positive("tail_exponent", self.tail_exponent)

    @classmethod
    def from_survival(cls, survival: Iterable[float], tail_exponent: float = 1.5) -> Self:
        """From non-increasing values proportional to P(R ≥ 0), …, P(R ≥ m)."""
        values = np.array(list(survival), dtype=float)
        return cls(tuple(values[:-1] - values[1:]), values[-1], tail_exponent)

    def survival(self, size: int, n: float = 1) -> Floats:
        """n · P(R ≥ i) for i < size, summed from the tail so that nothing cancels."""
        return _survival(self, size, n).copy()

    def probabilities(self, size: int, n: float = 1) -> Floats:
        """n · P(R = i) for i < size."""
        masses: Floats = self.survival(max(size, len(self.head)), n) * (
            1 - 2.0**-self.tail_exponent
        )
        masses[: len(self.head)] = np.array(self.head) * (n / (sum(self.head) + self.tail))
        return masses[:size]

    def reach(self, n: float) -> int:
        """A depth, past the head, from which fewer than one of n draws is expected in all."""
        in_tail = self.survival(len(self.head) + 1, n)[-1]
        return len(self.head) + 1 + int(max(np.log2(in_tail), 0) / self.tail_exponent)


@lru_cache(maxsize=256)
def _survival(levels: LevelDistribution, size: int, n: float) -> Floats:
    head = np.cumsum([levels.tail, *reversed(levels.head)])[::-1]
    beyond = np.arange(1, max(size - len(levels.head), 1))
    weights = np.concatenate([head, levels.tail * 2.0 ** (-levels.tail_exponent * beyond)])
    scaled: Floats = np.where(weights == head[0], n, weights * (n / head[0]))
    return scaled[:size]
