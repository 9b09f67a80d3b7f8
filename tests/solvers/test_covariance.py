"""The covariance of a result's outputs, and functions of their means."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, Z, assert_hits, distance
from scipy.optimize import brentq

import umlmc
from umlmc import Result, models
from umlmc.solvers.covariance import Groups, Spread
from umlmc.solvers.result import Round
from umlmc.study.analysis.references import black_scholes_call

STORED = ROOT / "tests/stored"


def normals(means, rho):
    """Three outputs, on one level. The third is the sum of the others, which have correlation ρ."""
    mix = np.array([[1, rho, 1 + rho], [0, *[math.sqrt(1 - rho * rho)] * 2]])
    centre = [*means, sum(means)]
    return umlmc.Differences(
        lambda n, size, rng: centre + rng.standard_normal((size, 2)) @ mix, lambda n: 1, max_level=0
    )


@pytest.fixture(scope="module")
def result():
    return umlmc.estimate(normals((2, 0), -0.6), tol=0.01, rng=1, workers=1)


def test_the_standard_deviation_of_an_sde():
    sde = umlmc.SDE(lambda t, x: -x, lambda t, x: 0.5, 1, 1, lambda x: (x, x * x))
    moments = umlmc.estimate(sde, tol=1e-4, rng=1, workers=1)
    deviation = moments.apply(lambda m: (m[1] - m[0] ** 2) ** 0.5)
    assert_hits(deviation, 0.32875993)
    slope = np.array([-2 * moments.mean[0], 1]) / (2 * deviation.mean)
    assert deviation.standard_error**2 == pytest.approx(slope @ moments.covariance @ slope, 1e-4)
    assert "of the order of tol²" in repr(deviation) and not deviation.warnings


def test_an_implied_volatility():
    def implied(price):
        return brentq(lambda sigma: black_scholes_call(1, 1, 0.05, sigma, 1) - price, 0.01, 1)

    price = umlmc.estimate(models.gbm(), tol=1e-4, rng=2, workers=1)
    assert price.covariance == pytest.approx(price.standard_error**2)
    assert_hits(volatility := price.apply(implied), 0.2)
    assert volatility.standard_error == pytest.approx(price.standard_error / 0.37524, rel=1e-2)


@pytest.mark.parametrize("rho", [-0.8, 0.8])
def test_a_ratios_interval_covers(rho):
    problem, runs = normals((3, 2), rho), 200
    plan = umlmc.plan(problem, tol=0.03, rng=0, workers=1)
    results = [umlmc.estimate(problem, plan=plan, rng=seed, workers=1) for seed in range(runs)]
    ratios = [each.apply(lambda m: m[0] / m[1]) for each in results]
    covered = [low < 1.5 < high for low, high in (each.confidence_interval(0.7) for each in ratios)]
    assert distance(covered, 0.7) < Z
    products = [(each.mean[0] - 3) * (each.mean[1] - 2) for each in results]
    reported = np.mean([each.covariance[0, 1] for each in results])
    assert distance(products, reported) < Z < distance(products, 0)


def test_what_cancels_has_no_error_and_no_warning(result):
    nothing = result.apply(lambda m: m[0] + m[1] - m[2])
    assert nothing.standard_error < 1e-13 and not nothing.warnings


def test_the_identity_gives_the_results_own_interval(result):
    same = result.apply(lambda m: m)
    np.testing.assert_allclose(same.confidence_interval(0.9), result.confidence_interval(0.9))
    np.testing.assert_allclose(np.diag(result.covariance), result.standard_error**2)


def test_a_function_that_bends_within_the_error_is_doubted(result):
    centre, error = result.mean[1], result.standard_error[1]
    for function in (
        lambda m: (m[1] - centre) ** 2,
        lambda m: (m[0] - result.mean[0]) * (m[1] - centre),
        lambda m: m[0] / (m[1] - centre + 4 * error),
        lambda m: math.sqrt(m[1] - centre + error / 100),
        lambda m: (m[0], m[1] > centre + error),
    ):
        with pytest.warns(UserWarning, match="bends too much"):
            assert result.apply(function).warnings
    assert not result.apply(lambda m: m[0] / (m[1] - centre + 40 * error)).warnings


@pytest.mark.parametrize("function", [3, lambda m: None, lambda m: np.log(-m[0]), lambda m: 1j])
def test_a_function_must_return_numbers(result, function):
    with pytest.raises(ValueError, match="apply"):
        result.apply(function)


def test_it_survives_saving_and_resuming(result, tmp_path):
    result.save(tmp_path / "r.json")
    loaded = Result.load(tmp_path / "r.json")
    np.testing.assert_array_equal(loaded.covariance, result.covariance)
    later = umlmc.estimate(normals((2, 0), -0.6), tol=0.006, resume=loaded, rng=1, workers=1)
    same = later.apply(lambda m: m)
    np.testing.assert_allclose(same.standard_error, later.standard_error)
    correlation = later.covariance[0, 1] / later.standard_error[:2].prod()
    assert abs(math.atanh(correlation) - math.atanh(-0.6)) < Z / math.sqrt(same.freedom.min())


def test_many_batches_of_many_outputs_are_grouped():
    """Every output is one of 256 independent normals, so the mean variance is known closely."""
    rng, groups = np.random.default_rng(1), Groups(300)
    for count in (1, 70, 229):
        groups.add(np.tile(1e6 + rng.standard_normal((256, count)), (16, 1)))
    factor, freedom = groups.spread()
    assert factor.shape == (32, 4096) and freedom == 31
    assert distance((factor[:, :256] ** 2).sum(axis=0), 1) < Z


def test_a_matrix_too_large_is_refused_and_apply_still_works(result):
    part = Round(1.0, 4, np.zeros(5000), np.ones(5000), Spread(np.ones((1, 5000)), 3))
    wide = replace(result, rounds=(part,))
    with pytest.raises(ValueError, match="at most 4,096 outputs"):
        _ = wide.covariance
    assert wide.apply(np.mean).standard_error == pytest.approx(0.5)


def test_format_3_opens_whole():
    loaded = Result.load(STORED / "result-3.json")
    stored = json.loads((STORED / "result-3.json").read_text())
    now = json.loads(json.dumps(loaded.to_dict(), default=np.ndarray.tolist))
    np.testing.assert_allclose(now.pop("confidence_interval"), stored.pop("confidence_interval"))
    assert now == stored and stored["format"] == 3
    assert_hits(loaded.apply(lambda m: m[1] / m[0]), math.exp(0.025))


def test_a_damaged_spread_is_named(tmp_path):
    stored = json.loads((STORED / "result-3.json").read_text())
    stored["rounds"][0]["spread"]["factor"] = [[1.0]]
    (tmp_path / "bad.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=r"bad\.json is damaged"):
        Result.load(tmp_path / "bad.json")


def test_older_formats_say_that_they_have_none(tmp_path):
    first, second = (Result.load(STORED / f"result-{version}.json") for version in (1, 2))
    umlmc.estimate(models.gbm(), tol=5e-5, resume=first, rng=1).save(tmp_path / "r.json")
    for old in (first, second, Result.load(tmp_path / "r.json")):
        for use in (lambda each: each.covariance, lambda each: each.apply(np.sum)):
            with pytest.raises(ValueError, match="no covariance: it was saved in format 1 or 2"):
                use(old)
