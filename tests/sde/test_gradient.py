"""Parameters, `replace` and `gradient`."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import assert_hits
from scipy import stats

import umlmc
from umlmc import SDE, models
from umlmc.compiler.emit import store
from umlmc.sde.analysis.state.coefficients import InTheState


def ou(**changes):
    return SDE(
        lambda t, x, p: -p.a * x,
        lambda t, x: 0.5,
        1,
        1,
        lambda x, p: p.w * x * x,
        parameters={"a": 1, "w": 1} | changes,
    )


def second_moment(a, x0=1.0, horizon=1.0):
    kept = math.exp(-2 * a * horizon)
    return kept * x0**2 + (1 - kept) / (8 * a)


def test_replace_compiles_nothing_and_leaves_the_original():
    problem = ou()
    compiled = store.kernel.cache_info().misses
    other = problem.replace(a=2, x0=3, horizon=0.5)
    assert_hits(umlmc.estimate(other, tol=2e-3, rng=1), second_moment(2, 3, 0.5))
    assert_hits(umlmc.estimate(problem, tol=2e-3, rng=1), second_moment(1))
    assert store.kernel.cache_info().misses == compiled
    assert models.heston().replace(rho=0.2).name == "heston(rho=0.2)"


def test_replace_moves_a_jump_in_time():
    problem = SDE(
        lambda t, x: 0,
        lambda t, x, p: 1.0 * (t < p.end),
        0,
        1,
        lambda x: x * x,
        parameters={"end": 0.3},
    )
    assert_hits(umlmc.estimate(problem.replace(end=0.7), tol=1e-3, rng=2), 0.7)
    assert_hits(umlmc.estimate(problem.gradient("end"), tol=1e-3, rng=2), 1)


def test_nearby_problems_share_their_noise():
    plan = umlmc.plan(ou(), tol=2e-3, rng=3)
    first, second = (umlmc.estimate(ou().replace(a=a), plan=plan, rng=4) for a in (1, 1 + 1e-6))
    assert 0 < first.mean - second.mean < 1e-6 < first.standard_error / 100


@pytest.mark.parametrize("problem", [ou(), models.gbm()], ids=["sde", "model"])
def test_an_unknown_name_lists_the_known_ones(problem):
    with pytest.raises(ValueError, match=r"no b to replace, only x0, "):
        problem.replace(b=1)
    with pytest.raises(ValueError, match=r"no b to differentiate in, only x0, "):
        problem.gradient("b")


def test_a_system_has_a_derivative_for_each_row_and_each_is_named():
    problem = SDE(lambda t, x: (x[1], -x[0]), lambda t, x: (0, 0.3), [1, 2], 1, lambda x: x[0] ** 2)
    result = umlmc.estimate(problem.gradient("x0"), tol=2e-3, rng=5)
    turn = np.array([math.cos(1), math.sin(1)])
    assert_hits(result, 2 * (turn @ [1, 2]) * turn)
    assert repr(result).startswith("d/dx0[0] ") and "\nd/dx0[1] " in repr(result)


@pytest.mark.parametrize("offset", [0, 1e7])
def test_the_width_follows_the_problems_scale_and_not_its_offset(offset):
    problem = SDE(lambda t, x: 0, lambda t, x: 1, offset + 0.5, payoff="call", strike=offset)
    assert_hits(umlmc.estimate(problem.gradient("x0"), tol=3e-4, rng=6), stats.norm.cdf(0.5))


def test_a_kink_on_dates_agrees_with_the_exact_model():
    terms = {"payoff": "asian-call", "strike": 1, "rate": 0.05, "dates": [0.2, 0.5, 1]}
    own = SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 1, **terms).gradient("x0", "strike")
    exact = umlmc.estimate(models.gbm(**terms).gradient("x0", "strike"), tol=2e-5, rng=7)
    result = umlmc.estimate(own, tol=1e-3, rng=7)
    assert_hits(result, exact.mean)
    assert not result.warnings


def test_at_the_edge_of_a_range_the_difference_is_one_sided():
    result = umlmc.estimate(
        models.cir(kappa=0, sigma=0, payoff="value", theta=1).gradient("kappa"), tol=1e-3, rng=8
    )
    assert abs(result.mean[0] - 0.96) < 5 * result.standard_error[0] + 1e-5


def test_nearby_problems_share_one_analysis(monkeypatch):
    ring = SDE(lambda t, x: np.roll(x, 1) - x - np.sin(x), 0.5, np.linspace(0, 1, 12))
    searches, search = [], InTheState.regularity
    monkeypatch.setattr(InTheState, "regularity", lambda it: searches.append(it) or search(it))
    assert ring.gradient("x0").known and len(searches) <= 1


def test_a_gradient_is_a_problem_like_any_other():
    problem = models.gbm().gradient("x0")
    assert umlmc.diagnose(problem, rng=9).attainable
    first = umlmc.estimate(problem, tol=2e-3, rng=9)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert umlmc.estimate(problem, tol=2e-3, rng=9, executor=pool).mean == first.mean
    assert_hits(umlmc.estimate(problem, tol=5e-4, resume=first, rng=9), 0.6368307)
