"""Counts that depend on the draws (Theorem 28), and a distribution that does (Section 6).

These show the paper's theory at work, on problems with one output. `estimate` is the practical way.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.stats import binom

from umlmc.method import tuning
from umlmc.method.estimators import Design
from umlmc.method.levels import LevelDistribution
from umlmc.method.theory import Moments
from umlmc.numerics.jit import Floats, Ints
from umlmc.numerics.moments import Summary
from umlmc.problems import Problem
from umlmc.sampling.batches import simulate
from umlmc.sampling.tally import segment_sums
from umlmc.support import checks


def _draw(problem: Problem, level: int, sizes: Ints, rng: Generator) -> Floats:
    sums = segment_sums(problem, (level - 1, level), sizes, rng)
    if problem.shape:
        raise ValueError("problem must have one output, not a vector")
    return sums.reshape(-1)


def until_first_rise(
    problem: Problem, level: int, runs: int, rng: Generator
) -> tuple[Floats, Ints]:
    """Draw Δ_level until a draw exceeds the one before. Returns each run's sum and length N.

    N is a stopping time whose law is known whatever that of Δ: k draws fall in a row with
    probability 1/k!, so E N = e. Ties are broken by independent uniforms.
    """
    sums, lengths = np.zeros(runs), np.zeros(runs, dtype=np.int64)
    going, last, last_key = np.arange(runs), np.full(runs, np.inf), np.zeros(runs)
    while len(going):
        values = _draw(problem, level, np.ones(len(going), dtype=np.int64), rng)
        keys = rng.random(len(going))
        sums[going] += values
        lengths[going] += 1
        tied = np.isclose(values, last, rtol=1e-12, atol=1e-15)
        falling = np.where(tied, keys < last_key, values < last)
        going, last, last_key = going[falling], values[falling], keys[falling]
    return sums, lengths


def stopped(
    problem: Problem, levels: LevelDistribution, n: int, runs: int, rng: Generator
) -> Floats:
    """Theorem 28 (i). Each of n stratified levels is sampled until its first rise.

    So Nᵢ depends on the draws themselves, and E Nᵢ = e·n·pᵢ.
    """
    design = Design("single", levels, n)
    drawn = design.draw_counts(runs, rng)
    estimates = np.zeros(runs)
    for level, mean in enumerate(design.mean_counts(drawn.shape[1])):
        owners = np.repeat(np.arange(runs), drawn[:, level])
        sums, _ = until_first_rise(problem, level, len(owners), rng)
        estimates += np.bincount(owners, sums, runs) / (math.e * mean)
    return estimates


def conditional(
    problem: Problem, levels: LevelDistribution, n: int, runs: int, rng: Generator
) -> Floats:
    """Theorem 28 (ii). Of n independent levels, condition on all but the last.

    If Mᵢ of those are i, the sum at level i is divided by E(Nᵢ | M) = Mᵢ + pᵢ, and not by n·pᵢ.
    """
    sizes = (checks.integer("n", n, 2) - 1, 1)
    parts = [Design("single", levels, size, "iid").draw_counts(runs, rng) for size in sizes]
    depth = max(part.shape[1] for part in parts)
    given, last = (np.pad(part, ((0, 0), (0, depth - part.shape[1]))) for part in parts)
    estimates = np.zeros(runs)
    for level, p in enumerate(levels.probabilities(depth)):
        sums = _draw(problem, level, given[:, level] + last[:, level], rng)
        estimates += sums / (given[:, level] + p)
    return estimates


def conditional_variance(levels: LevelDistribution, n: int, moments: Moments) -> float:
    """The variance of `conditional`, by Theorem 28 (ii), summing over the multinomial M exactly.

    With Dᵢ = Mᵢ + pᵢ, it is Σᵢ var Δᵢ E(1/Dᵢ) + Σᵢₖ EΔᵢ EΔₖ (pᵢ 1{i = k} − pᵢ pₖ) E(1/(Dᵢ Dₖ)).
    """
    m = np.arange(checks.integer("n", n, 2, 512))
    p, means = levels.probabilities(len(moments.means)), moments.means
    total = 0.0
    for i in range(len(p)):
        weights = binom.pmf(m, n - 1, p[i]) / (m + p[i])
        total += moments.covariance[i, i] * weights.sum()
        total += means[i] ** 2 * p[i] * (1 - p[i]) * (weights / (m + p[i])).sum()
        for k in range(i + 1, len(p)):
            given = binom.pmf(m, n - 1 - m[:, None], min(p[k] / (1 - p[i]), 1)) @ (1 / (m + p[k]))
            total -= 2 * means[i] * means[k] * p[i] * p[k] * (weights @ given)
    return float(total)


class Refinement(NamedTuple):
    estimates: Floats
    designs: list[Design]


def refined(problem: Problem, start: Design, batches: int, rng: Generator) -> Refinement:
    """Section 6. Run a single-term design, retuning its head to all earlier batches' variances.

    A batch is unbiased given the past, so the batches' errors are martingale differences.
    """
    head, exponent = len(start.distribution.head), start.distribution.tail_exponent
    if start.estimator != "single" or start.kept != (0,) or head == 0:
        raise ValueError("start must be a single-term design from level 0, with a head to tune")
    costs, seen = start.term_costs(problem, head), [Summary() for _ in range(head)]
    estimates, designs = np.zeros(batches), [start]
    for batch in range(batches):
        design = designs[-1]
        output = simulate(problem, rng, design, design.draw_counts(1, rng), False)
        estimates[batch] = output.estimates.item()
        seen = [s + output.moments.get((i - 1, i), Summary()) for i, s in enumerate(seen)]
        if min(part.size for part in seen) > 1:
            shares = tuning.single_term_optimum(np.array([s.variance.item() for s in seen]), costs)
            tuned = LevelDistribution(tuple(shares), shares[-1] / (2**exponent - 1), exponent)
            design = replace(design, distribution=tuned)
        designs.append(design)
    return Refinement(estimates, designs[:-1])
