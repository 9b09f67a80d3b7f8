"""From what the pilot measured, forecast the variance and cost of any way to run the estimator."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from umlmc.method import theory, tuning
from umlmc.method.estimators import Design
from umlmc.method.levels import LevelDistribution
from umlmc.numerics.jit import Floats
from umlmc.numerics.rates import extend
from umlmc.planner.allocation import POWERS, TERMS, Terms, sobol_curve
from umlmc.planner.pilot import Pilot
from umlmc.planner.verdict import MARGIN
from umlmc.problems import Levels
from umlmc.sampling.survey import HITS, Survey
from umlmc.sampling.unseen import unseen_variances

# The most that a batch costs, as an effort: progress shows, and Ctrl-C loses little.
_BATCH, _SOBOL_BATCH = 2**24, 2**28
_MEASURED = 64  # draws of a level past the pilot's, from which a run's own are used
# Terms of the tail that are counted. If its series diverges, only those that a run may well draw.
_WHOLE_TAIL, _LIKELY_TAIL = 24, 8
_ANY = LevelDistribution()
# How far the tail exponent is from γ towards β. Halfway is best, unless β may have been overstated.
_TOWARDS_KNOWN, _TOWARDS_MEASURED, _MOST_TOWARDS = 0.5, 0.4, 0.8
_LEAST_RATE = 0.1  # at which the levels are taken to fall, so that every series can be summed
_TAIL_PENALTY = 4.0


class Goal(NamedTuple):
    """A variance to reach or a cost to spend, in at least `batches` batches."""

    variance: float | None
    cost: float | None
    batches: int


class Tail(NamedTuple):
    """The tail exponent, and the rates at which the levels are taken to go on."""

    exponent: float
    beta: float
    gamma: float
    in_teams: bool = False  # do batches share the level of their deep draw? See `sampling.teams`

    def penalty(self, sobol: bool) -> float:
        """The weight of its variance in an allocation.

        That variance comes from rare draws, which a sample tends to miss, so its share is kept
        small. Sobol points have fewer batches to show it, unless a team makes its draws alike.
        """
        one_level = 4.0 ** min(self.exponent, 3) if sobol and not self.in_teams else 1.0
        return max(_TAIL_PENALTY, one_level)


def tail_of(pilot: Pilot, exponent: float | None, in_teams: bool) -> Tail:
    """Unless an `exponent` is given, one strictly between γ and β."""
    rates, known = pilot.rates(), pilot.problem.known
    gamma = max(rates.gamma, 0.0)
    if known.variance_rate is None or not pilot.knows_rate:
        beta, share = min(rates.beta, known.best_rate, 2 * gamma + 2), _TOWARDS_MEASURED
    else:
        # Paths that part for good can hold the decay below its known rate for many levels.
        shown = max(rates.beta + 2 * rates.beta_error, gamma + MARGIN)
        beta, share = min(known.variance_rate, shown), _TOWARDS_KNOWN
    if exponent is None and known.max_level is not None and beta < gamma + MARGIN:
        exponent = max(beta + gamma, _LEAST_RATE) / 2  # with a last level, nothing can diverge
    elif exponent is None:
        # Once the run has begun, doubts about β are reported, and the tail stays heavy.
        exponent = gamma + min(max(beta - gamma, MARGIN) * share, 1)
    surely = min(rates.beta - 2 * rates.beta_error, gamma + 1)
    if in_teams and rates.resolved and beta < surely and rates.beta < math.inf:
        # Theory gives the rate of the worst case. Plan for the one that is seen, which makes long
        # runs rarer, but keep the exponent below theory's, so that the variance is finite.
        lighter = min((gamma + surely) / 2, gamma + _MOST_TOWARDS * (beta - gamma))
        exponent, beta = max(exponent, lighter), surely
    return Tail(exponent, max(beta, _LEAST_RATE), gamma, in_teams)


@dataclass(frozen=True)
class Method:
    """The choices that stay fixed through a run."""

    estimator: str
    kept: Levels
    sobol: bool
    scheme: str = "stratified"
    distribution: LevelDistribution | None = None
    increments: tuple[float, ...] = ()  # of variance, for the first terms of a coupled sum

    def design(self, distribution: LevelDistribution, n: int) -> Design:
        return Design(self.estimator, distribution, n, self.scheme, self.kept)


class Forecast(NamedTuple):
    """`batches` runs of a design, and the variance of their mean, and their cost."""

    method: Method
    design: Design
    batches: int
    variance: float
    cost: float


def _measured(pilot: Pilot, terms: list[Levels], beta: float) -> tuple[list[float], list[float]]:
    """The means and variances to plan for, of a first level and the differences after it."""
    survey, rounding = pilot.survey, pilot.rounding_error()
    means, variances = [survey.mean(terms[0])], [survey.variance(terms[0])]
    first = terms[0][1]
    before = survey.variance((first - 1, first)) if first > pilot.lowest else 0.0
    before, kurtosis = min(before, variances[0]), 0.0
    parting = pilot.parting_variances()
    for pair in terms[1:]:
        mean, variance, size = survey.mean(pair), survey.variance(pair), survey.moments[pair].size
        if variance + mean * mean <= rounding:
            mean = variance = 0.0
        # A level that may have missed its rare draws falls no faster than β from the one before,
        # and the levels after it may have missed theirs too.
        kurtosis = max(kurtosis, pilot.kurtosis(pair))
        if variance and size >= 3 * HITS * kurtosis:
            kurtosis = 0.0
        else:
            variance = max(variance, before * 2.0**-beta)
        means.append(mean)
        variances.append(before := max(variance, parting.get(pair, 0.0)))
    return means, variances


def _sobol_curves(survey: Survey, pairs: list[Levels], variances: Floats, unseen: Floats) -> Floats:
    """For each term, the variance of the mean of each of POWERS points."""
    per_point, share = variances[:, None] + 0 * POWERS, None
    for term, pair in enumerate(pairs):
        if survey.is_telling(pair, survey.sobol_points(pair)):
            per_point[term] = POWERS * sobol_curve(float(variances[term]), survey.ladder(pair))
            share = per_point[term] / variances[term] if term and variances[term] else None
        elif share is not None and survey.moments[pair].size >= HITS * survey.kurtosis(pair):
            # A difference is like the one before it, but finer scales make up more of it.
            share = np.sqrt(share)
            per_point[term] *= share
    curves: Floats = np.maximum(per_point, unseen[:, None]) / POWERS
    return curves


def _batches(variance: float, cost: float, goal: Goal) -> int:
    if goal.variance is None:
        return max(int((goal.cost or 0) / cost), goal.batches)
    return max(math.ceil(min(variance / goal.variance, 1e100)), goal.batches)


class Forecaster:
    """The terms of one method, as the survey now stands."""

    def __init__(self, pilot: Pilot, method: Method, tail: Tail, correction: float = 1.0) -> None:
        survey, problem = pilot.survey, pilot.problem
        blank = method.design(_ANY, 1)
        depth = pilot.depth
        while survey.moments[depth, depth + 1].size >= _MEASURED:  # the run has gone deeper
            depth += 1
        levels = [level for level in blank.levels(TERMS) if level <= depth]
        pairs: list[Levels] = list(pairwise(levels))
        costs = extend(blank.term_costs(problem, len(pairs)), -tail.gamma, TERMS)
        terms = [pairs[0], *pairwise(range(levels[1], levels[-1] + 1))]
        each = unseen_variances(survey, terms, method.sobol) / survey.units**2
        table = np.array([*_measured(pilot, terms, tail.beta), each.max(axis=1)])
        if len(terms) > len(pairs):  # a sum that skips levels
            table = np.add.reduceat(table, [0, *(b - levels[1] + 1 for b in levels[1:-1])], axis=1)
        means, variances = (
            extend(table[0], tail.beta / 2, TERMS),
            extend(table[1], tail.beta, TERMS),
        )
        unseen = extend(table[2], tail.beta, TERMS)
        real = len(problem.within(blank.levels(TERMS))) - 1
        if real < TERMS:
            costs = np.concatenate([blank.term_costs(problem, real), np.zeros(TERMS - real)])
            means[real:], variances[real:], unseen[real:] = 0, 0, 0
        cumulative, curves = method.estimator != "single", None
        if blank.coupled:
            # Past the coupled pilot, allow for a positive correlation with the later terms.
            variances = np.concatenate([method.increments, 2 * variances[len(method.increments) :]])
        measured, variances = (
            variances,
            np.where(unseen > 0, np.maximum(variances, unseen), variances),
        )
        variances = correction * variances
        squares = np.abs(variances) + (3 if cumulative else 1) * means**2
        if cumulative and variances.any():  # terms that must share a count also share a variance
            own, charged = variances[:real], costs[:real]
            shares = tuning.monotone_optimum(own, charged)
            own[:] = shares**2 * charged * max((own / shares).sum(), 0) / (shares @ charged)
        elif method.sobol and method.distribution is None:
            curves = _sobol_curves(survey, pairs, measured, unseen)
        converges = tail.gamma < tail.exponent < tail.beta or real < TERMS
        window = _WHOLE_TAIL if converges else _LIKELY_TAIL
        penalty = tail.penalty(method.sobol)
        self.terms = Terms(
            variances, squares, costs, curves, cumulative, tail.exponent, window, penalty
        )
        self.method, self.unseen, self._means = method, unseen, means
        self._largest = pilot.unit * (_SOBOL_BATCH if method.sobol else _BATCH)

    def _repeat(self, design: Design, variance: float, cost: float, goal: Goal) -> Forecast:
        batches = _batches(variance, cost, goal)
        return Forecast(self.method, design, batches, variance / batches, cost * batches)

    def _limits(self, goal: Goal) -> tuple[float, float]:
        """A batch is too dear if its variance is down to the first, or its cost over the second."""
        if goal.variance is not None:
            return goal.variance * goal.batches, self._largest
        return -math.inf, min(self._largest, (goal.cost or 0) / goal.batches)

    def meet(self, goal: Goal) -> Forecast:
        """The best design of this method for `goal`."""

        dear, chosen = self.terms.boundary(*self._limits(goal))
        if goal.variance is not None and dear.cost <= self._largest:
            chosen = min(dear, chosen, key=lambda a: a.cost * _batches(a.variance, a.cost, goal))
        design = self.method.design(*self.terms.distribution(chosen))
        best = self._repeat(design, chosen.variance, chosen.cost, goal)
        whole = self.method.scheme in ("stratified", "systematic", "residual")
        return best if whole and self.method.distribution is None else self._rescale(best, goal)

    def _rescale(self, start: Forecast, goal: Goal) -> Forecast:
        """With a scheme or distribution that the user chose, only n is left: use Theorem 7."""
        design = replace(
            start.design, distribution=self.method.distribution or start.design.distribution
        )
        best, (least, most) = None, self._limits(goal)
        for n in np.unique(np.rint(2 ** np.arange(0, 40, 0.5))):
            design = replace(design, n=int(n))
            size = min(design.distribution.reach(n) + self.terms.window, TERMS)
            moments = theory.Moments(self._means[:size], np.diag(self.terms.variances[:size]))
            variance = theory.variance(design, moments)
            cost = float(design.mean_counts(size) @ self.terms.costs[:size])
            if best and (variance <= least or cost > most):
                break
            best = self._repeat(design, variance, cost, goal)
        assert best is not None
        return best
