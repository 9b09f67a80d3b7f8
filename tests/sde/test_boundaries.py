"""Absorbing and reflecting boundaries, against closed forms and PDE solutions."""

import math
import pickle

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import stats

import umlmc
from umlmc import SDE
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import Survey
from umlmc.sde import bridges
from umlmc.sde.runtime.scouting import lifetimes

INF = math.inf


def constant(value):
    return lambda t, x: value


def time(t, x):
    return t


def bound(t):
    return 0.8 * math.exp(-0.8 * t)


def decision(absorb):
    """The upper side counts only if the place of exit is not short of the boundary."""
    drift, on_exit = lambda t, x: 1.2 - 10 * x, lambda t, x: (x >= bound(t), t)
    return SDE(drift, constant(1), 0, 4, lambda x: (0, 4), absorb=absorb, on_exit=on_exit)


def brownian(drift=0.0, x0=0.0, horizon=INF, payoff=None, sigma=1.0, **boundaries):
    return SDE(constant(drift), constant(sigma), x0, horizon, payoff, **boundaries)


def plane(x0=(0.3, 0.0), diffusion=(1, 1), horizon=INF, **more):
    return SDE(constant((0, 0)), constant(diffusion), x0, horizon, **more)


def disc(t, x):
    return 1 - x @ x


def mixed(side):
    pairs = {1: ((0, None), (None, 1)), -1: ((None, 0), (-1, None))}[side]
    return brownian(-0.5 * side, reflect=pairs[0], absorb=pairs[1], on_exit=time)


def confined(sign):
    return SDE(lambda t, x: -x, lambda t, x: sign * (0.5 + 0.3 * x), 0.2, 1, reflect=(0, 1))


def knocked_out(sign):
    drift, diffusion = lambda t, x: 0.1 * x, lambda t, x: sign * 0.25 * x
    return SDE(drift, diffusion, 100, 0.25, "call", strike=100, rate=0.1, absorb=(50, 150))


def reaching(sign):
    drift = lambda t, x: 0.5 - x  # noqa: E731
    return SDE(drift, constant(0.6 * sign), 0, 2, 0, absorb=(None, 1), on_exit=1)


def below(boundary):
    return brownian(horizon=1, payoff=1, absorb=(None, boundary))


def patchy(place):
    diffusion = lambda t, x: 1.0 if x < place else 3.0  # noqa: E731
    return SDE(constant(0), diffusion, 0, INF, absorb=lambda t, x: 1 - x * x, on_exit=time)


def running_cost():
    """E ∫B² dt until B leaves (−1, 1), with a row that has no noise."""
    drift, on_exit = lambda t, x: (0, x[0] ** 2), lambda t, x: x[1]
    return SDE(drift, constant((1, 0)), [0, 0], INF, absorb=(-1, 1), on_exit=on_exit)


# Each with its value and a tolerance.
CASES = {
    "two boundaries": (
        lambda: brownian(1, absorb=(-1, 1), on_exit=lambda t, x: (t, x == 1)),
        [math.tanh(1), 1 / (1 + math.exp(-2))],
        1e-3,
    ),
    "collapsing pair": (lambda: decision((lambda t: -bound(t), bound)), [0.832319, 0.679704], 3e-3),
    "collapsing function": (
        lambda: decision(lambda t, x: bound(t) - abs(x)),
        [0.832319, 0.679704],
        3e-3,
    ),
    "one boundary": (lambda: reaching(1), 0.346059, 1e-3),
    "one boundary, negative diffusion": (lambda: reaching(-1), 0.346059, 1e-3),
    "disc": (lambda: plane(absorb=disc, on_exit=time), 0.455, 1e-3),
    "disc, from its centre": (lambda: plane((0, 0), absorb=disc, on_exit=time), 0.5, 1e-3),
    "slab, correlated": (  # the difference has the variance 1 + 4 + 2 × 0.6 × 2
        lambda: plane(
            diffusion=(1, 2),
            correlation=-0.6,
            absorb=lambda t, x: 1 - (x[0] - x[1]) ** 2,
            on_exit=time,
        ),
        0.91 / 7.4,
        6e-4,
    ),
    "double barrier": (lambda: knocked_out(-1), 6.1644, 2e-3),
    "reflected": (lambda: confined(1), 0.279645, 2e-4),
    "reflected, negative diffusion": (lambda: confined(-1), 0.279645, 2e-4),
    "one of each": (lambda: mixed(1), 2 * math.e - 4, 8e-3),
    "one of each, mirrored": (lambda: mixed(-1), 2 * math.e - 4, 8e-3),
    "running cost": (running_cost, 1 / 6, 1e-3),
    "drift to one boundary": (lambda: brownian(2, absorb=(None, 3), on_exit=time), 1.5, 1e-3),
    "start by the boundary": (
        lambda: brownian(x0=1e-3, absorb=(0, 1), on_exit=time),
        1e-3 * (1 - 1e-3),
        1e-5,
    ),
    "far scales": (
        lambda: brownian(x0=5e6, sigma=1e7, absorb=(5e6 - 1e3, 5e6 + 2e3), on_exit=time),
        2e-8,
        4e-11,
    ),
    "needless horizon": (
        lambda: brownian(horizon=1e6, payoff=1e6, absorb=(-1, 1), on_exit=time),
        1.0,
        2e-3,
    ),
    "boundaries that cross": (  # by symmetry, and since no path is left
        lambda: brownian(
            horizon=2,
            payoff=9,
            absorb=(lambda t: t - 1, lambda t: 1 - t),
            on_exit=lambda t, x: x > 0,
        ),
        0.5,
        2e-3,
    ),
    "digital for survivors": (
        lambda: brownian(horizon=1, payoff=lambda x: x > 0.5, absorb=(-0.5, None)),
        stats.norm.sf(0.5) - stats.norm.sf(1.5),
        2e-3,
    ),
    "deadline": (
        lambda: brownian(horizon=1, payoff=0, absorb=(None, 0.5), on_exit=lambda t, x: t < 0.37),
        2 * stats.norm.sf(0.5 / 0.37**0.5),
        5e-4,
    ),
    "boundary that carries on_exit over its jump": (  # it passes 0.13 at t = 0.37
        lambda: brownian(
            horizon=1, payoff=0, absorb=(None, lambda t: 0.5 - t), on_exit=lambda t, x: x > 0.13
        ),
        stats.norm.sf(0.13 / 0.37**0.5) + math.e * stats.norm.sf(0.87 / 0.37**0.5),
        1e-3,
    ),
    "boundary for a nanosecond": (  # which moves the value by 2e-5
        lambda: below(lambda t: 0.1 if 0.4 <= t < 0.4 + 1e-9 else 50),
        stats.norm.cdf(0.1 / 0.4**0.5),
        2e-3,
    ),
    "reflecting boundary that jumps": (
        lambda: brownian(
            horizon=1, payoff=lambda x: x * x, reflect=(lambda t: -9.0 if t < 0.99 else 0.0, None)
        ),
        0.99 / 2 + 0.01,
        1e-3,
    ),
    "on_exit that fails at the start": (
        lambda: brownian(2, absorb=(None, 1), on_exit=lambda t, x: math.log(x / t)),
        -stats.invgauss(0.5).expect(np.log),
        3e-3,
    ),
    "diffusion that jumps beyond the boundary": (lambda: patchy(1.05), 1.0, 3e-3),
    "steep payoff for few survivors": (  # by the first sine of the series; the next adds 1e-9
        lambda: brownian(
            horizon=4, payoff=lambda x: min(max((x - 0.25) / 1e-5, 0), 1), absorb=(-1, 1)
        ),
        2 / math.pi * math.exp(-(math.pi**2) / 2) * (1 + math.cos(0.625 * math.pi)),
        2e-4,
    ),
    "rebate": (  # by QuantLib's formula
        lambda: SDE(
            lambda t, x: 0.04 * x,
            lambda t, x: 0.25 * x,
            100,
            0.5,
            "call",
            strike=90,
            rate=0.08,
            absorb=(95, None),
            on_exit=lambda t, x: 3 * math.exp(-0.08 * t),
        ),
        9.0246,
        5e-3,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_value(case):
    make, value, tol = CASES[case]
    result = umlmc.estimate(make(), tol=tol, rng=1, workers=1)
    assert_hits(result, np.array(value))
    assert not result.warnings


def defect(problem, level, draws=200_000):
    """From a term's mean to the step between the means of its levels, in standard errors."""
    rng, pairs = np.random.default_rng(2), ((-1, level), (-1, level + 1), (level, level + 1))
    coarse, fine, term = (problem.sample(pair, draws, rng)[0].T for pair in pairs)
    return distance(coarse + term - fine, 0)


@pytest.mark.parametrize(
    "case",
    ["collapsing pair", "disc, from its centre", "reflected", "one of each", "slab, correlated"],
)
def test_the_coarsest_levels_telescope(case):
    assert defect(CASES[case][0](), 0, 100_000) < Z


def narrow():
    return brownian(0.3, 0.2, 1, "survival", absorb=(-1.6, 1.6))


def test_a_midpoint_of_the_wrong_variance_would_be_caught(monkeypatch):
    assert defect(narrow(), 0) < Z
    true = bridges.midpoint
    monkeypatch.setattr(bridges, "midpoint", lambda a, b, bulge: true(a, b, 0.9 * bulge))
    assert defect(narrow(), 0) > Z


@pytest.mark.parametrize(
    ("before", "after"),
    [([0.4], [0.9]), ([0.3, 2.9], [2.0, 1.1]), ([0.2, 0.3], [0.5, -0.1]), ([3, 0.1], [-0.4, 4])],
)
def test_a_split_bridge_has_the_chances_of_the_whole(before, after):
    rooms, bulges = bridges.widened(before, after, 1.0), np.linspace(-4, 4, 1601)
    whole = bridges.chances(*rooms, 1.0)
    parts = [bridges.split(*rooms, 1.0, bulge) for bulge in bulges.tolist()]
    weights = stats.norm.pdf(bulges, scale=0.5) * (bulges[1] - bulges[0])
    means = weights @ np.array([[part.survival, *part.exits] for part in parts])
    np.testing.assert_allclose(means, [whole.survival, *whole.exits], atol=2e-5)
    assert means.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("case", "least"), [("one boundary", 1.2), ("disc", 1.2), ("reflected", 1.7)]
)
def test_the_levels_decay(case, least):
    problem, rng = CASES[case][0](), np.random.default_rng(3)
    early, late = (problem.sample((k - 1, k), 30_000, rng).var() for k in (3, 6))
    assert math.log2(early / late) / 3 > least


def test_the_survival_curve():
    dates = [0.01, 0.05, 0.5, 1, 3, 20]
    result = umlmc.estimate(brownian(dates=dates, absorb=(-1, 1)), tol=1e-3, rng=1, workers=1)
    odd = 2 * np.arange(100)[:, None] + 1
    terms = (
        4
        / math.pi
        * (-1) ** (odd // 2)
        / odd
        * np.exp(-((odd * math.pi) ** 2) / 8 * np.array(dates))
    )
    assert list(result.labels) == dates
    assert_hits(result, terms.sum(axis=0))
    assert not result.warnings


def test_the_stopped_process_on_dates_is_a_martingale():
    problem = brownian(x0=0.4, horizon=None, dates=[0.2, 1], absorb=(-1, 1), on_exit=lambda t, x: x)
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=1, workers=1), 0.4)


def test_a_boundary_that_jumps_pays_where_the_path_is():
    """Wherever it leaves, the stopped process keeps its mean."""
    absorb = (None, lambda t: INF if t < 0.4 else 0.1)
    problem = brownian(horizon=1, absorb=absorb, on_exit=lambda t, x: x)
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=1, workers=1), 0)


def test_steps_follow_a_boundary_that_dips():
    """The first level alone is then right, but for the dip's own width, which takes under 0.003."""
    problem = below(lambda t: 5 - 4.9 * math.exp(-(((t - 0.4) / 1e-5) ** 2)))
    (draws,) = problem.sample((-1, 0), 20_000, np.random.default_rng(0))
    assert distance(draws.T, stats.norm.cdf(0.1 / 0.4**0.5)) < Z


def test_a_far_boundary_is_far_however_great_the_noise_is_there():
    problem = SDE(constant(0), lambda t, x: 0.1 * math.exp(x), 0, 1, 1, absorb=(None, 15))
    assert problem.sample((-1, 2), 1000, np.random.default_rng(0)).min() > 0.999


def test_only_rough_spots_inside_the_boundaries_count():
    assert patchy(1.05).known.variance_rate == 1.5
    with pytest.raises(umlmc.SlowDecayError, match=r"discontinuity or a pole at x = 0\.5"):
        umlmc.estimate(patchy(0.5), tol=1e-2, rng=1, workers=1)


def test_fine_levels_on_which_every_draw_has_left_are_not_taken_for_constant():
    """One path in 270 survives, which the pilot's few draws of a fine level seldom show."""
    diffusion = lambda t, x: 1 + 0.01 * x  # noqa: E731
    problem = SDE(constant(0), diffusion, 0, 4.7, 0, absorb=(-1, 1), on_exit=1.47)
    survey = Survey(Runner(problem, 0, workers=1))
    survey.measure({(-1, 4): 20_000, (-1, 5): 2})
    assert survey.variance((-1, 5)) < 1e-25
    assert survey.expected_variance((-1, 5)) == survey.variance((-1, 4)) > 1e-3


def test_a_rare_exit_is_tilted_for():
    problem = SDE(constant(0), constant(1), 0, 1, 0, absorb=(None, 5.5), on_exit=1)
    result = umlmc.estimate(problem, rtol=0.02, rng=1, workers=1)
    assert_hits(result, 2 * stats.norm.sf(5.5))
    assert result.cost < 1e8


def test_parameters_and_boundaries_are_replaced_and_pickled():
    problem = SDE(
        lambda t, x, p: p.a,
        constant(1),
        0,
        INF,
        absorb=(-1, 1),
        on_exit=lambda t, x, p: p.a * t,
        parameters={"a": 1},
    ).replace(a=2, absorb=(-0.5, 0.5))
    assert "absorb=(-0.5, 0.5)" in problem.name
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=1, workers=1), 0.5 * math.tanh(1))
    draws = (
        p.sample((0, 1), 50, np.random.default_rng(0))
        for p in (problem, pickle.loads(pickle.dumps(problem)))
    )
    np.testing.assert_array_equal(*draws)


def test_paths_that_have_left_cost_nothing():
    brief, long = (brownian(horizon=end, absorb=(-1, 1)) for end in (10, 1e4))
    assert long.cost((-1, 0)) < 2 * brief.cost((-1, 0)) < 40


@pytest.mark.parametrize(
    "make",
    [
        lambda: brownian(absorb=(None, 1), on_exit=time),
        lambda: brownian(-0.5, absorb=(None, 1), on_exit=1),
        lambda: SDE(
            lambda t, x: 0.1 * x, lambda t, x: 0.2 * x, 1, INF, absorb=(0.8, None), on_exit=1
        ),
    ],
)
def test_paths_that_may_not_leave_are_reported(make):
    with pytest.raises(ValueError, match="may never leave"):
        make()


def test_a_path_that_outlasts_the_scouts_is_an_error_and_is_not_cut_short(monkeypatch):
    monkeypatch.setattr(lifetimes, "_PATIENCE", 0)
    monkeypatch.setattr(lifetimes, "_FAR", 1)
    with pytest.raises(ValueError, match="a rare path had not left"):
        brownian(absorb=(-1, 1), on_exit=time).sample((-1, 0), 10**5, np.random.default_rng(0))


SLOW = {
    "place of exit": lambda: plane(absorb=disc, on_exit=lambda t, x: x[0]),
    "does not commute": lambda: SDE(
        constant((0, 0)),
        lambda t, x: (1 + 0.5 * math.sin(x[1]), 1),
        [0, 0],
        1,
        1,
        absorb=(-1, None),
    ),
    "vanishes at an absorbing boundary": lambda: SDE(
        constant(0),
        lambda t, x: math.sqrt(max(x * (1 - x), 0)),
        0.3,
        1,
        absorb=(0, 1),
        on_exit=lambda t, x: x,
    ),
    "runs along it": lambda: SDE(
        lambda t, x: (x[1], 0), constant((0, 1)), [0, 0], 1, 1, absorb=(None, 0.3)
    ),
}


@pytest.mark.parametrize("cause", SLOW)
def test_slow_decay_is_refused_by_its_cause(cause):
    with pytest.raises(umlmc.SlowDecayError, match=cause):
        umlmc.estimate(SLOW[cause](), tol=1e-2, rng=1, workers=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("cause", ["place of exit", "vanishes at an absorbing boundary"])
def test_biased_mlmc_answers_then(cause):
    assert abs(umlmc.biased_mlmc(SLOW[cause](), tol=4e-3, rng=1, workers=1).mean - 0.3) < Z * 4e-3


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        ({"absorb": (0, 1)}, "on an absorbing boundary"),
        ({"absorb": (0.5, 1)}, "outside absorb's boundaries"),
        ({"reflect": (None, -1)}, "outside reflect's boundaries"),
        ({"absorb": (1, -1)}, "lower < upper"),
        ({"absorb": 1}, "must be a pair"),
        ({"absorb": (math.nan, 1)}, r"absorb\[0\]"),
        ({"absorb": (lambda t, x: -1, 1)}, r"absorb\[0\]\(t\) failed"),
        ({"absorb": lambda t, x: x - 1}, "positive inside"),
        ({"absorb": lambda t, x: x < 1 + t * x * x}, "fall to zero"),
        ({"absorb": lambda t, x: (1 - x, 1 + x)}, "one number"),
        ({"absorb": (None, lambda t: 0.1 if t == 0.4 else 9)}, "in and out again at t = 0.4"),
        ({"on_exit": time}, "a boundary to leave by"),
        ({"payoff": "survival"}, "a boundary to leave by"),
        ({"horizon": INF, "reflect": (-1, 1)}, "infinite only with"),
        ({"horizon": INF}, "horizon"),
        ({"absorb": (-1, 1), "payoff": "asian-call", "strike": 0}, "needs dates"),
        ({"absorb": (-1, 1), "payoff": lambda x: x[0], "dates": [0.5]}, "end at the horizon"),
        ({"absorb": (-1, 1), "payoff": lambda x: (x, x), "on_exit": constant((1, 2, 3))}, "shape"),
    ],
)
def test_bad_boundaries(boundaries, message):
    with pytest.raises(ValueError, match=message):
        brownian(**{"horizon": 1} | boundaries)


def test_what_cannot_be_reflected():
    with pytest.raises(ValueError, match="scalar SDE"):
        plane(horizon=1, reflect=(0, None))
    with pytest.raises(ValueError, match="vanishes at a reflecting boundary"):
        SDE(constant(0.1), lambda t, x: math.sqrt(abs(x)), 1, reflect=(0, None))


def survival(gap, drift=0.0, horizon=1.0):
    """Of a Brownian motion with this drift towards a boundary that is so far away."""
    below, mirrored = (np.array([gap, -gap]) - drift * horizon) / math.sqrt(horizon)
    return stats.norm.cdf(below) - math.exp(2 * drift * gap) * stats.norm.cdf(mirrored)


LEVELLING_OFF = {
    "tanh": lambda t, x: math.tanh(50 * (1 - x)),
    "logistic": lambda t, x: 1 / (1 + math.exp(80 * (x - 1))) - 0.5,
    "cube": lambda t, x: (1 - x) ** 3,
    "table": lambda t, x: np.interp(x, [0.999, 1.001], [1, -1]),
    "comparison": lambda t, x: x < 1,
    "scaled in time": lambda t, x: (2 + math.sin(t)) * math.tanh(50 * (1 - x)),
    "of no one quantity": lambda t, x: math.tanh(8 * (1 - x)) + 1e-3 * t * (1 - x),
}


@pytest.mark.parametrize("name", LEVELLING_OFF)
def test_a_function_that_is_a_poor_measure_of_distance(name):
    problem = SDE(0.0, 1.0, 0.0, payoff="survival", absorb=LEVELLING_OFF[name])
    for seed in range(3):
        assert_hits(umlmc.estimate(problem, tol=4e-3, rng=seed), survival(1))


def test_a_function_that_levels_off_too_soon_for_any_mesh_is_refused():
    with pytest.raises(ValueError, match="absorb levels off"):
        SDE(0.0, 1.0, 0.0, absorb=lambda t, x: math.tanh(1e7 * (1 - x)) + 1e-9 * t * (1 - x))


def test_paths_that_leave_only_by_jumps_at_fixed_times():
    """A path is beyond 9.5 at t = 5, or else diffuses there, or jumps there at t = 6."""
    jumps = umlmc.Jumps(times=np.arange(1.0, 101), size=2.0)
    problem = SDE(0.0, 0.1, 0.0, INF, jumps=jumps, absorb=(None, 9.5), on_exit=time)
    short = stats.norm(-5, math.sqrt(5))  # of the boundary at t = 5, in units of the noise

    def late(t, gap):
        return short.pdf(gap) * (2 * stats.norm.cdf(gap / math.sqrt(t)) - 1)

    nodes, weights = np.polynomial.legendre.leggauss(48)
    pairs = list(zip((nodes + 1) / 2, weights / 2, strict=True))
    exact = 5 + sum(w * 8 * weights @ late(t, 8 * (nodes + 1)) for t, w in pairs)
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=1), exact)


def test_a_boundary_that_is_infinite_but_for_a_moment():
    problem = SDE(0.0, 1.0, 0.0, payoff=1.0, absorb=(None, lambda t: 0 if 0.3 < t < 0.301 else INF))
    exact = math.asin(math.sqrt(0.3 / 0.301)) / math.pi  # half the chance of no zero in that time
    assert_hits(umlmc.estimate(problem, tol=2e-3, rng=1), exact)


def test_a_boundary_where_the_noise_is_tiny_but_not_zero():
    problem = SDE(0.0, lambda t, x: 3 * x, 1.0, 4.0, "survival", absorb=(1e-8, None))
    assert_hits(umlmc.estimate(problem, tol=5e-3, rng=1), survival(math.log(1e8) / 3, 1.5, 4))


def test_a_boundary_that_moves_on_a_date_acts_on_that_date():
    absorb = (None, lambda t: 100.0 if t < 0.5 else 0.0)
    problem = SDE(0.0, 1.0, 0.0, dates=[0.5, 1], payoff="survival", absorb=absorb)
    assert_hits(umlmc.estimate(problem, tol=3e-3, rng=1), np.array([0.5, 0.25]))


def test_stratonovichs_form_with_an_absorbing_boundary():
    terms = {"calculus": "stratonovich", "absorb": (None, 2), "payoff": "survival"}
    result = umlmc.estimate(SDE(0.0, lambda t, x: 0.3 * x, 1.0, **terms), tol=5e-4, rng=1)
    assert_hits(result, survival(math.log(2) / 0.3))


def test_reflecting_boundaries_that_no_mesh_can_tell_apart_are_refused():
    with pytest.raises(ValueError, match="boundaries are so close"):
        SDE(lambda t, x: -math.sin(x), 1.0, 0.0, reflect=(0, 1e-7))


@pytest.mark.parametrize("payoff", [lambda x: x[1], lambda x: x[1] * (x[0] < 1)])
def test_a_coarse_path_has_the_mean_of_the_level_below(payoff):
    """A step that used the noise's time integral would fail this, since the midpoint knows it."""
    problem = SDE(
        lambda t, x: 3 * (1.1 - x), 1.0, 1.0, dates=[0.5, 1], payoff=payoff, absorb=(0.5, None)
    )
    rng = np.random.default_rng(1)
    coarse, difference, fine = (problem.sample(p, 10**6, rng) for p in ((-1, 0), (0, 1), (-1, 1)))
    assert distance((coarse + difference - fine).ravel(), 0.0) < Z
