"""Narrow or rare features in all that is drawn besides the Brownian motion.

Each adds about 1 to a mean of unit noise, so a run that missed it would be far off.
"""

import math

import numpy as np
import pytest
from helpers import Z, assert_hits
from scipy import stats

import umlmc
from umlmc import SDE, Jumps
from umlmc.sde.laws import law_of
from umlmc.sde.laws.bands import bands
from umlmc.sde.laws.warps import apply_warp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NORMAL, UNIFORM = stats.norm(), stats.uniform()
DENSITY = NORMAL.pdf(1)


def hits(problem, value, tol=0.02):
    for seed in (1, 2):
        result = umlmc.estimate(problem, tol=tol, rng=seed, workers=1)
        assert_hits(result, value)
        assert Z * result.standard_error < 0.5 * value


def brownian(**more):
    return SDE(0.0, 1.0, 0.0, **more)


def until_it_leaves(jumps, on_exit, width=1, **more):
    return brownian(horizon=math.inf, absorb=(-width, width), on_exit=on_exit, jumps=jumps, **more)


def seldom(value, chance):
    return stats.rv_discrete(values=([0, value], [1 - chance, chance]))


def bump(z, centre, width):
    """Its integral is √π."""
    return math.exp(-(((z - centre) / width) ** 2)) / width


def counting(rate, effect, horizon=1.0, noise=1.0):
    """Component 0 is a Brownian motion, and the jumps add to component 1, which is paid."""
    jumps = Jumps(rate, 1.0, lambda t, x, z: (0.0, effect(t)))
    return SDE(0.0, lambda t, x: (noise, 0.0), (0.0, 0.0), horizon, lambda x: x[1], jumps=jumps)


def test_a_pulse_in_a_rate_with_no_horizon():
    jumps = Jumps(lambda t, x: 1000.0 if 2 < t < 2.001 else 0.0, 100.0)
    hits(until_it_leaves(jumps, lambda t, x: t, width=4), 7.1486, tol=0.1)


def test_a_pulse_in_a_rate_that_reads_the_state():
    def rate(t, x):
        return 365 * math.exp(x[0]) if 10 < t < 10 + 1 / 365 else 0.0

    hits(counting(rate, lambda t: 1.0, horizon=30.0, noise=0.1), 1.0513, tol=0.01)


def test_a_pulse_in_a_boundary_that_the_median_switches_off():
    def upper(t, p):
        return 2 - 2 * p.a * (0.3 < t < 0.3001)

    parameters = {"a": stats.bernoulli(0.4)}
    hits(brownian(payoff="survival", absorb=(None, upper), parameters=parameters), 0.769254, 0.005)


def test_a_pulse_that_only_a_middling_parameter_switches_on():
    def drift(t, x, p):
        return 1e5 * (0.3 < t < 0.3001) * (p.u > 0.6) * (p.u < 0.7)

    hits(SDE(drift, 1.0, 0.0, parameters={"u": UNIFORM}), 1)


@pytest.mark.parametrize("law", [stats.bernoulli(0.3), stats.uniform(-0.2, 1)])
def test_a_pulse_that_is_compared_with_a_parameter(law):
    def diffusion(t, x, p):
        return 300.0 if (0.3 <= t < 0.30001) * p.k > 0.5 else 1.0

    hits(SDE(0.0, diffusion, 0.0, 1.0, lambda x: x * x, parameters={"k": law}), 1.27)


def test_a_pulse_at_one_of_a_few_random_times():
    when = stats.rv_discrete(values=([0.2, 0.5, 2], [0.4, 0.4, 0.2]))
    problem = SDE(lambda t, x, p: 1e7 * (0 < t - p.k < 1e-7), 1.0, 0.0, parameters={"k": when})
    hits(problem, 0.8)


def unrecorded(u):
    return 1e4 if 0.3 < float(str(u)) < 0.3001 else u


@pytest.mark.parametrize(
    ("given", "value"),
    [
        ({"times": np.arange(1, 53) / 52, "size": seldom(1e6, 1e-6 / 52)}, 1),
        ({"times": [0.5], "size": lambda u: 1e8 if 0.3 < u < 0.30000001 else u}, 1.5),
        ({"times": [0.3, 0.6], "size": stats.pareto(1.5)}, 6),
        (
            {"times": [0, 1], "size": NORMAL, "effect": lambda t, x, z: 2e6 * (1 < z < 1.000001)},
            4 * DENSITY,
        ),
        ({"rate": 1, "size": NORMAL, "effect": lambda t, x, z: 1e4 * (1 < z < 1.0004)}, 0.96769),
        (
            {"rate": 2, "size": NORMAL, "effect": lambda t, x, z: z + bump(z, 1, 1e-6)},
            2 * math.pi**0.5 * DENSITY,
        ),
        ({"rate": 1, "size": lambda u: 1e4 if 0.3 < u < 0.3001 else u}, 1.49997),
        ({"rate": 1, "size": unrecorded}, 1.49997),
        ({"rate": 1, "size": lambda u: u + bump(u, 0.3, 1e-6)}, 0.5 + math.pi**0.5),
        ({"rate": 1, "size": stats.pareto(1.5)}, 3),
        ({"rate": 1, "effect": lambda t, x, z: 1e6 * (0.3 < t < 0.300001)}, 1),
        (
            {
                "rate": 1,
                "size": UNIFORM,
                "effect": lambda t, x, z: 1e8 if 0.3 < t < 0.3001 and 0.5 < z < 0.5001 else 0.0,
            },
            1,
        ),
    ],
)
def test_a_rare_size_or_time_of_a_jump(given, value):
    hits(brownian(jumps=Jumps(**given)), value)


def test_a_pulse_in_an_effect_whose_rate_reads_the_state():
    hits(counting(lambda t, x: x[0] ** 2, lambda t: 1e6 * (0.5 < t < 0.500001)), 0.5, tol=0.04)


@pytest.mark.parametrize(
    ("given", "value"),
    [
        ((1e-8, 1e8), 1),
        ((1, seldom(1e8, 1e-8)), 1),
        ((1, 1, lambda t, x, z: 2e6 * (1 < t < 1.000001)), 2 * 0.370777),  # the chance of lasting
    ],
)
def test_with_no_horizon(given, value):
    hits(until_it_leaves(Jumps(*given), lambda t, x: x), value, tol=0.03)


def test_a_rare_kind_in_a_very_short_life():
    hits(until_it_leaves(Jumps(1, 1e8), lambda t, x: x, width=1e-4), 1, tol=0.03)


def test_a_rare_size_at_fixed_times_in_a_model():
    size = seldom(25, 1e-11)
    model = umlmc.models.gbm(x0=1, rate=0, payoff="value", jumps=Jumps(times=[0.5, 1], size=size))
    hits(model, (1 + 1e-11 * math.expm1(25)) ** 2)


@pytest.mark.parametrize(
    ("given", "value"),
    [
        ({"payoff": lambda x, p: x + 1e6 * (abs(p.u - 0.7) < 5e-7)}, 1),
        ({"payoff": lambda x, p: x + bump(p.u, 0.7, 1e-7)}, math.pi**0.5),
        ({"payoff": lambda x, p: x + 1e8 * (0.2 < p.u < 0.2001) * (0.7 < p.v < 0.7001)}, 1),
        ({"drift": lambda t, x, p: 1e6 * (1 + t) if 0.4 < p.u < 0.400001 else 0.0}, 1.5),
        ({"jumps": Jumps(lambda t, x, p: 1.0 * (0.2 < p.u < 0.20001), 1e5)}, 1),
        ({"jumps": Jumps(1, lambda u, p: 2e7 * p.v if 0.3 < u < 0.3000001 else u)}, 1.5),
    ],
)
def test_a_rare_value_of_a_random_parameter(given, value):
    parameters = {"u": UNIFORM, "v": UNIFORM}
    hits(SDE(**{"drift": 0.0, "diffusion": 1.0, "x0": 0.0} | given, parameters=parameters), value)


def test_a_rare_start():
    hits(SDE(0.0, 1.0, seldom(1e12, 1e-12)), 1)
    hits(SDE(0.0, 1.0, stats.pareto(1.5)), 3)


def test_many_rare_things_share_one_boost():
    hits(brownian(jumps=[Jumps(1e-7, 1e6) for _ in range(10)]), 1, tol=0.04)
    hits(SDE(0.0, 1.0, [seldom(1e7, 1e-7 / 16)] * 16, 1.0, lambda x: sum(x)), 1, tol=0.04)


def test_each_branch_weighs_a_jump_at_the_horizon_once():
    def paid(x):
        return (x[0] > 1) + 1e6 * (x[0] > 1e3)

    jumps = Jumps(times=[1], size=seldom(1e6, 1e-6), effect=lambda t, x, z: (z * x[0], 0.0))
    coefficients = (lambda t, x: (0.0, -(x[1] ** 3)), lambda t, x: (0.2 * x[0], 1.0))
    hits(SDE(*coefficients, (1.0, 0.0), 1.0, paid, jumps=jumps), 1 + NORMAL.sf(0.1))


def test_weights_follow_paths_that_are_dropped():
    def on_exit(t, x, p):
        return t + 1e7 * (0.2 < p.u < 0.2000001)

    hits(until_it_leaves(None, on_exit, parameters={"u": UNIFORM}), 2)


@pytest.mark.parametrize(
    "given",
    [
        {
            "payoff": lambda x, p: x + 1e5 * (abs(p.u - p.v) < 5e-6),
            "parameters": {"u": UNIFORM, "v": UNIFORM},
        },
        {"jumps": Jumps(1, UNIFORM, lambda t, x, z: 1e5 * (t < z < t + 1e-5))},
        {"jumps": Jumps(times=[1], effect=lambda t, x, z: 1e5 * (1 < x < 1 + 1e-5 / DENSITY))},
    ],
)
def test_the_interval_allows_for_a_window_that_cannot_be_aimed_at(given):
    assert_hits(umlmc.estimate(brownian(**given), tol=2.0, rng=1, workers=1), 1)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"jumps": Jumps(1, stats.pareto(0.9))}, "the jumps is too heavy.*infinite"),
        ({"jumps": Jumps(times=[0.5], size=stats.pareto(1.1))}, "too heavy.*too rare to draw"),
        ({"jumps": Jumps(1, stats.pareto(1.5)), "payoff": lambda x: x * x}, "infinite"),
        ({"jumps": Jumps(1, stats.expon(scale=1.2)), "payoff": math.exp}, "infinite"),
        ({"jumps": Jumps(1, UNIFORM, lambda t, x, z: 1 / z)}, "infinite"),
        ({"jumps": Jumps(1, stats.pareto(0.9), lambda t, x, z: z * (t > 0.5))}, "infinite"),
        ({"x0": stats.cauchy()}, "the tail of x0"),
        ({"drift": lambda t, x, p: p.a, "parameters": {"a": stats.cauchy()}}, "the parameter a"),
    ],
)
def test_a_payoff_with_no_mean_is_refused(given, cause):
    problem = SDE(**{"drift": 0.0, "diffusion": 1.0, "x0": 0.0} | given)
    with pytest.raises(ValueError, match=cause):
        umlmc.estimate(problem, tol=0.1, rng=1)


def test_a_quantile_needs_no_mean():
    found = umlmc.quantile(SDE(0.0, 0.0, stats.cauchy()), 0.99, tol=0.5, rng=1)
    assert abs(found.mean - stats.cauchy.ppf(0.99)) < Z * found.standard_error < 5
    assert found.shortfall is None and "no shortfall" in str(found)
    lower = umlmc.quantile(SDE(0.0, 0.0, stats.pareto(0.9)), 0.1, tol=0.01, rng=1)
    assert abs(lower.mean - 0.9 ** (-1 / 0.9)) < Z * lower.standard_error
    assert 1 < lower.shortfall.mean < lower.mean


def test_a_bounded_payoff_of_a_heavy_tail_is_answered():
    hits(SDE(0.0, 1.0, stats.cauchy(), 1.0, math.cos), math.exp(-1.5), tol=0.005)
    claims = Jumps(1, stats.pareto(0.9))
    hits(SDE(0.0, 0.0, 0.0, 1.0, lambda x: x < 2, jumps=claims), (2 - 2**-0.9) / math.e, 0.005)


def test_ordinary_inputs_are_drawn_plainly():
    parameters = {"k": stats.lognorm(1), "a": stats.bernoulli(0.3), "start": stats.norm(0.2, 0.02)}

    def drift(t, x, p):
        return p.a * (t > p.start) - math.sqrt(p.k) * x

    problem = SDE(drift, 1.0, NORMAL, parameters=parameters, jumps=Jumps(times=[0.5], size=NORMAL))
    assert not problem.course.agenda.weighs


def test_so_is_a_heavy_tail_that_the_payoff_does_not_feel():
    stiff = SDE(lambda t, x, p: -p.k * math.sin(x), 1.0, 1.0, parameters={"k": stats.lognorm(1.5)})
    assert not stiff.course.agenda.weighs
    assert not SDE(0.0, 1.0, stats.cauchy(), 1.0, math.cos).course.agenda.weighs


def test_a_warp_keeps_the_law():
    law = law_of("size", stats.t(2.5))
    warp = bands(law, 1).warp()
    nodes, shares = np.polynomial.legendre.leggauss(8)
    halves = np.diff(warp.drawn)[:, None] / 2
    y = (warp.drawn[:-1, None] + halves * (1 + nodes)).ravel()
    drawn, z, weights = (halves * shares).ravel() * NORMAL.pdf(y), y.copy(), np.empty(len(y))
    apply_warp(warp, z, weights)
    assert drawn @ weights == pytest.approx(1, rel=1e-9)
    assert drawn @ (weights * law.at(z) ** 2) == pytest.approx(5, rel=1e-5)
    assert drawn @ (law.at(z) > 1000) > 0.01


@pytest.mark.parametrize(
    "given",
    [
        {"x0": seldom(1e9, 1e-9)},
        {"jumps": Jumps(1e-9, 1e9)},
        {"jumps": Jumps(1, seldom(1e9, 1e-9))},
        {"jumps": Jumps(times=[0.5], size=seldom(1e9, 1e-9))},
        {"jumps": Jumps(lambda t, x: 1e-9 * (1 + x * x), 100.0)},
    ],
)
def test_paths_to_look_at_have_their_true_law(given):
    problem = SDE(**{"drift": 0.0, "diffusion": 1.0, "x0": 0.0} | given)
    assert umlmc.sample_paths(problem, 500, steps=4, rng=1).payoffs.max() < 10
