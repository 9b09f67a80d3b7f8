"""Run an estimate in rounds, refining the design between them, with no effect on the mean.

The estimate is Σ w_r Z_r, where Z_r is the mean of round r's batches. Given all that came before,
Z_r is unbiased (Theorem 7) and w_r is already fixed, and the weights sum to one. So the errors
w_r (Z_r − E Y) are martingale differences, as in Section 6, and their sum has mean zero. A round
that turns out noisy makes later rounds longer; it never changes its own weight.
"""

import math
from collections import Counter
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats
from umlmc.numerics.moments import Summary
from umlmc.planner.forecast import Forecast, Goal
from umlmc.planner.selection import Planner
from umlmc.problems import Levels
from umlmc.sampling.batches import run_batches
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import Survey
from umlmc.sampling.teams import Surprises, team_size
from umlmc.sampling.unseen import undrawn_mean, unseen_variances
from umlmc.solvers.covariance import Groups, Spread
from umlmc.solvers.result import Level, Round, as_value

# The gain from Sobol points is hard to forecast, and depends on the size of a batch. So their first
# round has batches as large as the second's, which corrects for what it found.
_SHARES = {False: (1 / 8, 1 / 4, 5 / 8), True: (1 / 3, 2 / 3)}
# One wild batch must not make the later rounds endless, so what a round can change is bounded.
_LEAST_LEFT = 0.3  # of the variance that the later rounds were first allowed
_MOST_EXCESS = 6  # of a round's variance over its forecast, that the next allows for
_CORRECTIONS, _DAMPING = (0.7, 4.0), 0.7  # the same for a coupled sum; and the power of it taken
_BRIEF_MARGIN = 1.4  # on the variance of a brief run, whose gain is forecast from a mere glance
_DRAWS_PER_KURTOSIS = 100  # of the first level, for its mean to be nearly normal


class _Begun(NamedTuple):
    """A round's weight and size, as they were fixed, and the batches that it has finished."""

    weight: float
    batches: int
    seen: Summary
    groups: Groups
    surprises: Surprises
    draws: Counter[Levels]

    @property
    def variance(self) -> Floats:
        """That of its mean, times the number of batches."""
        return self.seen.variance + self.surprises.common**2

    def spread(self) -> Spread:
        """The same for the covariance."""
        (factor, freedom), common = self.groups.spread(), self.surprises.common
        return Spread(np.vstack([factor, common]) if common.any() else factor, freedom)


class Ledger:
    """The batches finished so far, by round."""

    def __init__(self, runner: Runner, survey: Survey, bar: Any) -> None:
        self.runner, self.survey, self.bar = runner, survey, bar
        self.cost, self.draws = survey.spent, Counter[Levels]()
        self._rounds: list[_Begun] = []
        self._last: tuple[Design, bool] | None = None  # and whether it took Sobol points

    def run(
        self, weight: float, design: Design, batches: int, sobol: bool, in_teams: bool = False
    ) -> float:
        """Run a round. Returns the variance of its mean, for the worst output."""
        team = team_size(design, batches) if in_teams else 1
        part = _Begun(weight, batches, Summary(), Groups(batches), Surprises(team), Counter())
        self._rounds.append(part)
        self._last = design, sobol
        for output in run_batches(self.runner, self.survey, design, batches, sobol, team):
            part.groups.add(output.estimates)
            part.seen.add(output.estimates)
            if team > 1:
                part.surprises.add(output.tail)
            self.cost += output.cost
            self.draws += output.draws
            part.draws.update(output.draws)
            self.bar.total = max(self.bar.total, self.bar.n + 1.001 * output.cost)
            self.bar.update(output.cost)
        return self.survey.worst(part.variance) / batches

    def rounds(self) -> list[Round]:
        """An unfinished round keeps the weight of its finished batches."""
        begun = [part for part in self._rounds if part.seen.size > 1]
        if not begun:
            return []
        weights = [part.weight * (part.seen.size / part.batches) for part in begun]
        # The share of a batch's variance, in each round, that the estimate has.
        shares = [
            (w / sum(weights)) ** 2 / p.seen.size for w, p in zip(weights, begun, strict=True)
        ]
        scatter = sum(share * part.variance for share, part in zip(shares, begun, strict=True))
        extra, shape = self._unseen(np.asarray(scatter)) / sum(shares), self.survey.problem.shape
        return [
            Round(
                weight,
                part.seen.size,
                as_value(part.seen.mean, shape),
                as_value(part.variance + extra, shape),
                part.spread(),
            )
            for weight, part in zip(weights, begun, strict=True)
        ]

    def _effective_draws(self, pair: Levels) -> float:
        """Of equal weight, that would be as good as those of the rounds."""
        parts = [(part.weight, part.draws[pair]) for part in self._rounds if part.draws[pair]]
        return sum(w for w, _ in parts) ** 2 / sum(w * w / size for w, size in parts)

    def _unseen(self, scatter: Floats) -> Floats:
        """The variance of the estimate beyond what the `scatter` of its batches shows."""
        assert self._last is not None
        (design, sobol), survey = self._last, self.survey
        known, head = survey.problem.known, len(design.distribution.head)
        pairs = pairwise(design.levels(max(head, 1)))
        terms = list(takewhile(lambda pair: self.draws[pair] > 1, pairs))
        extra = np.full_like(scatter, known.precision**2)
        if terms:
            draws = np.array([[self._effective_draws(pair)] for pair in terms])
            unseen = unseen_variances(survey, terms, sobol, self.draws)
            # One round may have missed the rare draws that the pilot or another round has met.
            _, variances, kurtoses = survey.table(terms)
            unseen = np.maximum(unseen, np.where(draws < kurtoses, variances, 0.0)) / draws
            extra += np.maximum(unseen.sum(axis=0) - scatter, 0)
        deepest = max((pair[1] for pair in self.draws), default=0)
        # An interval reaches two standard errors, so this much lets it reach what was not drawn.
        extra += (undrawn_mean(survey, deepest, design.distribution.tail_exponent) / 2) ** 2
        return extra

    def levels(self) -> list[Level]:
        problem, rows = self.survey.problem, []
        for pair, draws in sorted(self.draws.items()):
            values = [as_value(v, problem.shape) for v in self.survey.moments[pair].statistics()]
            rows.append(
                Level(pair[1], pair[0], draws, values[0], values[1], values[2], problem.cost(pair))
            )
        return rows


def _least_cost(planner: Planner, whole: Forecast) -> float:
    """A handful of skewed draws would make a poor interval, and more cost next to nothing."""
    spent, slight = planner.survey.spent, planner.problem.pace.padding * planner.pilot.unit
    draws = whole.batches * whole.design.mean_counts(1)[0]
    firsts = (whole.design.kept[0], planner.pilot.first_levels[-1])
    kurtosis = float(planner.survey.table([(-1, first) for first in firsts])[2].max())
    enough = whole.cost * _DRAWS_PER_KURTOSIS * kurtosis / draws
    # A pilot understates a heavy tail's kurtosis, so take several times that if it is quick.
    return max(min(max(spent / 2, 4 * enough), slight), min(enough, 2 * spent))


def _schedule(planner: Planner, whole: Forecast) -> list[tuple[float, Goal]]:
    """Each round's weight and goal, from the pilot alone."""
    method, goal = whole.method, planner.goal(whole.method)
    forecaster = planner.forecaster(method)
    if goal.variance is not None and whole.cost < (least := _least_cost(planner, whole)):
        return [(1.0, Goal(None, least, goal.batches))]
    if not planner.can_learn_from_a_round(whole):
        is_brief = whole.cost < planner.problem.pace.brief_run * planner.pilot.unit
        if is_brief and method.sobol and goal.variance is not None:
            goal = goal._replace(variance=goal.variance / _BRIEF_MARGIN)
        return [(1.0, goal)]
    shares = _SHARES[method.sobol]
    sizes = [max(goal.batches // 2, 4)] * (len(shares) - 1) + [goal.batches]
    if goal.cost is None:
        return [(s, goal._replace(batches=n)) for s, n in zip(shares, sizes, strict=True)]
    goals = [Goal(None, s * goal.cost, n) for s, n in zip(shares, sizes, strict=True)]
    variances = np.array([forecaster.meet(part).variance for part in goals])
    precisions = variances.min() / variances if variances.all() else np.array(shares)
    return list(zip((precisions / precisions.sum()).tolist(), goals, strict=True))


def run_rounds(planner: Planner, whole: Forecast, ledger: Ledger) -> None:
    """Meet the planner's goal, of which `whole` is the first forecast."""
    schedule, method = _schedule(planner, whole), whole.method
    used, correction, excess = 0.0, 1.0, 1.0
    for index, (weight, goal) in enumerate(schedule):
        if goal.variance is not None:
            # Share out the variance that is left, but do not chase an overrun without limit.
            unspent = math.fsum(later for later, _ in schedule[index:])
            left = max(goal.variance - used, _LEAST_LEFT * unspent * goal.variance)
            goal = goal._replace(variance=left / (unspent * weight * excess))
        if len(schedule) == 1 and goal == planner.goal(method):
            forecast = whole
        else:
            forecast = planner.forecaster(method, correction).meet(goal)
        if index == len(schedule) - 1:
            ledger.bar.total = ledger.bar.n + forecast.cost
        in_teams = planner.adaptation.in_teams
        variance = ledger.run(weight, forecast.design, forecast.batches, method.sobol, in_teams)
        used += weight**2 * variance
        if index == len(schedule) - 1:
            return
        if method.sobol and (terms := planner.forecaster(method).terms).curves is not None:
            counts = np.maximum(forecast.design.distribution.head, 1)
            expected = terms.variance_of(counts) / forecast.batches
            excess = min(max(variance / (expected or variance or 1), 1), _MOST_EXCESS)
        elif forecast.design.coupled and forecast.variance:  # its covariances are not tracked
            correction *= float(np.clip(variance / forecast.variance, *_CORRECTIONS)) ** _DAMPING
