"""`tune`, `predict` and `replicate`, against exact moments and against each other."""

import io
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import tqdm
from helpers import Z, distance, variance_distance

import umlmc
from umlmc import Design, LevelDistribution, predict, replicate, tune
from umlmc.method import counts, theory
from umlmc.method.estimators import ESTIMATORS
from umlmc.study.analysis.cells import published
from umlmc.study.analysis.solvable import GaussianLevels, modified_gbm_moments

pytestmark = pytest.mark.filterwarnings("error")
TOY = GaussianLevels()
QUICK = {"rng": 1, "pilot_cost": 2**17}


def doubling(level):
    return 2**level


def series(level, size, rng):
    """Its value is 4/3."""
    return rng.exponential(size=size) / 4**level


def growth(levels, size, rng):
    """Two outputs, which tend to exp(U) and to ten times that."""
    steps = 2.0 ** np.array(levels)
    return ((1 + rng.random((size, 1)) / steps) ** steps)[..., None] * [1, 10]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_prediction_is_theorem_7_for_every_scheme(estimator):
    tuned = tune(TOY, 21, estimator, **QUICK)
    designs = [replace(tuned, scheme=scheme) for scheme in counts.SCHEMES]
    designs.append(replace(tuned, kept=(1, 3)))
    found = predict(TOY, designs, **QUICK)
    exact = np.array([theory.ire(d, TOY, TOY.moments(d.levels(64))) for d in designs])
    assert (np.abs(found.ire - exact) < Z * found.ire_error).all()
    assert (Z * found.ire_error < 0.15 * exact).all()
    assert found.ire == pytest.approx(found.cost * (found.variance + found.bias**2))
    assert (found.bias < 0).tolist() == [d.scheme == "mlmc" for d in designs]


@pytest.mark.parametrize("estimator", ESTIMATORS[:2])
def test_the_tuning_reaches_the_optimum_of_section_6(estimator):
    design, moments = tune(TOY, 10**9, estimator, **QUICK), TOY.moments()
    best = np.sqrt(np.diag(moments.covariance) * design.term_costs(TOY, 64)).sum() ** 2
    assert best <= theory.limiting_ire(design, TOY, moments) < 1.005 * best


def test_the_coupled_sum_skips_the_levels_that_exact_moments_would():
    problem, exact = umlmc.models.modified_gbm(), modified_gbm_moments()
    design = tune(problem, 10**9, "coupled-sum", rng=1, pilot_cost=2**21)
    every = tune(problem, 10**9, "coupled-sum-all-levels", rng=1, pilot_cost=2**21)
    assert (design.kept, every.kept) == ((0, 3, 5, 7), (0,))
    assert theory.limiting_ire(design, problem, exact.of(design)) == pytest.approx(0.168, rel=0.01)


def test_it_gives_a_cell_of_the_papers_table():
    problem = umlmc.models.heston(negative_root="pay-zero")
    design = tune(problem, 10**6, rng=1, tail_exponent=1.5, pilot_cost=2**22)
    found = predict(problem, design, rng=1, pilot_cost=2**22)
    assert abs(found.ire - published()["heston", "single", "stratified"]) < Z * found.ire_error


@pytest.mark.parametrize("first_level", [0, 2])
def test_antithetic_coupled_sums_have_the_predicted_variance(first_level):
    problem = umlmc.models.heston(negative_root="pay-zero")
    design = tune(problem, 200, "coupled-sum", "mlmc", rng=1, first_level=first_level)
    runs = replicate(problem, design, 5000, rng=1)
    found = predict(problem, design, rng=1)
    assert design.kept[0] >= first_level and runs.costs == pytest.approx(found.cost)
    right, wrong = (variance_distance(runs.estimates, k * found.variance) for k in (1, 1.2))
    assert right < Z < wrong


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_several_outputs_and_a_last_level(estimator):
    def sample(levels, size, rng):
        assert levels[-1] <= 3
        return growth(levels, size, rng)

    problem = umlmc.Approximations(sample, doubling, max_level=3)
    value = 8 / 9 * ((9 / 8) ** 9 - 1) * np.array([1, 10])
    unending = Design(estimator, LevelDistribution(), 5, kept=(0, 2, 4))
    designs = [tune(problem, 5, estimator, **QUICK), unending]
    runs, found = replicate(problem, designs, 10_000, rng=1), predict(problem, designs, rng=1)
    assert runs.estimates.shape == (2, 10_000, 2) and found.variance.shape == (2, 2)
    assert found.variance[:, 1] == pytest.approx(100 * found.variance[:, 0])
    for estimates, costs, variance, cost in zip(*runs[:2], *found[:2], strict=True):
        assert distance(estimates, value) < Z and distance(costs, cost) < Z
        assert variance_distance(estimates[:, 0], variance[0]) < Z


@pytest.mark.parametrize("scheme", counts.SCHEMES)
def test_an_exact_problem_has_one_level(scheme):
    problem = umlmc.SDE(0.0, 2.0, 1.0, 1.0)
    design = tune(problem, 10, scheme=scheme, **QUICK)
    found, runs = predict(problem, design, **QUICK), replicate(problem, design, 2000, rng=1)
    assert distance(runs.estimates, 1) < Z and not found.bias
    assert abs(found.ire - (5 if scheme == "poisson" else 4)) < Z * found.ire_error


@pytest.mark.parametrize("n", [1, 1000])
def test_a_level_with_a_mean_and_no_variance_is_drawn(n):
    def sample(level, size, rng):
        return series(level, size, rng) if level else np.ones(size)

    problem = umlmc.Differences(sample, doubling)
    design = tune(problem, n, **QUICK)
    assert design.mean_counts(1)[0] > 0.5
    assert distance(replicate(problem, design, 2000, rng=1).estimates, 4 / 3) < Z


def test_levels_that_differ_only_by_rounding_are_not_slow():
    def sample(levels, size, rng):
        x = rng.random((size, 1))
        return x * 3.0 ** np.array(levels) / 3.0 ** np.array(levels)

    problem = umlmc.Approximations(sample, doubling)
    assert predict(problem, tune(problem, **QUICK), **QUICK).ire < 0.2


def test_levels_that_end_unannounced_are_not_slow():
    problem = umlmc.Differences(lambda level, size, rng: rng.random(size) * (level < 3), doubling)
    design = tune(problem, 10, **QUICK)
    assert distance(replicate(problem, design, 2000, rng=1).estimates, 1.5) < Z


def test_slow_decay_is_refused_and_what_is_infinite_is_called_so():
    slow = GaussianLevels(beta=0.9, gamma=1)
    with pytest.raises(umlmc.SlowDecayError, match=r"β = 0\.[89].*give a tail_exponent"):
        tune(slow, **QUICK)
    with pytest.warns(UserWarning, match="infinite"):
        design = tune(slow, 10, tail_exponent=0.6, **QUICK)
    steep = Design("single", LevelDistribution(), 10)
    found = predict(slow, [design, steep, replace(steep, scheme="mlmc")], **QUICK)
    assert np.isinf(found.cost).tolist() == [True, False, False]
    assert np.isinf(found.variance).tolist() == [False, True, False]


def test_a_pilot_that_saw_nothing_says_so():
    rare = umlmc.Differences(lambda level, size, rng: rng.random(size) < 1e-12, doubling)
    with pytest.warns(UserWarning, match="rare event"):
        predict(rare, Design("single", LevelDistribution(), 10), **QUICK)


def test_the_seed_fixes_the_runs_whatever_runs_them():
    problem = umlmc.Differences(series, doubling)
    run = partial(replicate, problem, tune(problem, 100, **QUICK), 3000)
    with ThreadPoolExecutor(3) as pool:
        first, *others = run(rng=1, workers=1), run(rng=1, workers=3), run(rng=1, executor=pool)
    assert first.estimates.shape == first.costs.shape == (3000,)
    assert all(np.array_equal(first.estimates, other.estimates) for other in others)
    assert len({*first.estimates, *run(rng=2).estimates}) == 6000


def test_one_seed_gives_each_function_its_own_draws():
    """Runs that reused the pilot's draws would depend on their own tuning, and be biased."""
    seen = []

    def sample(level, size, rng):
        seen.append(rng.bit_generator.seed_seq.spawn_key)
        return series(level, size, rng)

    problem = umlmc.Differences(sample, doubling)
    design = tune(problem, **QUICK)
    predict(problem, design, **QUICK)
    replicate(problem, design, 1, rng=1)
    assert len(set(seen)) == 3


def test_runs_without_a_draw_have_the_shape_of_the_rest():
    """Each run is a job of its own here, and a third of them never call the sampler."""
    design, empty_first = Design("single", LevelDistribution((1e-9,), 1), 1, "poisson"), 0
    for seed in range(20):
        problem = umlmc.Approximations(growth, lambda level: 2.0 ** (20 * bool(level) + level))
        estimates = replicate(problem, design, 10, rng=seed, workers=1).estimates
        assert estimates.shape == (10, 2)
        empty_first += not estimates[0].any()
    assert empty_first


def test_the_bar_counts_the_runs(monkeypatch):
    at_once = partial(tqdm.tqdm, mininterval=0, miniters=1)
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: at_once(**options | {"delay": 0}))
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    replicate(TOY, Design("single", LevelDistribution(), 1000), 100, rng=1, progress=True)
    assert "100%" in sys.stderr.getvalue()


SERIES = umlmc.Differences(series, doubling)
PLAIN = Design("single", LevelDistribution(), 10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tune(series), "problem must be"),
        (lambda: tune(SERIES, n=0), "n must be"),
        (lambda: tune(SERIES, estimator="sum"), "estimator must be one of"),
        (lambda: tune(SERIES, estimator="coupled-sum"), "couples all levels"),
        (lambda: tune(SERIES, first_level=2), "cannot start at level 2"),
        (lambda: tune(SERIES, pilot_cost=math.nan), "pilot_cost must be"),
        (lambda: predict(SERIES, replace(PLAIN, kept=(0, 2))), "Skipping levels"),
        (lambda: predict(SERIES, []), "design must be a Design"),
        (lambda: replicate(SERIES, "single", 10), "design must be a Design"),
        (lambda: replicate(SERIES, PLAIN, 0), "runs must be"),
        (lambda: replicate(SERIES, PLAIN, 10**12), "runs must be"),
        (lambda: Design("single", (0.5, 0.5), 10), "must be a LevelDistribution"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
