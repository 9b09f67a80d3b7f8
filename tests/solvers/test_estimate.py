"""`estimate` and `plan` on ordinary problems: targets, overrides, unbiasedness, parallelism."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import special, stats

import umlmc
from umlmc import models
from umlmc.problems import Coupling
from umlmc.solvers import rounds
from umlmc.study.analysis.solvable import GaussianLevels

GBM, CALL = models.gbm(), 0.1045058357


def geometric(level, size, rng):
    """The means add up to 2."""
    return 2.0**-level * (1 + rng.standard_normal(size))


def doubling(level):
    return 2**level


@pytest.mark.parametrize("points", ["random", "sobol", "auto"])
def test_tolerance_is_met(points):
    result = umlmc.estimate(GBM, tol=5e-5, points=points, rng=1)
    assert_hits(result, CALL)
    assert result.standard_error < 1.5 * 5e-5
    assert ("random" if points == "random" else "sobol") in result.method


def test_budget_includes_the_pilot():
    results = [umlmc.estimate(GBM, budget=4e6, rng=seed) for seed in range(9)]
    assert 0.8 * 4e6 < np.median([result.cost for result in results]) < 1.1 * 4e6
    assert all(r.cost > sum(level.draws * level.cost for level in r.levels) for r in results)


@pytest.mark.parametrize(
    "override",
    [
        {"estimator": "independent-sum"},
        {"estimator": "coupled-sum"},
        {"estimator": "coupled-sum", "points": "sobol"},
        *({"scheme": name} for name in ("iid", "residual", "systematic", "poisson", "hybrid")),
    ],
    ids=lambda override: "-".join(override.values()),
)
def test_estimator_and_scheme_can_be_chosen(override):
    result = umlmc.estimate(models.modified_gbm(), tol=1e-3, rng=2, **override)
    assert_hits(result, math.exp(1 / 3))
    assert result.standard_error < 2e-3
    assert all(name in result.method for name in override.values())


def test_levels_and_batches_can_be_chosen():
    design = umlmc.plan(GBM, tol=1e-3, first_level=3, tail_exponent=1.25, rng=3).design
    assert (design.kept, design.distribution.tail_exponent) == ((3,), 1.25)
    own = umlmc.LevelDistribution((0.9,), 0.1)
    plan = umlmc.plan(GBM, tol=1e-3, distribution=own, batches=100, rng=3)
    assert plan.design.distribution == own and plan.batches >= 100
    assert_hits(umlmc.estimate(GBM, plan=plan, rng=3), CALL)


def test_a_plan_forecasts_its_run():
    plan = umlmc.plan(GBM, tol=1e-4, points="random", batches=400, rng=4)
    result = umlmc.estimate(GBM, plan=plan, rng=4)
    assert plan.pilot_cost < plan.cost / 2 and plan.seconds > 0
    assert result.standard_error == pytest.approx(plan.standard_error, rel=Z / math.sqrt(800))
    assert "draws per batch" in repr(plan)


def test_a_nested_expectation_whose_first_level_is_zero():
    def sample(level, size, rng):
        y, x = rng.standard_normal((size, 1)), rng.standard_normal((size, 2**level))
        if level == 0:
            return np.zeros(size)
        halves = (x + y).reshape(size, 2, -1).mean(axis=2)
        return np.maximum(halves, 0).mean(axis=1) - np.maximum(halves.mean(axis=1), 0)

    problem = umlmc.Differences(sample, doubling, variance_rate=1.5)
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=5), 0.1652473)


def test_approximations_with_vector_outputs_in_bounded_batches():
    asked = []

    def sample(levels, size, rng):
        asked.append(size * 2 ** levels[-1])
        steps = 2.0 ** -np.array(levels)
        return (1 + rng.standard_normal((size, 1, 2))) * (1 + steps)[:, None] * [1, -3]

    result = umlmc.estimate(umlmc.Approximations(sample, doubling), tol=5e-3, rng=6)
    assert_hits(result, np.array([1, -3]))
    assert np.shape(result.confidence_interval()) == (2, 2)
    assert max(asked) <= 2**20


def test_a_sampler_that_takes_uniforms_gains_from_sobol_points():
    def sample(level, size, rng, uniforms):
        return 4.0**-level * np.exp(special.ndtri(uniforms[:, 0]) / 4)

    problem = umlmc.Differences(sample, doubling, uniforms=1)
    sobol, plain = (
        umlmc.estimate(problem, budget=1e6, points=p, rng=7) for p in ("auto", "random")
    )
    for result in (sobol, plain):
        assert_hits(result, 4 / 3 * math.exp(1 / 32))
    assert sobol.standard_error < plain.standard_error / 3


class Skewed(GaussianLevels):
    """Level 0 is a rare event with mean 1, so a low mean comes with a low standard error."""

    coupling = Coupling.DIFFERENCES
    variance_rate = 4.0

    def sample(self, levels, size, rng, uniforms=None):
        if levels[0] < 0:
            return rng.gamma(0.02, 50, (1, 1, size))
        return np.zeros((1, 1, size))


@pytest.mark.filterwarnings("ignore:A few rare draws")
def test_stopping_at_a_tolerance_is_unbiased_where_naive_stopping_is_not():
    rng, tol, runs = np.random.default_rng(8), 0.4, 300

    def naive():
        draws = np.empty(0)
        while not len(draws) or draws.std() > tol * len(draws) ** 0.5:
            draws = np.append(draws, rng.gamma(0.02, 50, 64))
        return draws.mean()

    assert distance([naive() for _ in range(runs)], 1) > Z
    ours = [umlmc.estimate(Skewed(), tol=tol, rng=rng, workers=1).mean for _ in range(runs)]
    assert distance(ours, 1) < Z


def test_no_rounds_weight_depends_on_any_round(monkeypatch):
    def weights_and_cost():
        result = umlmc.estimate(GBM, tol=5e-5, points="random", rng=9)
        return [part.weight for part in result.rounds], result.cost

    weights, cost = weights_and_cost()
    run = rounds.Ledger.run
    monkeypatch.setattr(rounds.Ledger, "run", lambda *arguments: 2 * run(*arguments))
    noisy_weights, noisy_cost = weights_and_cost()
    assert len(weights) > 1 and noisy_weights == weights
    assert noisy_cost > 1.2 * cost


def test_intervals_cover_and_halved_ones_do_not():
    plan, runs = umlmc.plan(GBM, budget=5e5, points="sobol", rng=10), 300
    results = [umlmc.estimate(GBM, plan=plan, rng=seed, workers=1) for seed in range(runs)]
    reach = np.array(
        [abs(r.mean - CALL) / (r.confidence_interval().high - r.mean) for r in results]
    )
    least = stats.binom.ppf(1e-6, runs, 0.95)
    assert (reach < 1).sum() >= least > (reach < 0.5).sum()


@pytest.mark.parametrize("problem", [models.heston(), umlmc.Differences(geometric, doubling)])
def test_any_number_of_workers_gives_the_same_answer(problem):
    one, three = (umlmc.estimate(problem, budget=4e6, rng=11, workers=n) for n in (1, 3))
    assert (one.rounds, one.cost) == (three.rounds, three.cost)
    assert umlmc.estimate(problem, budget=4e6, rng=12).mean != one.mean


def test_processes_give_the_same_answer_even_for_lambdas():
    problem = umlmc.SDE(lambda t, x: -x, lambda t, x: 0.5, 1.0)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = umlmc.estimate(problem, tol=1e-3, rng=13, executor=pool)
    assert remote.rounds == umlmc.estimate(problem, tol=1e-3, rng=13).rounds


def test_a_dask_cluster_gives_the_same_answer():
    from distributed import Client

    problem = umlmc.Differences(lambda n, size, rng: rng.normal(size=size) / 2**n, lambda n: 2**n)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        remote = umlmc.estimate(problem, tol=0.02, rng=14, executor=client.get_executor())
    assert remote.rounds == umlmc.estimate(problem, tol=0.02, rng=14).rounds


def test_biased_mlmc_meets_its_tolerance_and_says_what_it_is():
    results = [umlmc.biased_mlmc(models.modified_gbm(), tol=3e-3, rng=seed) for seed in range(40)]
    errors = np.array([result.mean for result in results]) - math.exp(1 / 3)
    assert np.mean(errors**2) < 3e-3**2 + Z * np.std(errors**2) / 40**0.5
    assert all(0 < result.bias <= 3e-3 / 2**0.5 for result in results)
    assert "BIASED" in repr(results[0])


@pytest.mark.parametrize("points", ["random", "sobol"])
def test_a_noisy_round_is_kept_as_it_was_drawn(monkeypatch, points):
    run_batches, drawn = rounds.run_batches, []

    def noisy(*arguments):
        drawn.append([])
        for output in run_batches(*arguments):
            output.estimates = output.estimates + 0.01 * np.cos(
                np.arange(output.estimates.size) + len(drawn[-1])
            )
            drawn[-1].extend(output.estimates.ravel())
            yield output

    monkeypatch.setattr(rounds, "run_batches", noisy)
    with pytest.warns(UserWarning, match="what was planned"):
        result = umlmc.estimate(
            GBM, tol=5e-5 if points == "random" else 2e-7, points=points, rng=15
        )
    assert len(drawn) > 1
    assert [part.mean for part in result.rounds] == pytest.approx(
        [np.mean(each) for each in drawn], rel=1e-12
    )
