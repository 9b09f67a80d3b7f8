"""Batches whose thin terms are drawn together are the same batches, and teams add no bias."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from helpers import Z, distance

import umlmc
from umlmc.method.estimators import Design
from umlmc.method.levels import LevelDistribution
from umlmc.problems import Problem
from umlmc.problems.pace import Compiled
from umlmc.sampling.batches import run_batches
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import Survey
from umlmc.sampling.teams import Surprises, team_size


class InPairs(Compiled):
    def batches_in_a_job(self, draws, cost, batches):
        return 2


class Halving(Problem):
    """Δ_ℓ is 2^−ℓ, so a batch's estimate is fixed by its counts."""

    def __init__(self, lanes):
        self.pace, self.calls = InPairs(), Counter()
        self.pace.lanes = lanes

    def sample(self, levels, size, rng, uniforms=None):
        self.calls[levels[-1]] += 1
        return np.full((1, 1, size), 2.0 ** -levels[-1])

    def cost(self, levels):
        return 2.0 ** levels[-1]


@pytest.mark.parametrize("estimator", ["single", "independent-sum"])
def test_pooling_changes_only_the_number_of_calls(estimator):
    design, found = Design(estimator, LevelDistribution((100, 20, 2, 1), 1, 1.5), 124), []
    for problem in (Halving(0), Halving(32)):
        with Runner(problem, 1, workers=2) as runner:
            outputs = list(run_batches(runner, Survey(runner), design, 150, False))
        assert sum(output.cost for output in outputs) == runner.spent
        draws = sum((output.draws for output in outputs), Counter())
        found.append((np.hstack([output.estimates for output in outputs]), draws, problem.calls))
    (apart, draws, calls), (pooled, pooled_draws, pooled_calls) = found
    assert apart.std() > 0 and pooled == pytest.approx(apart, rel=1e-12)
    assert pooled_draws == draws
    assert (calls[0], calls[3]) == (75, 75) and (pooled_calls[0], pooled_calls[3]) == (75, 3)


@pytest.mark.parametrize("lanes", [0, 32])
def test_a_team_draws_one_deep_level_and_predicts_means_that_halve(lanes):
    design, problem = (
        Design("single", LevelDistribution((100, 20, 2, 1), 1, 1.5), 124),
        Halving(lanes),
    )
    with Runner(problem, 1, workers=2) as runner:
        outputs = list(run_batches(runner, Survey(runner), design, 150, False, team=30))
    draws = sum((output.draws for output in outputs), Counter())
    deep = [count for (_, level), count in draws.items() if level > 3]
    assert len(deep) > 1 and sum(deep) == 150 and not any(count % 30 for count in deep)
    assert np.hstack([output.estimates for output in outputs]) == pytest.approx(2, rel=1e-12)


def test_only_batches_with_a_fixed_head_form_teams():
    """Otherwise the head's last mean would depend on the deep level, and predict it with a bias."""
    design = Design("single", LevelDistribution((100, 20, 2), 1, 1.5), 123)
    assert [team_size(design, batches) for batches in (8, 32, 33, 64)] == [8, 32, 17, 32]
    for change in ({"scheme": "iid"}, {"n": 100}, {"estimator": "independent-sum"}):
        assert team_size(replace(design, **change), 16) == 1


def test_what_a_team_has_in_common_does_not_depend_on_how_it_arrives():
    values, surprises = np.random.default_rng(0).normal([[1], [-3]], 1, (2, 12)), Surprises(4)
    for part in np.split(values, [1, 3, 10], axis=1):
        surprises.add(part)
    products = (values.reshape(2, 3, 4).sum(axis=2) ** 2).sum(axis=1) - (values**2).sum(axis=1)
    assert surprises.common == pytest.approx([1, -1] * np.sqrt(products / 12))


class Planted(Problem):
    """The means halve and add up to 2, but one level has 1 more."""

    pace = Compiled()

    def __init__(self, level):
        self.level = level

    def sample(self, levels, size, rng, uniforms=None):
        return rng.normal(1, 1, (1, 1, size)) * 2.0 ** -levels[-1] + (levels[-1] == self.level)

    def cost(self, levels):
        return 2.0 ** levels[-1]


def test_a_large_bias_planted_in_a_level_that_few_runs_draw_is_removed():
    plan = umlmc.plan(Planted(None), tol=0.02, batches=16, rng=1, workers=1)
    problem = Planted(len(plan.design.distribution.head) + 2)
    results = [umlmc.estimate(problem, plan=plan, rng=seed, workers=1) for seed in range(1000)]
    met = [result for result in results if problem.level in result.draws]
    assert plan.adaptation.in_teams and len(met) < len(results) / 5
    means = [result.mean for result in results]
    assert distance(means, 3) < Z < distance(means, 2)
    # All the batches of such a run are off alike, and its errors must still say so.
    for result in met:
        assert abs(result.mean - 3) < 2 * result.standard_error
        assert result.apply(lambda mean: mean).standard_error > 0.9 * result.standard_error
