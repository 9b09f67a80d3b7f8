"""The sampling error of a measured IRE, whose heavy tails defeat the usual error bar.

A run's cost and its squared error both have infinite variance, from deep levels that few runs
reach. So the measured IRE is usually a little low and sometimes far too high, and the sample
cannot say by how much. Here the common runs get a normal error from the sample, and each rare
level adds a Poisson number of jumps, with the size and kurtosis that the pilot found.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc.method import theory
from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats
from umlmc.problems import Problem

_TRIALS = 4000
_DEPTH = 48


def deep_kurtosis(pilot: dict[str, Any]) -> float:
    """Of the rare levels, going by the deepest that the pilot measured."""
    return max(float(np.median(pilot["kurtosis"][-4:])), 3)


def about(sums: Floats, shift: float) -> Floats:
    """A shard's sums of powers of e, as those of e − shift. See `shards.COLUMNS`."""
    runs, e1, e2, e3, e4, c, c2, ce, ce2 = sums.T
    s = -shift
    moved = (
        e1 + s * runs,
        e2 + 2 * s * e1 + s**2 * runs,
        e3 + 3 * s * e2 + 3 * s**2 * e1 + s**3 * runs,
        e4 + 4 * s * e3 + 6 * s**2 * e2 + 4 * s**3 * e1 + s**4 * runs,
    )
    return np.stack([runs, *moved, c, c2, ce + s * c, ce2 + 2 * s * ce + s**2 * c], axis=-1)


def _bulk_error(sums: Floats) -> float:
    """The relative standard error of mean cost × mean squared error, by the delta method."""
    runs = sums[0]
    _, _, e2, _, e4, c, c2, _, ce2 = sums / max(runs, 1)
    if not e2 > 0:
        return 0.0
    return float(np.sqrt(max(e4 / e2**2 + c2 / c**2 + 2 * ce2 / (c * e2) - 4, 0) / runs))


def ire_ratios(
    design: Design,
    problem: Problem,
    moments: theory.Moments,
    kurtosis: float,
    sums: Floats,
    rng: Generator,
) -> Floats:
    """Simulated values of measured IRE / true IRE. `sums` are about the true value."""
    runs, counts = sums[:, 0].sum(), design.mean_counts(_DEPTH + 1)
    single = design.estimator == "single"
    chances = counts[:-1] if single else -np.diff(counts)  # that a term is a run's deepest
    rare = (counts[:-1] < 0.25) & (runs * counts[:-1] < 50 * kurtosis)
    first = int(np.flatnonzero(~rare).max(initial=0)) + 1
    error = theory.mean_squared_error(design, moments)
    cost, costs = theory.expected_cost(design, problem), design.term_costs(problem, _DEPTH)
    covariance = moments.covariance if design.coupled else np.diag(np.diag(moments.covariance))
    products = covariance + np.outer(moments.means, moments.means)

    errors, charges = np.full(_TRIALS, error), np.full(_TRIALS, cost)
    excess = max(kurtosis - 1, 0.1)
    for last in np.flatnonzero(chances[first:] > 0) + first:
        terms = slice(last if single else first, last + 1)
        jump = (1 / counts[terms]) @ products[terms, terms] @ (1 / counts[terms])
        expected = runs * chances[last]
        seen = rng.poisson(expected, _TRIALS) if expected > 1e-5 else np.zeros(_TRIALS)
        squares = rng.gamma(seen / excess, jump * excess)
        crossed = 2 * np.sqrt(error * squares) * rng.standard_normal(_TRIALS)
        errors += (squares + crossed - expected * jump) / runs
        charges += (seen - expected) * costs[terms].sum() / runs
    bulk = np.exp(_bulk_error(sums[:first].sum(axis=0)) * rng.standard_normal(_TRIALS))
    ratios: Floats = bulk * np.maximum(errors / (error or 1), 1e-3) * charges / cost
    return ratios
