"""Problems on which a probe would miss what the program plainly contains."""

import math

import numpy as np
import pytest
from helpers import Z, assert_hits
from scipy import special

import umlmc
from umlmc import SDE, models


def constant(value):
    return lambda t, x: value


def square(x):
    return x * x


def spread(x, strike=115.0, width=0.01):
    return min(max((x - strike) / width, 0.0), 1.0)


def neuron(t, x):
    return (-0.07 - x) / 0.02 + (50 if 0.09 <= t % 0.1 < 0.0901 else 0)


def bell(deviation, centre=0.4):
    area = deviation * math.sqrt(2 * math.pi)
    return lambda t, x: -x + math.exp(-0.5 * ((t - centre) / deviation) ** 2) / area


def dividend(width, dates=None):
    def drift(t, x):
        return 0.03 * x + (x * math.log(0.97) / width if 0.4 <= t < 0.4 + width else 0)

    return SDE(drift, lambda t, x: 0.15 * x, 100, 0.5, "call", strike=100, rate=0.03, dates=dates)


def tent(t, x):
    return -x + np.interp(t, [0, 0.4 - 1e-6, 0.4, 0.4 + 1e-6, 1], [0, 0, 1e6, 0, 0]) + math.sqrt(t)


def lorentzian(t, x):
    return x * 1e-7 / math.pi / (1e-14 + (t - 0.3) ** 2)


TENT = math.exp(-0.6) + 1 - special.dawsn(1)
CASES = {
    "a hundred pulses": (lambda: SDE(neuron, constant(0.02), -0.07, 10.1), -0.0669391, 5e-5),
    "a bell": (lambda: SDE(bell(1e-5), constant(0.1), 0), math.exp(-0.6), 1e-3),
    "a narrower bell": (lambda: SDE(bell(1e-9, 0.5), constant(0.1), 0), math.exp(-0.5), 1e-3),
    "a dividend": (lambda: dividend(1e-6, [0.4, 0.4 + 1e-6, 0.5]), 3.42271219, 1e-2),
    "one with no dates": (lambda: dividend(1e-9), 3.42271219, 1e-2),
    "a tent in a table": (lambda: SDE(tent, constant(0.1), 0), TENT, 1e-3),
    "a pulse in a quotient": (lambda: SDE(lorentzian, lambda t, x: 0.1 * x, 1), math.e, 5e-3),
    "a burst of noise": (
        lambda: SDE(constant(0), lambda t, x: 1e3 * (0.7 < t < 0.700001), 0, 1, square),
        1,
        1e-2,
    ),
    "a bridge": (
        lambda: SDE(
            lambda t, x: (2 - x) / (1 - t), constant(1), 0, 1, lambda x: x[0], dates=[0.5, 1]
        ),
        1,
        1e-3,
    ),
    "a far kink": (
        lambda: SDE(lambda t, x: -20 * max(x - 3.5, 0), constant(1), 0),
        -5.032e-5,
        5e-6,
    ),
    "a ramp": (lambda: models.gbm(x0=100, payoff=spread), 0.2914934, 1e-4),
    "a far window": (
        lambda: SDE(constant(0), constant(1), 0, 1, lambda x: x + 1e7 * (5 < x < 5.1)),
        1e7 * (special.ndtr(-5) - special.ndtr(-5.1)),
        3e-2,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_found_and_answered_with_no_warning(name):
    build, value, tol = CASES[name]
    problem = build()
    for seed in range(2):
        result = umlmc.estimate(problem, tol=tol, rng=seed)
        assert_hits(result, value)
        assert not result.warnings and result.standard_error < 3 * tol


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda t, x: 1e14 * (0.4 <= t < 0.4 + 1e-14), "drift has a pole or a spike at t = 0.4,"),
        (bell(1e-20), "drift has a pole or a spike at t = 0.4,"),
        (lambda t, x: x / (t - 0.25), "drift has a pole or a spike at t = 0.25,"),
        (lambda t, x: int(2e5 * t) % 2, "drift has more than 131,072 discontinuities"),
    ],
)
def test_what_no_mesh_can_hold_is_refused_by_name(drift, message):
    with pytest.raises(ValueError, match=message):
        SDE(drift, constant(1), 1.0)


def test_ten_thousand_jumps_are_knots():
    problem = SDE(constant(0), lambda t, x: 1 + int(1e4 * t) % 2, 0, 1, square)
    assert len(problem.course.timing.mesh.knots) == 10_001
    assert_hits(umlmc.estimate(problem, tol=0.1, rng=1), 2.5)


TABLE = np.linspace(-3, 3, 13)


@pytest.mark.parametrize(
    ("drift", "diffusion", "rate"),
    [
        (lambda t, x: math.sin(x), lambda t, x: 2 + math.cos(x), 2),
        (lambda t, x: -x if x > 0 else -2 * x, lambda t, x: 2 + math.cos(x), 2),
        (lambda t, x: -np.sign(x), lambda t, x: 2 + math.cos(x), 1.5),
        (lambda t, x: -math.tanh(1e6 * x), lambda t, x: 2 + math.cos(x), 1.5),
        (constant(0), lambda t, x: np.interp(x, TABLE, 1 + TABLE**2), 1.5),
        (constant(0), lambda t, x: 1 + math.sqrt(x * x), 1.5),
        (constant(0), lambda t, x: 1 + (x > 0.3), 0.5),
        (constant(0), lambda t, x: 2 + math.cos(x) + (x > 100), 2),
        (lambda t, x: x * math.log(2 / x), lambda t, x: x * (0.3 + 0.1 * math.sin(x)), 2),
        (constant(0), lambda t, x: 2 + math.cos(x) + (x > 0.3 and 0.5 < t < 0.500001), None),
        (lambda t, x: 1e6 * (0 < x < 1e-6), lambda t, x: 2 + math.cos(x), None),
    ],
)
def test_the_rate_comes_from_what_paths_can_meet(drift, diffusion, rate):
    assert SDE(drift, diffusion, 0.5).known.variance_rate == rate


@pytest.mark.parametrize("scale", [1e-6, 1, -1e5])
def test_a_narrow_bump_is_measured_down_to_its_width_and_a_far_one_is_known_to_be_rare(scale):
    def known(centre, width):
        def drift(t, x):
            return scale * math.exp(-(((x / scale - centre) / width) ** 2))

        return SDE(drift, constant(scale), 0).known

    assert known(0.5, 1).rate_from <= 2 and 6 <= known(0.5, 0.01).rate_from <= 12
    events = known(4, 0.01).rare_events
    assert any(0.1 < event.chance / (2 * special.ndtr(-4)) < 10 for event in events)


@pytest.mark.parametrize(
    ("payoff", "jumps"),
    [
        (lambda x: x - 1 if x > 1 else 0, False),
        (lambda x: x * x + x / abs(x), True),
        (lambda x: 100 * (max(x - 1, 0) + x - max(x - 1.001, 0)) - 99 * x, True),
        (lambda x: np.logaddexp(0, 1e4 * x) - np.logaddexp(0, 1e4 * x - 1), True),
        (lambda x: np.logaddexp(0, 1e4 * x), False),
        (lambda x: math.sin(x) + (x > 50), False),
    ],
)
def test_a_payoff_jumps_if_its_values_do(payoff, jumps):
    assert SDE(lambda t, x: math.sin(x), constant(1), 0.5, 1, payoff).known.jumps == jumps


def test_a_fierce_drift_far_out_does_not_make_a_smooth_payoff_steep():
    def jumps(payoff):
        return SDE(lambda t, x: -(x**5), constant(1), 0.0, 1, payoff).known.jumps

    assert not any(jumps(lambda x, w=w: math.cos(w * x)) for w in range(1, 13))
    assert jumps(lambda x: spread(x, 1.2, 1e-4))


@pytest.mark.parametrize("depth", [0, 30])
def test_the_reach_holds_every_path_and_not_much_more(depth):
    (extent,) = SDE(lambda t, x: -depth * (x - 2), constant(0.5), 1).run.state.reach()
    mean, deviation = (2, 0.5 / math.sqrt(2 * depth)) if depth else (1, 0.5)
    assert 7.5 < (extent.high - mean) / deviation < 12


def test_nan_is_not_tamed_into_a_number():
    with pytest.raises(umlmc.SampleError, match="NaN"):
        umlmc.estimate(SDE(lambda t, x: math.sqrt(x) - x**3, constant(1), 0.2), tol=1e-2, rng=1)


def sabr(t, x):
    return x[1] * max(x[0], 0) ** 0.5, 0.4 * x[1]


@pytest.mark.parametrize(
    "build",
    [
        lambda: SDE(lambda t, x: (0, 0), sabr, [0.5, 0.5], 2, "call", strike=0.5),
        lambda: SDE(constant(0), lambda t, x: math.sqrt(max(x * (1 - x), 0)), 0.3, 1, square),
        lambda: SDE(lambda t, x: -x * x, lambda t, x: math.sqrt(max(2 * x + x * x, 0)), 3, 2),
    ],
    ids=["SABR", "Wright–Fisher", "few molecules"],
)
def test_a_root_that_paths_reach_gets_one_verdict_on_every_seed(build):
    problem = build()
    for seed in range(5):
        with pytest.raises(
            umlmc.SlowDecayError, match=r"diffusion has a root at x = .*biased_mlmc"
        ):
            umlmc.estimate(problem, tol=1e-3, rng=seed)


@pytest.mark.parametrize(
    "diffusion",
    [lambda t, x: math.sqrt(1 + 0.2 * x * x), lambda t, x: math.sqrt(x * x - x + 1)],
    ids=["a scaled square", "a quadratic with no root"],
)
def test_a_root_that_no_path_can_meet_leaves_the_rate_known(diffusion):
    problem = SDE(lambda t, x: -math.tanh(x), diffusion, 0.1, payoff=lambda x: x > 0)
    assert problem.known.variance_rate == 2


def test_branching_keeps_milsteins_rate_for_a_scalar_payoff_that_jumps():
    problem = SDE(lambda t, x: -x, lambda t, x: 1 + math.cos(x) / 2, 0.3, payoff=lambda x: x > 1)
    rng, logs, errors = np.random.default_rng(0), [], []
    for level in (4, 8):
        squares = problem.sample((level - 1, level), 30_000, rng).ravel() ** 2
        logs.append(math.log2(squares.mean()))
        errors.append(squares.std() / squares.mean() / math.sqrt(len(squares)) / math.log(2))
    measured, error = (logs[0] - logs[1]) / 4, math.hypot(*errors) / 4
    assert problem.known.variance_rate == 2
    assert measured + Z * error > 2 and measured - Z * error > 1.5


def test_draws_that_agree_are_doubted_unless_the_program_is_smooth():
    delta = SDE(lambda t, x: -x, constant(0.5), 1.0).gradient("x0")
    result = umlmc.estimate(delta, tol=1e-4, rng=1)
    assert not result.warnings
    assert result.mean == pytest.approx(math.exp(-1), abs=5e-4)
    beyond_reach = SDE(lambda t, x: -x, constant(0.5), 1.0, payoff=lambda x: max(x - 50, 0))
    with pytest.warns(UserWarning, match="draws agreed"):
        umlmc.estimate(beyond_reach, tol=1e-4, rng=1)


@pytest.mark.parametrize(("power", "is_doubted"), [(0.25, False), (0.5, True), (0.9, True)])
def test_a_pole_with_no_variance_is_doubted(power, is_doubted):
    problem = SDE(lambda t, x: -x, constant(1.0), 0.3, payoff=lambda x: abs(x) ** -power)
    assert any("pole" in caution for caution in problem.known.cautions) == is_doubted


def test_the_delta_of_a_root_takes_a_weight():
    """Its tangent would have a pole. Given the end z, the density's slope in x0 is z − x0."""
    problem = SDE(constant(0.0), constant(1.0), 0.3, payoff=lambda x: abs(x) ** 0.5)
    z = np.linspace(-9, 9, 200_001)
    value = np.trapezoid(np.abs(0.3 + z) ** 0.5 * z * np.exp(-z * z / 2), z) / math.sqrt(2 * np.pi)
    result = umlmc.estimate(problem.gradient("x0"), tol=1e-3, rng=1)
    assert not result.warnings
    assert_hits(result, value)


def test_a_bump_that_only_level_14_resolves_is_still_answered():
    def drift(t, x):
        return -0.5 * math.exp(-(((x - 0.7) / 0.004) ** 2))

    problem = SDE(drift, constant(1.0), 0.0)
    assert problem.known.rate_from > 12
    result = umlmc.estimate(problem, tol=1e-4, rng=1)
    assert not result.warnings
    # To first order, the bump's area times Brownian motion's mean local time there.
    local_time = 2 * (math.exp(-0.245) / math.sqrt(2 * math.pi) - 0.7 * special.ndtr(-0.7))
    assert_hits(result, -0.5 * 0.004 * math.sqrt(math.pi) * local_time)
