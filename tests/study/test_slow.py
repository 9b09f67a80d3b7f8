"""The slow-decay study: exact shortcuts, fair designs, and advice that follows the results."""

import re

import numpy as np
import pytest
from helpers import ROOT, Z, distance, variance_distance
from scipy.stats import ks_2samp

from umlmc import Differences
from umlmc.planner.verdict import Rates
from umlmc.study.analysis.cells import read_csv
from umlmc.study.analysis.slow import comparison, designs, library
from umlmc.study.analysis.slow.problems import PROBLEMS
from umlmc.study.analysis.slow.summary import summary


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture(scope="module")
def committed():
    return summary(read_csv(ROOT / "figures/slow.csv"))


@pytest.mark.parametrize("name", ["square", "probability"])
@pytest.mark.parametrize("level", [0, 1, 4])
def test_a_sum_has_the_law_of_brute_force(name, level, rng):
    problem, sizes = PROBLEMS[name], np.full(20_000, 10)
    real = problem.draws(level, sizes.sum(), rng)
    assert distance(real, problem.means[level]) < Z < distance(real, problem.means[level + 2])
    assert variance_distance(real, problem.variances[level]) < Z
    sums = real.reshape(-1, 10).sum(axis=1)
    right, wrong = (ks_2samp(sums, problem.sums(k, sizes, rng)).pvalue for k in (level, level + 1))
    assert right > 1e-6 > wrong


@pytest.mark.parametrize("name", PROBLEMS)
def test_deep_levels_keep_their_rates_and_moments(name, rng):
    problem = PROBLEMS[name]
    assert problem.means.sum() == pytest.approx(problem.value, rel=1e-10)
    assert np.log2(problem.means[30] / problem.means[31]) == pytest.approx(problem.alpha)
    assert np.log2(problem.variances[200] / problem.variances[201]) == pytest.approx(problem.beta)
    sums = problem.sums(60, np.full(20_000, 2**36), rng)
    right, wrong = (
        variance_distance(sums / (2**36 * v) ** 0.5, 1) for v in problem.variances[60:62]
    )
    assert right < Z < wrong


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("scheme", ["mlmc", "iid", "stratified"])
def test_a_design_has_the_error_that_it_was_tuned_to(name, scheme, rng):
    problem, tol = PROBLEMS[name], 0.02
    if scheme == "mlmc":
        design = designs.mlmc(problem, tol)
    else:  # a heavy tail of levels gives the squared error a light one
        design = designs.tuned(problem, tol, scheme, 0.3 * problem.beta, 20, rng)
    rmse = designs.rmse(design, problem)
    assert 0.9 * tol < rmse <= tol
    errors = comparison.errors_of(design, problem, design.draw_counts(20_000, rng), rng)
    assert (distance(errors, 0) > Z) == (scheme == "mlmc")
    if name != "probability" or scheme == "mlmc":  # there, draws too rare to see hold the variance
        assert distance(errors**2, rmse**2) < Z < distance(errors**2, 1.3 * rmse**2)


@pytest.mark.parametrize("name", library.OPTIONS)
def test_eulers_scheme_has_the_stated_value_and_rate(name, rng):
    option = library.OPTIONS[name]
    paid = library.euler(option, [2, 3, 6, 7], 50_000, rng)
    assert distance(paid[:, -1], option.value) < Z < distance(paid[:, -1], 1.05 * option.value)
    shallow, _, deep = np.diff(paid).var(axis=0)
    assert np.log2(shallow / deep) / 4 == pytest.approx(option.beta, abs=0.15)


def test_a_stopped_run_is_counted_and_gives_no_median(monkeypatch):
    monkeypatch.setattr(library, "MAX_COST", 1e4)
    for row in library.measure(2, 1):
        assert (row["stopped"], row["cost_50"], row["rmse_of_finished"]) == (2, None, None)


def test_the_committed_unbiased_runs_are_unbiased_and_uncapped(committed):
    assert committed["largest_z"] < Z and committed["deepest_level"] > 64


def advice(beta):
    return Rates(beta, 0.0, 1.0).refusal(Differences(print, print))


def test_the_refusal_advises_mlmc_first_and_quotes_the_measured_price(committed):
    square, probability, slow_bias = (p["over_mlmc"] for p in committed["problems"].values())
    for beta in (1.0, 0.5):
        assert re.search(f"use biased_mlmc.*={comparison.SHARE * beta:.2f}.*max_cost", advice(beta))
    assert "5 to 10 times" in advice(1.0) and 5 < min(square) < max(square) < 10
    assert "ten to millions of times" in advice(0.5)
    assert 5 < np.median(slow_bias) < 20 and np.median(probability) > 1e6
    assert "use biased_mlmc" in advice(0.0) and "tail_exponent" not in advice(0.0)


def test_the_manual_quotes_the_committed_costs(committed):
    page = (
        (ROOT / "docs/limits.md").read_text().translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789"))
    )
    lines = re.findall(r"^\| β = .*", page.replace(" × 10", "e"), re.MULTILINE)
    for line, each in zip(lines, committed["problems"].values(), strict=True):
        quoted = [float(cell.split(",")[0]) for cell in line.split("|")[3:5]]
        ours, mlmc = each["shown"]["stratified"], each["shown"]["mlmc"]["cost_50"]
        assert quoted == [float(f"{ours[f'cost_{q}'] / mlmc:.0e}") for q in (50, 99)]
