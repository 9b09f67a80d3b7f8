"""Linear and geometric rows are drawn exactly, whatever their spelling, and near misses are not."""

import math

import cloudpickle
import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import integrate, linalg

import umlmc
from umlmc import SDE
from umlmc.method.estimators import Design
from umlmc.sampling.replication import replicate
from umlmc.sde.schemes.forms.coupled import transition
from umlmc.solvers import dependent

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def estimate(problem, tol, **options):
    return umlmc.estimate(problem, tol=tol, rng=1, workers=1, **options)


def moments(x):
    return np.concatenate([x, np.outer(x, x).ravel()])


def true_moments(a, c, b, x0, horizon, breaks=()):
    """By the equations of the mean and the covariance. `a`, `c` and `b` are functions of t."""
    n = len(x0)

    def slope(t, y):
        turned = np.array(a(t)) @ y[n:].reshape(n, n)
        noise = np.array(b(t)) @ np.array(b(t)).T
        return np.append(np.array(a(t)) @ y[:n] + c(t), turned + turned.T + noise)

    y, times = np.append(x0, np.zeros(n * n)), [0, *breaks, horizon]
    for start, end in zip(times, times[1:], strict=False):  # noqa: RUF007
        inside = start + 1e-13, end - 1e-13
        y = integrate.solve_ivp(slope, inside, y, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    return np.append(y[:n], y[n:] + np.outer(y[:n], y[:n]).ravel())


def test_a_stiff_row_takes_one_step():
    problem = SDE(lambda t, x: -1e4 * (x - 1), lambda t, x: 10.0, 0.0, payoff=lambda x: x * x)
    result = estimate(problem, 1e-4)
    assert_hits(result, 1.005)
    assert problem.known.max_level == 0
    assert "linear component drawn exactly" in result.method


def kernel(problem):
    return problem.compiled.routines[0].compiled.kernel


def test_parameters_stay_symbols():
    problem = SDE(
        lambda t, x, p: p.k * (2 - x),
        lambda t, x, p: p.s,
        -1.0,
        payoff=lambda x: x * x,
        parameters={"k": 1.0, "s": 0.5},
    )
    for k in (3.0, 0.0, -0.5):
        other = cloudpickle.loads(cloudpickle.dumps(problem)) if k == 3 else problem
        other = other.replace(k=k, s=-0.7)
        variance = 0.49 * (-math.expm1(-2 * k) / (2 * k) if k else 1)
        assert_hits(estimate(other, 1e-3), (2 - 3 * math.exp(-k)) ** 2 + variance)
        assert kernel(other) is kernel(problem)


SYSTEMS = {
    "integrated": (lambda t: [[0, 1], [0, 0]], lambda t: [0, -1], lambda t: [[0, 0], [1, 0]]),
    "turning": (lambda t: [[0, 9], [-9, -0.1]], lambda t: [1, 0], lambda t: [[0.3, 0], [-1, 1]]),
    "two rates": (lambda t: [[-20, 0], [0, 0.3]], lambda t: [0, 0], lambda t: [[3, 0], [-1, 0.2]]),
    "switching": (
        lambda t: [[-1, 2 * (t < 0.3)], [0, -2]],
        lambda t: [t > 1, 0],
        lambda t: [[0.5, 0], [1 - 2 * (t > 1), 0]],
    ),
    "varying": (lambda t: [[-t, 0], [0, -2]], lambda t: [t * t, 1], lambda t: [[t, 0], [-1, t]]),
    "varying stiffly": (
        lambda t: [[-300, 0], [0, -300]],
        lambda t: [100 * t, 0],
        lambda t: [[9 * t, 0], [-9, 9]],
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_linear_system_has_its_moments(name):
    a, c, b = SYSTEMS[name]
    drift = lambda t, x: np.array(a(t)) @ x + np.array(c(t))  # noqa: E731
    problem = SDE(drift, lambda t, x: b(t), [1.0, -0.5], 1.5, moments)
    assert (problem.known.max_level is None) == name.startswith("varying")
    assert "linear components" in problem.remarks[0]
    assert_hits(estimate(problem, 3e-3), true_moments(a, c, b, [1, -0.5], 1.5, (0.3, 1)))


def test_a_transition_keeps_a_slow_row_beside_a_fast_one():
    a = np.array([[-1e9, 0], [1, -1e-3]])
    whole, mean, variance = transition(a, np.array([0, 1.0]), np.diag([2e9, 1.0]), 2.0)
    assert whole[1, 1] == pytest.approx(math.exp(-2e-3), rel=1e-14)
    assert mean[1] == pytest.approx(-math.expm1(-2e-3) / 1e-3, rel=1e-13)
    assert variance[0, 0] == pytest.approx(1, rel=1e-13)
    turning = np.array([[0, 40.0], [-40, -1]])
    found = transition(turning, np.zeros(2), np.eye(2), 3.0)[0]
    np.testing.assert_allclose(found, linalg.expm(3 * turning), atol=1e-12)


def test_a_discount_factor_reads_a_linear_rate():
    """Vasicek's bond."""
    problem = SDE(
        lambda t, x: (-x[1] * x[0], 0.5 * (0.04 - x[1])),
        lambda t, x: (0.0, 0.1),
        [1.0, 0.02],
        5,
        lambda x: x[0],
    )
    b = -math.expm1(-2.5) / 0.5
    assert problem.remarks == ("linear component 1 and geometric component 0 drawn exactly",)
    assert_hits(estimate(problem, 1e-4), math.exp(0.02 * (b - 5) - 0.005 * b * b - 0.02 * b))


@pytest.mark.parametrize("rho", [-0.8, 0.6])
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_geometric_rows_keep_their_signs_and_their_correlation(rho, calculus):
    problem = SDE(
        lambda t, x: 0.1 * x,
        lambda t, x: (0.5 * x[0], -x[1] * 0.3),
        [2.0, -1.0],
        payoff=lambda x: x[0] * x[1],
        correlation=rho,
        calculus=calculus,
    )
    growth = 0.2 - 0.15 * rho + (0.17 if calculus == "stratonovich" else 0)
    assert problem.known.max_level == 0
    assert_hits(estimate(problem, 1e-3), -2 * math.exp(growth))


@pytest.mark.parametrize(
    ("drift", "diffusion"),
    [
        (lambda t, x: -x - 1e-9 * x**3, lambda t, x: 1.0),
        (lambda t, x: -abs(x), lambda t, x: 1.0),
        (lambda t, x: -min(x, 3.0), lambda t, x: 1.0),
        (lambda t, x: -x, lambda t, x: 1 + 1e-6 * x),
        (lambda t, x: 1 + x, lambda t, x: 0.2 * x),
        (lambda t, x: x, lambda t, x: 0.2 * abs(x) ** 0.99),
        (lambda t, x: x, lambda t, x: 0.2 * x if x < 2 else 0.21 * x),
        (lambda t, x: -t * x, lambda t, x: 1.0),
    ],
)
def test_a_near_miss_is_not_exact(drift, diffusion):
    problem = SDE(drift, diffusion, 1.0)
    assert problem.known.max_level is None
    assert not any("exactly" in remark for remark in problem.remarks)


def test_a_stiff_linear_part_beside_a_nonlinear_one():
    """It has long forgotten its start, and has the density exp(−2U/σ²)."""
    problem = SDE(
        lambda t, x: -1e3 * x + 30 * math.cos(x), lambda t, x: 30.0, 5.0, payoff=lambda x: x
    )
    x = np.linspace(-8, 8, 2001)
    density = np.exp(-2 * (500 * x * x - 30 * np.sin(x)) / 900)
    result = estimate(problem, 3e-4)
    assert "stiff linear part" in result.method
    assert_hits(result, x @ density / density.sum())
    (coarse,), (fine,) = (problem.sample((-1, n), 4000, np.random.default_rng(n)) for n in (0, 1))
    (difference,) = problem.sample((0, 1), 4000, np.random.default_rng(2))
    assert distance((fine - coarse - difference)[0], 0) < Z
    assert difference.var() < 0.1 * fine.var()


@pytest.mark.parametrize(
    ("drift", "diffusion", "x0"),
    [
        (lambda t, x: 0.0, lambda t, x: x * np.interp(x, [0.5, 2], [2, 0.3]), 1.0),
        (lambda t, x: x * (1 - x), lambda t, x: 1.5 * x, 1.0),
        (lambda t, x: (0.0, -x[1]), lambda t, x: (x[0] * math.exp(x[1]), 0.5), [1.0, 0.0]),
    ],
)
def test_a_geometric_row_stays_positive(drift, diffusion, x0):
    problem = SDE(drift, diffusion, x0, 3.0)
    for each in filter(None, (problem, problem.sharpened())):
        for level in (0, 2):
            assert each.sample((-1, level), 4096, np.random.default_rng(0)).min() > 0


def test_a_row_that_only_looks_geometric_may_cross_zero():
    problem = SDE(lambda t, x: x * (-2 / (x + 1e-3 * x**3)), lambda t, x: 0.1 * x, 1.0)
    assert problem.sample((-1, 0), 64, np.random.default_rng(0)).mean() < 0


def test_what_asks_for_levels_still_works_on_an_exact_problem():
    problem = SDE(lambda t, x: -x, lambda t, x: 0.5, 1.0, payoff=lambda x: x * x)
    value, rng = 0.2434183728, np.random.default_rng(0)
    levels = umlmc.LevelDistribution((0.6,), 0.4, 1.5)
    for options in ({"first_level": 3}, {"tail_exponent": 1.5}, {"estimator": "coupled-sum"}):
        with pytest.raises(ValueError, match="would have no effect"):
            estimate(problem, 2e-3, **options)
    with pytest.raises(ValueError, match="depth=4 would have no effect"):
        umlmc.diagnose(problem, depth=4)
    for options in ({"distribution": levels}, {"estimator": "single", "scheme": "iid"}):
        assert_hits(estimate(problem, 2e-3, **options), value)
    assert umlmc.diagnose(problem, rng=1, workers=1).attainable
    assert abs(umlmc.biased_mlmc(problem, tol=2e-3, rng=1, workers=1).mean - value) < Z * 2e-3
    designs = [Design(name, levels, 50) for name in ("single", "independent-sum", "coupled-sum")]
    assert distance(replicate(problem, designs, 200, rng=1).estimates.T, value) < Z
    for run in (dependent.stopped, dependent.conditional):
        assert distance(run(problem, levels, 20, 300, rng), value) < Z
    start = Design("single", umlmc.LevelDistribution((0.6, 0.2), 0.2, 1.5), 100)
    assert distance(dependent.refined(problem, start, 30, rng).estimates, value) < Z
