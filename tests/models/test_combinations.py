"""Every model with every kind of payoff: it agrees with another route, or is refused by name."""

import math
from functools import partial

import numpy as np
import pytest
from helpers import Z, assert_hits
from scipy import stats

import umlmc
from umlmc import SDE, models
from umlmc.sde.schemes.forms import chi_squared
from umlmc.study.analysis.references import exact_value

DATES = np.array([0.0, 0.1, 0.45, 1.0])
DISCOUNT = math.exp(-0.05)
WILD = {"kappa": 1.0, "sigma": 1.0}
ON_DATES = {
    "call": lambda x: max(x[-1] - 1, 0),
    "digital-put": lambda x: x[-1] < 1,
    "asian-put": lambda x: max(1 - x.mean(), 0),
    "lookback-call": lambda x: x[-1] - x.min(),
    "down-and-out-call": lambda x: max(x[-1] - 1, 0) * (x.min() > 0.95),
    "up-and-in-put": lambda x: max(1 - x[-1], 0) * (x.max() >= 1.05),
}
MAKERS = {
    "gbm": models.gbm,
    "modified-gbm": partial(models.modified_gbm, x0=0.96, sigma=0.4),
    "cir": partial(models.cir, x0=1, theta=1, kappa=0.1, sigma=1),
    "heston": models.heston,
    "wild heston": partial(models.heston, **WILD),
    "own": partial(SDE, lambda t, x: 1 - x, lambda t, x: 0.2 * x * (1 + (t > 0.3)), 1.0),
    "own Stratonovich": partial(
        SDE, lambda t, x: 0.0, lambda t, x: 0.4 * x, 1.0, calculus="stratonovich"
    ),
}


def terms(name):
    barrier = {"down": 0.95, "up-a": 1.05}.get(name[:4])
    strike = {} if name.startswith("lookback") else {"strike": 1.0}
    return {"payoff": name, "rate": 0.05, "barrier": barrier} | strike


@pytest.mark.parametrize("name", ON_DATES)
@pytest.mark.parametrize("maker", MAKERS)
def test_a_name_on_dates_is_its_function_of_the_states(maker, name):
    """The function is drawn raw, on a mesh fine enough for its bias not to show."""
    result = umlmc.estimate(MAKERS[maker](dates=DATES, **terms(name)), tol=4e-4, rng=1)
    raw = MAKERS[maker](dates=DATES, payoff=ON_DATES[name])
    draws = DISCOUNT * raw.sample((-1, 6), 40_000, np.random.default_rng(2))
    error = math.hypot(result.standard_error, draws.std() / 200)
    assert abs(result.mean - draws.mean()) < Z * error < result.mean
    assert not result.warnings


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (partial(models.cir, payoff="bond", dates=DATES), "bond takes no dates"),
        (partial(models.gbm, payoff="bond"), "payoff must be one of"),
        (partial(models.gbm, payoff=abs, barrier=1), "applies only to a payoff given by name"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "make",
    [
        partial(models.heston, negative_root="truncate"),
        partial(SDE, lambda t, x: x, lambda t, x: np.cos(x[::-1]), [1, 1]),
    ],
)
def test_a_barrier_on_dates_is_too_slow_if_the_noise_does_not_commute(make):
    with pytest.raises(umlmc.SlowDecayError, match="on a date before the last"):
        umlmc.estimate(make(dates=DATES, **terms("down-and-out-call")), tol=1e-3, rng=1)


@pytest.mark.parametrize("freedom", [0.04, 0.76, 1.0, 1.001, 5.0, 500.0])
def test_the_variance_is_drawn_from_its_exact_law(freedom):
    sigma = math.sqrt(4 * 0.04 / freedom)
    problem = models.cir(kappa=1, sigma=sigma, horizon=0.3, payoff=lambda x: x)
    scale = -(sigma**2) * math.expm1(-0.3) / 4
    law, wrong = (
        stats.ncx2(d, 0.04 * math.exp(-0.3) / scale, scale=scale)
        for d in (freedom, 1.2 * freedom + 0.02)
    )
    for level in (0, 3):
        draws = problem.sample((-1, level), 100_000, np.random.default_rng(3)).ravel()
        assert stats.kstest(draws, law.cdf).pvalue > 1e-6 > stats.kstest(draws, wrong.cdf).pvalue


@pytest.mark.parametrize("freedom", [0.01, 0.76, 2.0, 40.0])
def test_the_tables_of_quantiles_are_good_to_rounding(freedom):
    z = np.random.default_rng(4).uniform(-0.5 if freedom < 0.1 else -5, 8, 200)
    table = np.concatenate([np.zeros(8), chi_squared._table(freedom)])
    wanted = np.where(
        z < 0, stats.chi2.ppf(stats.norm.cdf(z), freedom), stats.chi2.isf(stats.norm.sf(z), freedom)
    )
    np.testing.assert_allclose(
        np.exp([chi_squared.look_up(table, 0, each) for each in z]), wanted, rtol=1e-10
    )


@pytest.mark.parametrize("ratio", [0.02, 0.5, 2, 10])
@pytest.mark.parametrize(
    ("horizon", "rho", "strike"), [(1 / 52, -0.95, 1.0), (1, 0.95, 1.4), (15, -0.5, 0.7)]
)
def test_heston_agrees_with_the_fourier_price(ratio, horizon, rho, strike):
    given = {
        "kappa": 1.5,
        "sigma": math.sqrt(0.12 / ratio),
        "horizon": horizon,
        "rho": rho,
        "strike": strike,
    }
    result = umlmc.estimate(models.heston(**given), tol=2e-4 * max(horizon, 1) ** 0.5, rng=5)
    assert_hits(result, exact_value("heston", given))
    assert not result.warnings


def test_hestons_digital_is_the_slope_of_its_call():
    low, high = (exact_value("heston", WILD | {"strike": strike}) for strike in (0.9999, 1.0001))
    for payoff in ("digital-call", lambda s: DISCOUNT * (s > 1)):
        result = umlmc.estimate(models.heston(**WILD, payoff=payoff), tol=2e-3, rng=6)
        assert_hits(result, (low - high) / 2e-4)


def test_cirs_continuous_average_where_feller_fails():
    """With no strike the option is the mean of the average."""
    problem = models.cir(x0=0.1, rate=0, payoff="asian-call", strike=0, **WILD)
    assert_hits(umlmc.estimate(problem, tol=2e-4, rng=7), 0.04 + 0.06 * (1 - math.exp(-1)))
