"""Degenerate problems get right answers, and hopeless ones get a reason."""

import warnings

import numpy as np
import pytest
from helpers import assert_hits

import umlmc
from umlmc import SDE, Approximations, Differences, models
from umlmc.solvers import unbiased

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def differences(sample):
    return Differences(sample, lambda level: 2**level)


def noise(level, size, rng):
    return 2.0**-level * rng.standard_normal(size)


def euler(levels, size, rng):
    finest = rng.standard_normal((size, 2 ** levels[-1])) * 2 ** (-levels[-1] / 2)
    steps = (finest.reshape(size, 2**level, -1).sum(axis=2) for level in levels)
    return np.stack([(1 + 0.5 * dw).prod(axis=1) for dw in steps], axis=1)


EULER = Approximations(euler, lambda level: 2**level)


@pytest.mark.parametrize("estimator", ["auto", "independent-sum"])
@pytest.mark.parametrize(
    ("sample", "value"),
    [
        pytest.param(lambda n, s, r: noise(n, s, r) * (n != 0) + (n == 0), 1, id="constant first"),
        pytest.param(lambda n, s, r: noise(n, s, r) * (n != 2) + (n == 2), 1, id="constant third"),
        pytest.param(lambda n, s, r: noise(n, s, r) * (n != 1), 0, id="zero level"),
        pytest.param(lambda n, s, r: (3 + noise(n, s, r)) * (n == 0), 3, id="exact scheme"),
        pytest.param(lambda n, s, r: np.full(s, 3.0**-n), 1.5, id="no randomness"),
        pytest.param(lambda n, s, r: noise(n, s, r) + 1e9 * (n == 0), 1e9, id="huge mean"),
    ],
)
def test_degenerate_levels(sample, value, estimator):
    result = umlmc.estimate(differences(sample), tol=0.01, estimator=estimator, rng=1)
    assert_hits(result, value)
    assert 0 < result.standard_error < 0.015
    assert min(level.variance for level in result.levels) >= 0


def test_a_constant_payoff():
    result = umlmc.estimate(SDE(lambda t, x: x, lambda t, x: x, 1, 1, lambda x: 7), tol=1e-6)
    assert result.confidence_interval() == (7, 7)
    assert not result.warnings


@pytest.mark.parametrize(
    ("scope", "blamed"), [({}, "Snakefile"), ({"__name__": None}, __file__)], ids=["unset", "None"]
)
def test_a_warning_reaches_a_caller_that_is_in_no_module(scope, blamed):
    given = {"umlmc": umlmc, "constant": differences(lambda n, size, rng: np.zeros(size))}
    with pytest.warns(UserWarning, match="draws agreed") as caught:
        exec(compile("umlmc.estimate(constant, tol=1)", "Snakefile", "exec"), scope | given)
    assert caught[0].filename == blamed


def test_an_exact_scheme_with_a_huge_mean():
    result = umlmc.estimate(SDE(lambda t, x: 1, lambda t, x: 1, 1e9), tol=1e-3, rng=2)
    assert_hits(result, 1e9 + 1)
    assert result.levels[0].variance == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: np.append(x[1:], np.nan), "level 3 gave NaN"),
        (lambda x: np.append(x[1:], np.inf), "level 3 gave infinity"),
        (lambda x: x[1:], r"level 3 returned shape"),
        (lambda x: x.mean(), r"level 3 returned shape \(\)"),
        (lambda x: None, "level 3 returned None"),
        (lambda x: x + 1j, "level 3 returned complex"),
        (lambda x: np.ma.masked_less(x, 0), "level 3 returned masked"),
    ],
)
def test_bad_samples_name_the_level_and_the_cause(spoil, message):
    problem = differences(lambda n, s, r: spoil(noise(n, s, r)) if n == 3 else noise(n, s, r))
    with pytest.raises(umlmc.SampleError, match=message):
        umlmc.estimate(problem, tol=0.01, rng=3)


def test_a_nan_that_the_pilot_missed_still_stops_the_run():
    plan = umlmc.plan(differences(noise), tol=0.01, rng=4)
    problem = differences(lambda n, s, r: np.where(r.random(s) < 1e-3, np.nan, noise(n, s, r)))
    with pytest.raises(umlmc.SampleError, match="NaN"):
        umlmc.estimate(problem, plan=plan, rng=4)


def complaint(problem, **arguments):
    """The refusal or the warnings, as text."""
    with warnings.catch_warnings(record=True):
        try:
            return " ".join(umlmc.plan(problem, **arguments).warnings)
        except umlmc.SlowDecayError as error:
            return str(error)


def test_slow_decay_is_never_passed_in_silence():
    rough = SDE(lambda t, x: 0.0, lambda t, x: 1.0 + (x > 0), 0.0, 1, abs)
    feller = models.heston(kappa=1, sigma=1, negative_root="truncate")
    for problem, cause in (
        (EULER, "Euler"),
        (rough, "diffusion has a discontinuity or a pole at x = 0"),
        (feller, "Feller"),
    ):
        assert cause in complaint(problem, tol=1e-2, rng=5)


def test_the_ways_out_of_slow_decay_work():
    result = umlmc.biased_mlmc(EULER, tol=0.01, rng=6)
    assert_hits(result, 1)
    with pytest.warns(UserWarning, match="expected cost is infinite"):
        result = umlmc.estimate(EULER, tol=0.05, tail_exponent=0.95, rng=6, max_cost=1e9)
    assert_hits(result, 1)


def test_a_work_limit_raises():
    with pytest.raises(umlmc.WorkLimitError, match="max_cost"):
        umlmc.estimate(models.gbm(), tol=1e-5, points="random", max_cost=2e7, rng=7)


def test_a_tolerance_that_would_take_days_says_so():
    with pytest.raises(ValueError, match=r"would take about .* (days|years)"):
        umlmc.estimate(models.gbm(), tol=1e-9, points="random", rng=8)


def test_a_wrong_coupling_is_reported():
    def sample(levels, size, rng):
        steps = 2.0 ** -np.array(levels)
        return rng.standard_normal((size, 1)) * (1 + steps) + 4 * steps[-1] * (
            levels == levels[-1:]
        )

    assert "telescoping" in complaint(Approximations(sample, lambda n: 2**n), tol=0.01, rng=9)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({}, "tol .* or budget"),
        ({"tol": 1, "budget": 1e6}, "not both"),
        ({"tol": -1}, "tol"),
        ({"tol": "small"}, "tol"),
        ({"budget": 10}, "budget"),
        ({"tol": 1, "scheme": "best"}, "scheme"),
        ({"tol": 1, "scheme": "mlmc"}, "biased"),
        ({"tol": 1, "workers": 0}, "workers"),
        ({"tol": 1, "rng": -1}, "rng"),
        ({"tol": 1, "first_level": 2}, "first_level"),
        ({"tol": 1, "points": "sobol"}, "uniforms"),
        ({"tol": 1, "tolerance": 1}, "tolerance"),
    ],
)
def test_bad_arguments_get_one_line_that_names_them(arguments, name):
    with pytest.raises((ValueError, TypeError), match=name) as caught:
        umlmc.estimate(differences(noise), **arguments)
    assert "\n" not in str(caught.value)


def test_diagnose_finds_the_rates_and_gives_a_verdict():
    milstein, slow = umlmc.diagnose(models.modified_gbm(), rng=10), umlmc.diagnose(EULER, rng=10)
    assert (milstein.alpha, milstein.beta, milstein.gamma) == pytest.approx((1, 2, 1), abs=0.1)
    assert milstein.attainable and np.nanmax(milstein.telescoping) < 5
    assert slow.beta == pytest.approx(1, abs=0.3)
    assert not slow.attainable or slow.warnings
    assert len(milstein.plot().axes) == 5


def test_a_sampler_with_its_own_seed_is_refused():
    with pytest.raises(umlmc.SampleError, match="did not draw from the rng"):
        umlmc.estimate(differences(lambda n, s, r: noise(n, s, np.random.default_rng(0))), tol=0.1)
    assert_hits(
        umlmc.estimate(differences(lambda n, s, r: noise(n, s, *r.spawn(1))), tol=0.1, rng=1), 0
    )


def test_a_value_made_of_rare_draws_is_flagged():
    plan = umlmc.plan(differences(lambda n, s, r: r.random(s) * (n == 0)), tol=1.2e-3, rng=10)
    rare = differences(lambda n, s, r: (r.random(s) < 2e-4) * (n == 0))  # about 13 of its draws
    with pytest.warns(UserWarning, match="few rare draws"):
        umlmc.estimate(rare, plan=plan, rng=11)


def test_a_run_far_noisier_than_its_pilot_is_flagged(monkeypatch):
    scale, run_rounds = [1], unbiased.run_rounds
    monkeypatch.setattr(unbiased, "run_rounds", lambda *a: (scale.append(100), run_rounds(*a)))
    with pytest.warns(UserWarning, match="times what was planned"):
        umlmc.estimate(differences(lambda *a: scale[-1] * noise(*a)), tol=0.1, rng=12)


def test_a_borrowed_plan_keeps_the_problems_own_warning():
    plan = umlmc.plan(models.cir(), tol=1e-3, rng=13)
    with pytest.warns(UserWarning, match="Feller"):
        umlmc.estimate(models.cir(sigma=0.8, negative_root="reflect"), plan=plan, rng=13)
