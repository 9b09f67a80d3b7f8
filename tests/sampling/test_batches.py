"""Batches whose thin terms are drawn together are the same batches."""

from collections import Counter

import numpy as np
import pytest

from umlmc.method.estimators import Design
from umlmc.method.levels import LevelDistribution
from umlmc.problems import Problem
from umlmc.problems.pace import Compiled
from umlmc.sampling.batches import run_batches
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import Survey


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
