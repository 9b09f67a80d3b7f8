"""Jumps in a user's SDE. The right values are moments, which solve linear equations."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import Z, assert_hits
from scipy import integrate, stats

import umlmc
from umlmc import SDE, Jumps
from umlmc.problems.interface import Quotient

# Some seeds meet a heavy tail, and say so.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The standard error is")
KEPT = -math.expm1(-1)  # of a unit jump at a uniform time, under the drift −x


def pull(t, x):
    return -x


def half(t, x):
    return 0.5


def nothing(t, x):
    return 0.0


def same(t, x):
    return x


def scaling(t, x, z):
    return x * z


def moments(x):
    return x, x * x


def ou(jumps, payoff=None, **more):
    return SDE(pull, half, 0.0, 1.0, payoff, jumps=jumps, **more)


def hits(problem, value, **target):
    """With an error that is small enough to tell."""
    result = umlmc.estimate(problem, rng=1, workers=1, **target or {"rtol": 0.005})
    assert_hits(result, value)
    assert np.all(Z * result.standard_error < 0.3 * np.abs(value))
    return result


def rate_of_decay(problem, coarse=3, fine=7):
    rng = np.random.default_rng(0)
    first, last = (problem.sample((k - 1, k), 8000, rng).var() for k in (coarse, fine))
    return math.log2(first / last) / (fine - coarse)


def sinh(jumps, payoff=None):
    """X = sinh Y, where Y is a Brownian motion with jumps. No step is exact for it."""
    return SDE(lambda t, x: x / 2, lambda t, x: math.sqrt(1 + x * x), 0.0, 1.0, payoff, jumps=jumps)


def in_arcsinh(t, x, z):
    return x * (math.cosh(z) - 1) + math.sqrt(1 + x * x) * math.sinh(z)


def test_an_effect_may_depend_on_the_state():
    halved = SDE(same, same, 1.0, 1.0, moments, jumps=Jumps(2, -0.5, scaling))
    hits(halved, [1, math.exp(1.5)], rtol=0.02)


@pytest.mark.parametrize("points", ["random", "sobol"])
def test_a_nonlinear_sde_keeps_its_mean_and_its_rate(points):
    problem = sinh(Jumps(2.0, stats.norm(0.2, 0.3), in_arcsinh))
    up, down = (math.exp(0.5 + 2 * math.expm1(sign * 0.2 + 0.045)) for sign in (1, -1))
    hits(problem, (up - down) / 2, rtol=0.005, points=points)
    assert problem.known.variance_rate == 2
    assert problem.known.max_level is None
    assert rate_of_decay(problem) > 1.7


@pytest.mark.parametrize(
    ("rate", "size"),
    [
        (1e-6, 1e6),
        (1000, stats.expon(scale=1e-3)),
        (0.5, stats.poisson(2)),
        (2, stats.rv_discrete(values=([-1, 2], [0.5, 0.5]))),
        (0.6, stats.pareto(2.5)),
        (1, lambda u: 2 * u),
    ],
)
def test_any_rate_and_any_law(rate, size):
    hits(ou(Jumps(rate, size)), KEPT, tol=0.005)


def test_several_kinds_add_up():
    kinds = [Jumps(2, stats.expon()), Jumps(3, -0.25), Jumps(times=[0.5], size=stats.norm(1, 2))]
    mean = 1.25 * KEPT + math.exp(-0.5)
    variance = (0.25 + 4 + 3 / 16) * -math.expm1(-2) / 2 + 4 / math.e
    hits(ou(kinds, moments), [mean, mean**2 + variance])


def test_a_rare_large_jump_is_met_wherever_it_is_written():
    def size(u, p):
        return p.loss if u < 1e-11 else 1.0

    by_size = Jumps(1, lambda u: 1e11 if u < 1e-11 else 1.0)
    by_effect = Jumps(1, stats.uniform(), lambda t, x, z: 1e11 if z < 1e-11 else 1.0)
    hits(ou(by_size), 2 * KEPT, rtol=0.01)
    hits(ou(by_effect), 2 * KEPT, rtol=0.01)
    coefficients = (lambda t, x, p: -x, lambda t, x, p: 0.5)
    stated = SDE(*coefficients, 0.0, parameters={"loss": 1e11}, jumps=Jumps(1, size))
    hits(stated, 2 * KEPT, rtol=0.01)


def test_a_rate_may_vary_in_time_however_briefly():
    def rate(t, x):
        return 1 + math.sin(7 * t) + (2e6 if 0.3 < t < 0.300001 else 0)

    smooth = integrate.quad(lambda t: (1 + math.sin(7 * t)) * math.exp(t - 1), 0, 1)[0]
    hits(ou(Jumps(rate)), smooth + 2 * math.exp(-0.7))


def test_a_rate_may_depend_on_the_state():
    hits(SDE(lambda t, x: -2 * x, nothing, 0.0, jumps=Jumps(lambda t, x: 1 + x)), KEPT)


@pytest.mark.parametrize(
    "rate", [lambda t, x: 1 + math.tanh(x), lambda t, x: math.sqrt(1 + x * x) + x / 2]
)
def test_levels_decay_as_fast_under_such_a_rate(rate):
    # A jump to −X leaves the law of X² as it was, so wrong weights would show.
    mirrored = sinh(Jumps(rate, effect=lambda t, x, z: -2 * x))
    assert rate_of_decay(mirrored) > 1.6
    bell = mirrored.replace(payoff=lambda x: 1 / (1 + x * x))
    hits(bell, stats.norm.expect(lambda b: math.cosh(b) ** -2, lb=-12, ub=12))


def test_fixed_times_are_knots_and_a_state_read_there_has_jumped():
    doses = Jumps(times=range(8, 153, 24), size=100)
    level = SDE(lambda t, x: -0.1 * x, lambda t, x: 0.05 * x, 0.0, 168, jumps=doses)
    hits(level, 22.20394745, rtol=1e-3)
    assert set(doses.times) <= set(level.course.timing.mesh.knots)
    assert level.cost((-1, 0)) == len(level.course.timing.mesh.knots) - 1
    dated = ou(Jumps(times=[0, 0.5, 1, 2]), dates=[0, 0.5, 1])
    result = umlmc.estimate(dated, tol=1e-3, rng=1)
    assert_hits(result, np.cumsum(np.exp([0, -0.5, -1])))


def test_a_dividend_as_a_jump():
    coefficients = (lambda t, x: 0.03 * x, lambda t, x: 0.15 * x)
    paid = Jumps(times=[0.4], size=-0.03, effect=scaling)
    hits(SDE(*coefficients, 100, 0.5, "call", strike=100, rate=0.03, jumps=paid), 3.42271219)


def test_a_system_on_dates():
    # Row 1 integrates row 0, which alone jumps.
    problem = SDE(
        lambda t, x: (-x[0], x[0]),
        lambda t, x: (0.5, 0.0),
        (0.0, 0.0),
        payoff=lambda x: x[:, 1],
        dates=[0.5, 2],
        jumps=Jumps(3, stats.expon(), lambda t, x, z: (z, 0.0)),
    )
    hits(problem, [3 * (t + math.expm1(-t)) for t in (0.5, 2)])


def test_a_jump_overshoots_a_boundary_and_on_exit_sees_where_it_landed():
    ruin = SDE(
        lambda t, x: 1.5,
        nothing,
        2.0,
        math.inf,
        absorb=(0, 10),
        on_exit=lambda t, x: (x < 5, max(-x, 0)),
        jumps=Jumps(1, stats.expon(), lambda t, x, z: -z),
    )
    # An exponential claim overshoots by another, of mean 1.
    hits(ruin, [0.32625462, 0.32625462], tol=0.003)


def killed(rate, noise):
    """Brownian motion, which any jump takes beyond its boundaries."""
    jumps = Jumps(rate, 3.0, lambda t, x, z: z - x)
    return SDE(0.0, noise, 0.0, math.inf, absorb=(-1, 1), on_exit=lambda t, x: t, jumps=jumps)


def test_a_rate_that_reads_the_state_is_not_boosted_throughout_a_long_life():
    problem = killed(lambda t, x: 0.01 * (1 + 1e-9 * x * x), 0.1)
    hits(problem, 100 * (1 - 1 / math.cosh(math.sqrt(2))), tol=1.0)


def test_importance_sampling_makes_many_jumps_likely():
    counts = np.arange(1, 60)
    chance = stats.poisson(1).pmf(counts) @ stats.gamma(counts).sf(20)
    problem = SDE(nothing, nothing, 0.0, 1.0, lambda x: x > 20, jumps=Jumps(1, stats.expon()))
    assert hits(problem, chance, rtol=0.03).cost < 1 / chance * 30


def test_a_narrow_window_that_only_a_jump_reaches_is_found():
    kick = Jumps(times=[0.5], size=stats.norm())
    problem = SDE(nothing, lambda t, x: 0.01, 0.0, 1.0, lambda x: 4 < x < 4.01, jumps=kick)
    hits(problem, np.diff(stats.norm(0, 1.0001**0.5).cdf([4, 4.01]))[0], rtol=0.04)


def test_processes_and_resume(tmp_path):
    problem = ou(Jumps(2, stats.expon(), lambda t, x, z: z / 2))
    alone = umlmc.estimate(problem, tol=0.003, rng=1)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert umlmc.estimate(problem, tol=0.003, rng=1, executor=pool).mean == alone.mean
    alone.save(tmp_path / "first.json")
    saved = umlmc.Result.load(tmp_path / "first.json")
    more = umlmc.estimate(problem, tol=alone.standard_error / 3, rng=2, resume=saved)
    assert_hits(more, KEPT)
    assert more.standard_error < alone.standard_error / 2
    with pytest.raises(ValueError, match="resume"):
        umlmc.estimate(problem.replace(jumps=Jumps(3, stats.expon())), tol=1e-3, resume=saved)


def with_parameters(jumps):
    return SDE(lambda t, x, p: -x, lambda t, x, p: 0.5, 0.0, parameters={"a": 2.0}, jumps=jumps)


def test_a_gradient_in_a_size_is_right():
    problem = with_parameters(Jumps(3, lambda u, p: -p.a * math.log(1 - u)))
    hits(problem.gradient("a", "x0"), [3 * KEPT, 1 - KEPT])


@pytest.mark.parametrize(
    ("jumps", "name"),
    [
        (Jumps(2.0), "horizon"),
        (Jumps(lambda t, x, p: 1 + x * x / (1 + x * x)), "x0"),
        (Jumps(1, 1.0, lambda t, x, z, p: z * (x > 0)), "x0"),
    ],
)
def test_one_that_no_tangent_can_follow_takes_difference_quotients(jumps, name):
    assert isinstance(with_parameters(jumps).gradient(name), Quotient)


def test_those_give_the_gradient_in_a_rate_and_in_a_threshold():
    hits(with_parameters(Jumps(lambda t, x, p: p.a)).gradient("a"), [KEPT], tol=0.02)
    switched = with_parameters(Jumps(4, lambda u, p: 1.0 * (u < p.a / 4)))
    hits(switched.gradient("a"), [KEPT], tol=0.02)


def test_so_does_one_in_an_array_that_switches_an_effect():
    jumps = Jumps(1, lambda u, p: 1.0 * (u < p.shares[0]))
    problem = SDE(0.0, 0.3, 0.0, parameters={"shares": [0.3, 0.7]}, jumps=jumps)
    assert isinstance(problem.gradient("shares"), Quotient)


def test_and_a_second_derivative_through_a_kink_in_an_effect():
    problem = ou(Jumps(1, effect=lambda t, x, z: max(x, 0)))
    assert isinstance(problem.gradient("x0").gradient("x0"), Quotient)


def test_what_only_a_jump_takes_paths_to_is_seen():
    def drift(t, x):
        return min(max(1e9 * (50 - x), 0), 1)  # two kinks, so close that they make a jump

    leap = Jumps(times=[0.1], size=stats.uniform(49, 1))
    assert isinstance(SDE(drift, lambda t, x: 0.01, 0.0, 0.2, jumps=leap).gradient("x0"), Quotient)


def test_no_rate_is_claimed_where_a_rate_switches():
    known = sinh(Jumps(lambda t, x: 3.0 if x > 0 else 1.0, 0.1)).known
    assert known.variance_rate is None


def test_jumps_that_never_come_add_no_stage():
    assert ou(Jumps(0.0)).course.events == ou([]).course.events == ou(None).course.events == ()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Jumps(), "a rate or times"),
        (lambda: Jumps(1, times=[1]), "not both"),
        (lambda: Jumps(-1), "rate"),
        (lambda: Jumps(stats.expon()), "one of the parameters"),
        (lambda: Jumps(times=[2, 1]), "must increase"),
        (lambda: Jumps(times=[-1]), "negative"),
        (lambda: Jumps(1, "big"), "size must be"),
        (lambda: Jumps(1, stats.gamma), "its parameters"),
        (lambda: Jumps(1, lambda u: np.random.default_rng().random()), "of its own"),
        (lambda: Jumps(1, 1.0, 2.0), "effect must be a function"),
        (lambda: ou(2.0), "must be a umlmc.Jumps"),
        (lambda: ou(Jumps(1e7)), "the most is"),
        (lambda: ou(Jumps(1, 1.0, lambda t, x, z: (z, z))), "shape of x0"),
        (lambda: ou(Jumps(lambda t, x: 0.5 - t)), "cannot be negative"),
        (lambda: ou(Jumps(lambda t, x: x)), "cannot be negative"),
        (lambda: ou(Jumps(lambda t, x: 5 + 5 * x * x)), "runs away"),
    ],
)
def test_bad_jumps_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
