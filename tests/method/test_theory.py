"""The estimators against the paper's formulas, on a problem with exact moments and light tails."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Z, distance, variance_distance

from umlmc import LevelDistribution, models
from umlmc.method import counts, theory
from umlmc.method.estimators import ESTIMATORS, Design, streams
from umlmc.sampling.replication import replicate
from umlmc.solvers import dependent
from umlmc.study.analysis.solvable import GaussianLevels

PROBLEM = GaussianLevels()
LEVELS = LevelDistribution((0.52, 0.23, 0.15), 0.1, 1.5)
RUNS = 40_000


def moments(design):
    return PROBLEM.moments(design.levels(60))


@pytest.fixture(scope="module")
def shared_runs():
    """Every design on shared draws, with coupled sums on different levels, as in the workflow."""
    designs = [
        Design(estimator, LEVELS, 13, scheme, (0, 2, 3) if estimator == "coupled-sum" else (0,))
        for estimator in ESTIMATORS
        for scheme in counts.SCHEMES
    ]
    runs = replicate(PROBLEM, designs, RUNS, rng=1)
    return {
        (design.estimator, design.scheme): (design, estimates, costs)
        for design, estimates, costs in zip(designs, runs.estimates, runs.costs, strict=True)
    }


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("scheme", counts.SCHEMES)
def test_theorem_7_and_proposition_21(shared_runs, estimator, scheme):
    design, estimates, costs = shared_runs[estimator, scheme]
    bias = theory.bias(design, moments(design))
    assert (bias < 0) == (scheme == "mlmc")
    assert distance(estimates, PROBLEM.value + bias) < Z
    assert distance(costs, theory.expected_cost(design, PROBLEM)) < Z
    assert variance_distance(estimates, theory.variance(design, moments(design))) < Z


def test_planted_errors_are_caught(shared_runs):
    assert distance(shared_runs["single", "mlmc"][1], PROBLEM.value) > Z
    design, estimates, _ = shared_runs["coupled-sum", "iid"]
    uncoupled = replace(design, estimator="independent-sum")
    assert variance_distance(estimates, theory.variance(uncoupled, moments(design))) > Z
    design, estimates, _ = shared_runs["single", "iid"]
    no_means = moments(design)._replace(means=np.zeros(60))
    assert variance_distance(estimates, theory.variance(design, no_means)) > Z


def test_theorem_3_is_the_case_of_one_draw():
    design = Design("single", LEVELS, 1, "iid")
    means, covariance = moments(design)
    second = ((np.diag(covariance) + means**2) / LEVELS.probabilities(60)).sum()
    assert theory.variance(design, moments(design)) == pytest.approx(second - PROBLEM.value**2)


@pytest.mark.parametrize("estimator", ["coupled-sum", "independent-sum"])
def test_theorem_5_is_the_case_of_one_draw(estimator):
    design = Design(estimator, LEVELS, 1, "iid")
    means, covariance = moments(design)
    if estimator == "independent-sum":
        covariance = np.diag(np.diag(covariance))
    errors = [covariance[i:, i:].sum() + means[i:].sum() ** 2 for i in range(61)]
    second = (-np.diff(errors) / LEVELS.survival(60)).sum()
    assert theory.variance(design, moments(design)) == pytest.approx(second - PROBLEM.value**2)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("n", [2, 13, 500])
def test_proposition_16_stratifying_never_hurts(estimator, n):
    designs = [Design(estimator, LEVELS, n, s) for s in ("iid", "stratified", "residual")]
    iid, *others = (theory.variance(design, moments(design)) for design in designs)
    assert max(others) <= iid * (1 + 1e-12)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("scheme", ["mlmc", "stratified", "residual", "iid"])
def test_theorem_19_and_proposition_22(estimator, scheme):
    design = Design(estimator, LEVELS, 10**9 + 7, scheme)
    ratio = theory.ire(design, PROBLEM, moments(design)) / theory.limiting_ire(
        design, PROBLEM, moments(design)
    )
    assert ratio > 1.05 if scheme == "iid" else ratio == pytest.approx(1, abs=1e-4)


def test_a_tail_no_lighter_than_the_cost_rate_costs_infinitely_much():
    design = Design("single", LevelDistribution(tail_exponent=1), 10)
    assert theory.expected_cost(design, models.gbm()) == np.inf


def test_theorem_28_stopping_times():
    rng = np.random.default_rng(2)
    assert distance(dependent.stopped(PROBLEM, LEVELS, 5, RUNS, rng), PROBLEM.value) < Z
    sums, lengths = dependent.until_first_rise(PROBLEM, 0, RUNS, rng)
    assert distance(sums / np.e, 1) < Z < distance(sums / (np.e - 1), 1)  # without the last draw
    assert distance(lengths, np.e) < Z


def test_theorem_28_conditional_counts():
    estimates = dependent.conditional(PROBLEM, LEVELS, 12, RUNS, np.random.default_rng(3))
    known = PROBLEM.moments(tuple(range(-1, 20)))
    assert distance(estimates, PROBLEM.value) < Z
    assert variance_distance(estimates, dependent.conditional_variance(LEVELS, 12, known)) < Z
    assert (
        variance_distance(estimates, theory.variance(Design("single", LEVELS, 12, "iid"), known))
        > Z
    )


def test_refinement_improves_the_design_and_keeps_the_mean():
    start = Design("single", LevelDistribution((1, 1, 1), 1), 40)
    estimates, designs = dependent.refined(PROBLEM, start, 400, np.random.default_rng(4))
    assert distance(estimates, PROBLEM.value) < Z
    first, last = (theory.ire(d, PROBLEM, moments(d)) for d in (designs[0], designs[-1]))
    assert last < first / 2


def test_the_ire_of_mlmc_counts_its_bias():
    design = Design("single", LEVELS, 5, "mlmc")
    problem = GaussianLevels(alpha=0.5)
    known = problem.moments(design.levels(120))
    runs = replicate(problem, [design], RUNS, rng=11)
    measured = runs.costs[0] * (runs.estimates[0] - problem.value) ** 2
    unbiased = theory.expected_cost(design, problem) * theory.variance(design, known)
    assert distance(measured, theory.ire(design, problem, known)) < Z < distance(measured, unbiased)


def test_antithetic_terms_of_equal_weight_are_not_collapsed():
    """Their twins would be lost, and with them the variance and the cost that were planned."""
    design = Design("coupled-sum", LevelDistribution.from_survival([4, 4, 4, 1]), 4)
    for problem, levels in ((models.heston(), (-1, 0, 1, 2)), (models.gbm(), (-1, 2))):
        (stream,) = streams(design, problem, np.array([[4, 4, 4]]))
        assert stream.levels == levels


@pytest.mark.parametrize("estimator", ["single", "coupled-sum-all-levels"])
def test_algorithm_1_as_printed_is_a_design(estimator):
    """One level and one path at a time, with each difference charged for both its levels."""
    design, rng = Design(estimator, LEVELS, 4), np.random.default_rng(12)
    single, cumulative = estimator == "single", LEVELS.probabilities(60).cumsum()
    weights = 1 / (LEVELS.probabilities if single else LEVELS.survival)(60, design.n)
    estimates, costs = np.zeros((2, 1500))
    for run in range(len(estimates)):
        strata = (np.arange(design.n) + rng.random(design.n)) / design.n
        for last in cumulative.searchsorted(strata):
            differences = PROBLEM.sample(tuple(range(-1, last + 1)), 1, rng).ravel()
            for level in [last] if single else range(last + 1):
                estimates[run] += weights[level] * differences[level]
                costs[run] += PROBLEM.cost((level - 1, level))
    assert distance(estimates, PROBLEM.value) < Z
    assert variance_distance(estimates, theory.variance(design, moments(design))) < Z
    skipping = theory.expected_cost(replace(design, estimator="coupled-sum"), PROBLEM)
    assert distance(costs, theory.expected_cost(design, PROBLEM)) < Z < distance(costs, skipping)
