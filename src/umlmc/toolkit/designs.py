"""Section 6: the most efficient design of each estimator, for the moments that a pilot found."""

import math
import warnings
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from umlmc.method import theory, tuning
from umlmc.method.estimators import Design
from umlmc.method.levels import LevelDistribution
from umlmc.numerics.jit import Floats
from umlmc.planner.verdict import MARGIN, SlowDecayError
from umlmc.problems import Levels, Problem
from umlmc.sampling.runner import Runner, Seed
from umlmc.support import checks
from umlmc.toolkit.moments import TERMS, LevelMoments
from umlmc.toolkit.piloted import Piloted, cost_rate

_STREAM = int.from_bytes(b"tune")
_SEARCHED = 7  # levels that a coupled sum may skip, as in the paper's experiment
_PAST_THE_LAST = 2.0**-60  # the weight of the tail, if it has no levels to draw
_ROUNDS = 8  # each halves the error in the logarithm of a share


class Layout(NamedTuple):
    """What is fixed before a design is tuned."""

    head: int  # levels with a tuned probability, before the geometric tail
    tail_exponent: float
    searched: int  # a coupled sum may skip any of this many first levels
    n: float = math.inf  # the size of a run. Section 6 takes the limit


def _with_count_noise(
    design: Design, variances: Floats, means: Floats, costs: Floats, n: float
) -> Floats:
    """The variances, and what stratified counts add to them in a run of n.

    That is a term's squared mean if it is seldom drawn, and it fades as its count grows. Without
    it, a term with a large mean and no variance would hardly ever be drawn.
    """
    single = design.estimator == "single"
    optimum = tuning.single_term_optimum if single else tuning.monotone_optimum
    squares = means**2 * (single | (np.arange(len(means)) > 0))  # a sum's first count is n
    noise = squares
    for _ in range(_ROUNDS):
        counts = n * optimum(variances + noise, costs)
        noise = squares / np.maximum(3 * counts, 1)
    return variances + noise


def tuned_design(
    estimator: str, kept: Levels, problem: Problem, known: LevelMoments, layout: Layout
) -> Design:
    """The best design, with n = 1, on the levels `kept` and all that follow."""
    design = Design(estimator, LevelDistribution(), 1, kept=kept)
    ends = problem.known.max_level is not None
    size = len(problem.within(design.levels(TERMS))) - 1 if ends else TERMS // 2
    (means, covariance), costs = known.of(design), design.term_costs(problem, size)
    variances = theory.variance_increments(covariance) if design.coupled else np.diag(covariance)
    variances = variances[:size]
    if layout.n < math.inf:
        variances = _with_count_noise(design, variances, means[:size], costs, layout.n)
    fit = tuning.single_term_distribution if estimator == "single" else tuning.sum_distribution
    head = sum(known.position(level) < layout.head for level in design.levels(size)[1:])
    if not ends:
        return replace(design, distribution=fit(variances, costs, head, layout.tail_exponent))
    every = fit(variances, costs, size - 1, layout.tail_exponent)  # its tail is the last term
    ended = replace(every, head=(*every.head, every.tail), tail=every.tail * _PAST_THE_LAST)
    return replace(design, distribution=ended)


def subsequences(first: int, last: int) -> list[Levels]:
    """Every choice of the levels from `first` on that ends with `last`."""
    others = range(first, last)
    return [(*some, last) for size in range(len(others) + 1) for some in combinations(others, size)]


def _candidates(problem: Problem, known: LevelMoments, searched: int) -> list[Levels]:
    """The subsequences among which a coupled sum's best must be."""
    first = known.kept[0]
    if not problem.telescopes:
        # Here a term's share of the variance depends on all later terms, so try every subsequence.
        # Only the antithetic parts tell what a difference that skips levels would be.
        return subsequences(first, first + searched) if known.width == 2 else [(first,)]
    every = known.coupled((-1, *range(first, first + TERMS)))
    increments = theory.variance_increments(every.covariance)[: searched + 1]
    if increments.sum() < 0:  # the last of these levels is still no nearer to the limit than 0 is
        return [(first,)]
    costs = np.array([problem.cost((-1, first + step)) for step in range(searched + 1)])
    return [tuple(first + step for step in tuning.best_subsequence(increments, costs))]


def best_design(estimator: str, problem: Problem, known: LevelMoments, layout: Layout) -> Design:
    """As `tuned_design`, on the levels that are best to keep."""
    kept = known.kept
    if estimator == "coupled-sum":

        def limit(choice: Levels) -> float:
            design = tuned_design(estimator, choice, problem, known, layout._replace(n=math.inf))
            return theory.limiting_ire(design, problem, known.of(design))

        kept = min(_candidates(problem, known, layout.searched), key=limit)
    return tuned_design(estimator, kept, problem, known, layout)


def _tail_exponent(problem: Problem, first: int, measured: float, asked: float | None) -> float:
    """Halfway between the cost rate and the variance rate, which is the optimum for those rates."""
    if problem.known.max_level is not None:
        return asked or 1.5
    gamma, known = cost_rate(problem, first), problem.known
    beta = min(known.variance_rate or known.best_rate, measured)
    if asked is None:
        if not beta > gamma + MARGIN:
            raise SlowDecayError(
                f"The levels' mean squares fall at the rate β = {beta:.2f}, not clearly faster "
                f"than their cost grows (γ = {gamma:.2f}), so no design has both a finite variance "
                f"and a finite mean cost. {problem.why_slow(beta)} If only deeper levels decay, "
                "raise pilot_cost. Otherwise give a tail_exponent below β, and accept an infinite "
                "mean cost."
            )
        return (beta + gamma) / 2
    if not gamma < asked < measured:
        warnings.warn(
            f"tail_exponent is {asked:g}, which is not between the cost rate {gamma:.2f} and the "
            f"variance rate {measured:.2f}. A run's mean cost or its variance is then infinite.",
            stacklevel=3,
        )
    return asked


def tune(
    problem: Problem,
    n: int = 1000,
    estimator: str = "single",
    scheme: str = "stratified",
    *,
    rng: Seed = None,
    first_level: int | None = None,
    tail_exponent: float | None = None,
    pilot_cost: float | None = None,
) -> Design:
    """Run a pilot, and find an estimator's most efficient design, as in the paper's Section 6.

    As in the paper, every scheme gets the distribution that is best for stratified counts. It tends
    to Section 6's as n grows. Several outputs are tuned for the sum of their variances.

    Args:
        problem: An `SDE`, a model, `Approximations` or `Differences`.
        n: The number of random levels in one run.
        estimator: One of `Design`'s. For "coupled-sum", it also chooses which levels to skip.
        scheme: One of `Design`'s.
        rng: A seed or a NumPy generator. The same seed gives `predict` and `replicate` other draws.
        first_level: The coarsest level to use. By default, the first that the problem allows.
        tail_exponent: Past the pilot's levels, each is drawn 2^−this times as often as the one
            before. By default, halfway between the rates at which the cost grows and the mean
            square falls.
        pilot_cost: The cost to spend on each level of the pilot, which makes at least 256 draws
            of five levels. By default, that of 2²⁴ simple steps of an SDE, or of 2¹⁹ draws of a
            sampler's first level.

    Returns:
        A `Design`, for `predict` and `replicate`.

    Raises:
        SlowDecayError: No tail exponent gives both a finite variance and a finite mean cost.

    Example:
        >>> design = umlmc.tune(umlmc.models.gbm(), n=1000, rng=1)
        >>> print(design.n, design.scheme, design.distribution.tail_exponent)
        1000 stratified 1.5
    """
    with Runner(problem, rng, stream=_STREAM) as runner:
        generator, known = runner.generator(), problem.known
    if first_level is None:
        first_level = max(known.min_level, known.safe_level or 0)
    first = problem.within((-1, checks.integer("first_level", first_level, 0, 20)))[-1]
    if tail_exponent is not None:
        tail_exponent = checks.positive("tail_exponent", tail_exponent)
    asked = Design(estimator, LevelDistribution(), n, scheme, (first,))
    asked.check(problem)

    piloted = Piloted(problem, asked.kept, asked.coupled, pilot_cost, generator)
    moments, seen, beta = piloted.for_tuning()
    exponent = _tail_exponent(problem, first, beta, tail_exponent)
    layout = Layout(seen, exponent, min(_SEARCHED, seen - 1), asked.n)
    best = best_design(asked.estimator, problem, moments, layout)
    return replace(best, n=asked.n, scheme=asked.scheme)
