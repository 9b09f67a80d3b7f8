"""Known rates, and what a pilot's draws cannot rule out."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_hits
from scipy import stats

import umlmc
from umlmc import SDE, Differences
from umlmc.planner.allocation import sobol_curve
from umlmc.problems.known import RareEvent


def doubling(level):
    return 2**level


def rarely(chance, usual):
    """Level 1 adds 1 with this chance. Level 0 is nearly exact with Sobol points."""

    def sample(level, size, rng, uniforms):
        if level == 0:
            return 12**0.5 * (uniforms[:, 0] - 0.5)
        hits = rng.random(size) < (chance if level == 1 else 0)
        return hits + usual * 4.0**-level * rng.standard_normal(size)

    return Differences(sample, doubling, uniforms=1, variance_rate=4)


def test_draws_that_agree_are_not_taken_to_be_exact():
    for seed in range(3):
        assert_hits(umlmc.estimate(rarely(2e-5, 0), tol=3e-6, rng=seed), 2e-5)


def test_a_rare_chance_is_sought_behind_draws_that_vary():
    problem = rarely(2e-5, 1e-4)
    blind = umlmc.estimate(problem, tol=3e-6, rng=1)
    assert abs(blind.mean - 2e-5) > 5 * blind.standard_error
    problem.known = replace(problem.known, rare_events=(RareEvent(1e-5),))
    for seed in range(3):
        assert_hits(umlmc.estimate(problem, tol=3e-6, rng=seed), 2e-5)


def test_the_error_allows_for_the_size_of_a_rare_event():
    def sample(level, size, rng):
        return rng.standard_normal(size) + 1e6 * (rng.random(size) < 1e-6)

    problem = Differences(sample, doubling, max_level=0)
    blind = umlmc.estimate(problem, tol=0.05, rng=1)
    assert abs(blind.mean - 1) > 5 * blind.standard_error
    problem.known = replace(problem.known, rare_events=(RareEvent(1e-6, 1e6),))
    assert_hits(umlmc.estimate(problem, tol=0.3, rng=1), 1)


def test_long_sequences_overrule_short_ones_that_missed_the_rare_draws():
    quiet = tuple((2**k, 1e-9 / 2**k, 2 ** (12 - k)) for k in range(4, 9))
    curve = sobol_curve(1e-9, (*quiet, (2**18, 2e-5 / 2**18, 7)))
    assert curve[8] * 2**8 == pytest.approx(2e-5)


def test_nets_that_all_agree_do_not_give_an_error_of_zero():
    edge = 0.5 + 1e-5
    problem = Differences(lambda n, size, rng, u: u[:, 0] < edge, doubling, uniforms=1, max_level=0)
    for seed in range(10):
        assert_hits(umlmc.estimate(problem, tol=1e-3, points="sobol", rng=seed), edge)


def test_a_kink_far_out_in_the_drift():
    problem = SDE(lambda t, x: -20 * max(x - 3.5, 0), lambda t, x: 1, 0, 1)
    assert_hits(umlmc.estimate(problem, tol=1e-5, rng=2), -5.032e-5)  # from a PDE


def test_the_interval_covers_when_the_undrawn_tail_is_the_whole_error():
    problem = Differences(lambda n, size, rng: np.full(size, 2.0**-n), doubling, variance_rate=2)
    plan, runs = umlmc.plan(problem, tol=1e-2, rng=3), 400
    results = [umlmc.estimate(problem, plan=plan, rng=k, workers=1) for k in range(runs)]
    ends = [result.confidence_interval() for result in results]
    assert sum(low < 2 < high for low, high in ends) >= stats.binom.ppf(1e-3, runs, 0.95)


def test_a_known_slow_rate_is_refused_before_any_draw():
    with pytest.raises(umlmc.SlowDecayError, match=r"β = 1\.00, .*higher order"):
        umlmc.plan(Differences(pytest.fail, doubling, variance_rate=1), tol=0.1)


def plateau(until):
    def sample(level, size, rng):
        return 2.0 ** -max(level - until, 0) * rng.standard_normal(size)

    return Differences(sample, doubling, variance_rate=2)


def test_a_known_rate_is_believed_only_once_the_decay_has_begun():
    assert len(umlmc.plan(plateau(6), tol=0.1, rng=4).design.distribution.head) > 7
    with pytest.raises(umlmc.SlowDecayError):
        umlmc.plan(plateau(40), tol=0.1, rng=4)


def test_the_pilot_reaches_the_level_from_which_a_rate_holds():
    def sample(level, size, rng):
        return (4.0**-level + (level == 8)) * rng.standard_normal(size)

    problem = Differences(sample, doubling, variance_rate=4)
    problem.known = replace(problem.known, rate_from=8)
    assert umlmc.plan(problem, tol=0.05, rng=5).design.distribution.head[8] >= 1


def test_a_pilot_that_only_steers_keeps_in_proportion():
    problem = SDE(lambda t, x: math.tanh(2 * x) - x, lambda t, x: 0.6, 0.5, 2, lambda x: x * x)
    plans = [umlmc.plan(problem, tol=5e-5, rng=seed) for seed in range(3)]
    assert np.median([plan.pilot_cost / plan.cost for plan in plans]) < 0.5


@pytest.mark.filterwarnings("ignore")
def test_a_level_that_overflows_in_the_search_for_a_tilt_gives_no_bare_error():
    problem = SDE(lambda t, x: 0, lambda t, x: x * x / 2, 1, 1)
    try:
        assert umlmc.plan(problem, tol=1e-3, rng=2).cost > 0
    except (umlmc.SlowDecayError, umlmc.SampleError) as error:
        assert "level" in str(error)


def test_an_equation_with_no_noise_is_covered():
    problem, runs = SDE(lambda t, x: -x * x, 0, 1, 1), 40
    ends = [umlmc.estimate(problem, tol=1e-6, rng=k).confidence_interval() for k in range(runs)]
    assert sum(low <= 0.5 <= high for low, high in ends) >= stats.binom.ppf(1e-3, runs, 0.95)


def test_nets_that_miss_a_steep_ramp_keep_an_error():
    problem = umlmc.models.gbm(x0=100, payoff=lambda x: min(max((x - 115) / 0.01, 0.0), 1.0))
    for seed in range(60):  # all the nets agree on about one seed in twelve
        result = umlmc.estimate(problem, tol=1e-4, rng=seed)
        assert abs(result.mean - 0.2914934) < 8 * result.standard_error  # Student's, for Z
