"""The paper's formulas, as functions of a design and of the moments of its terms.

The infinite sums stop where the moments do, so give enough terms for the rest to be negligible:
with variance rate 2 and tail exponent 1.5, term i adds 2^(−i/2), and 60 terms are plenty.
"""

from typing import NamedTuple

import numpy as np

from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats
from umlmc.problems import Problem


class Moments(NamedTuple):
    """E Δᵢ, and cov(Δᵢ, Δₖ) when they are coupled. Only the coupled sums read off the diagonal."""

    means: Floats
    covariance: Floats


def variance(design: Design, moments: Moments) -> float:
    """Theorem 7: Σᵢₖ [cov(Δᵢ, Δₖ) E(Nᵢ ∧ Nₖ) + EΔᵢ EΔₖ cov(Nᵢ, Nₖ)] / (E Nᵢ E Nₖ), at finite n."""
    size = len(moments.means)
    counts = design.mean_counts(size)
    weights = np.divide(1, counts, out=np.zeros(size), where=counts > 0)
    # Coupled draws have nested counts, so the mean of the smaller count is the smaller mean.
    shared = np.minimum.outer(counts, counts) if design.coupled else np.diag(counts)
    from_counts = np.outer(moments.means, moments.means) * design.count_covariance(size)
    return float(weights @ (moments.covariance * shared + from_counts) @ weights)


def bias(design: Design, moments: Moments) -> float:
    """E Z − E Y: less the means of the terms that are never drawn. Only MLMC has any."""
    return -float(moments.means[design.mean_counts(len(moments.means)) == 0].sum())


def mean_squared_error(design: Design, moments: Moments) -> float:
    """The variance, and the square of the bias."""
    return variance(design, moments) + bias(design, moments) ** 2


def variance_increments(covariance: Floats) -> Floats:
    """var(Δᵢ + Δᵢ₊₁ + …) − var(Δᵢ₊₁ + …), which may be negative.

    For telescoping terms this is the paper's var(Y − Yᵢ₋₁) − var(Y − Yᵢ).
    """
    increments: Floats = np.diag(covariance) + 2 * np.triu(covariance, 1).sum(axis=1)
    return increments


def _shares(design: Design, size: int) -> Floats:
    """pᵢ for the single-term estimator, and p̃ᵢ for the sums."""
    levels = design.distribution
    return levels.probabilities(size) if design.estimator == "single" else levels.survival(size)


def limiting_variance(design: Design, moments: Moments) -> float:
    """Theorem 19: the limit of n · var Z, for MLMC and for stratified and residual counts."""
    covariance = moments.covariance
    terms = variance_increments(covariance) if design.coupled else np.diag(covariance)
    return float((terms / _shares(design, len(terms))).sum())


def _series(terms: Floats) -> float:
    """The sum of a series that goes on geometrically."""
    ratio = terms[-1] / terms[-2] if terms[-2] else 0.0
    return float(terms.sum() + terms[-1] * ratio / (1 - ratio)) if ratio < 1 - 1e-9 else np.inf


def _cost_depth(design: Design) -> int:
    return max(design.distribution.reach(design.n), len(design.kept)) + 12


def expected_cost(design: Design, problem: Problem) -> float:
    """Proposition 21: Σᵢ κᵢ E Nᵢ. It is infinite if the tail is too heavy for the cost rate."""
    size = _cost_depth(design)
    return _series(design.mean_counts(size) * design.term_costs(problem, size))


def limiting_cost(design: Design, problem: Problem) -> float:
    """Proposition 22: the limit of the expected cost over n."""
    size = _cost_depth(design)
    return _series(_shares(design, size) * design.term_costs(problem, size))


def ire(design: Design, problem: Problem, moments: Moments) -> float:
    """Inverse relative efficiency: expected cost times mean squared error."""
    return expected_cost(design, problem) * mean_squared_error(design, moments)


def limiting_ire(design: Design, problem: Problem, moments: Moments) -> float:
    """The limit of `ire` as n grows, for stratified and residual counts."""
    return limiting_cost(design, problem) * limiting_variance(design, moments)
