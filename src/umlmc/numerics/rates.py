"""Geometric rates of level statistics: fit them, and carry them past the last level measured."""

from functools import lru_cache

import numpy as np

from umlmc.numerics.jit import Floats


def decay_rate(values: Floats, last: int = 4) -> float:
    """The r in |values[ℓ]| ≈ c·2^(−rℓ), by least squares on the last few. Zeros give infinity."""
    tail = np.abs(values[-last:])
    levels = np.flatnonzero(tail)
    if len(levels) < 2:
        return np.inf
    centred = levels - levels.mean()
    return -float(centred @ np.log2(tail[levels]) / (centred @ centred))


@lru_cache(maxsize=32)
def _geometric(rate: float, size: int) -> Floats:
    factors: Floats = 2.0 ** (-rate * np.arange(1, size + 1))
    return factors


def extend(values: Floats, rate: float, size: int) -> Floats:
    """`values`, continued to `size` entries by the factor 2^(−rate) a level."""
    beyond = values[-1] * _geometric(rate, size)[: max(size - len(values), 0)]
    return np.concatenate([values, beyond])[:size]
