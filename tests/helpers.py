"""Tolerances from sampling error, and the paths that tests share."""

from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
Z = 5.0  # a true claim fails one comparison in 1.7 million


def distance(sample, claim):
    """From the mean of `sample` (along axis 0) to `claim`, in standard errors. The largest."""
    sample = np.asarray(sample, dtype=float)
    error = sample.std(axis=0, ddof=1) / len(sample) ** 0.5
    return np.max(np.abs(sample.mean(axis=0) - claim) / (error + 1e-12 * np.abs(claim) + 1e-14))


def variance_distance(sample, claim):
    return distance((sample - sample.mean()) ** 2, claim * (len(sample) - 1) / len(sample))


def assert_hits(result, value):
    assert np.all(np.abs(result.mean - value) <= Z * result.standard_error + 1e-13 * np.abs(value))
