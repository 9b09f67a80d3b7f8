"""Users' SDEs: scalar, systems, vector payoffs, and functions that cannot be used."""

import math

import numpy as np
import pytest
from helpers import assert_hits
from scipy import special

import umlmc
from umlmc import SDE, models
from umlmc.study.analysis.references import exact_value


def test_time_dependent_drift_matches_the_built_in_kernel():
    own = SDE(lambda t, x: t * t * x, lambda t, x: 0.1 * x, 1.0).altered(uses_form=False)
    ours, built_in = (
        problem.sample((-1, 0, 2, 5), 300, np.random.default_rng(1))
        for problem in (own, models.modified_gbm())
    )
    np.testing.assert_allclose(ours, built_in, atol=1e-11)


def test_a_nonlinear_diffusion_needs_no_derivative():
    """X = sinh(B + asinh 1), so E X₁ = √e."""
    problem = SDE(lambda t, x: x / 2, lambda t, x: math.sqrt(1 + x * x), 1.0)
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=2), math.exp(0.5))
    assert umlmc.diagnose(problem, rng=2).beta > 1.7


def test_correlated_system_with_a_vector_payoff():
    """Margrabe's exchange option, and E X¹X²."""
    problem = SDE(
        drift=lambda t, x: (0.0, 0.0),
        diffusion=lambda t, x: (0.2 * x[0], 0.3 * x[1]),
        x0=[1, 1],
        correlation=0.6,
        payoff=lambda x: (max(x[0] - x[1], 0), x[0] * x[1]),
    )
    spread = math.sqrt(0.2**2 + 0.3**2 - 2 * 0.6 * 0.2 * 0.3)
    result = umlmc.estimate(problem, tol=1e-4, rng=3)
    assert_hits(result, np.array([2 * special.ndtr(spread / 2) - 1, math.exp(0.036)]))


def test_heston_written_by_hand_keeps_its_rate_without_levy_areas():
    def diffusion(t, x):
        root = math.sqrt(max(x[1], 0))
        return (root * x[0], 0.25 * root)

    def drift(t, x):
        return (0.05 * x[0], 5 * (0.04 - x[1]))

    problem = SDE(drift, diffusion, [1, 0.04], 1, "call", strike=1, rate=0.05, correlation=-0.5)
    assert_hits(umlmc.estimate(problem, tol=2e-4, rng=4), exact_value("heston", {}))


def test_matrix_diffusion_and_array_arithmetic():
    """Clark and Cameron's SDE, where the Lévy area is all that matters: E (X²)² = 1/2."""
    problem = SDE(
        drift=lambda t, x: 0 * x,
        diffusion=lambda t, x: np.array([[1.0, 0.0], [0.0, x[0]]]),
        x0=np.zeros(2),
        payoff=lambda x: x[1] ** 2,
    )
    assert_hits(umlmc.estimate(problem, tol=5e-3, rng=5), 0.5)


def stiff(rate):
    """Its noise is not additive, so no form applies. E X² settles at 1/(2·rate − 1)."""
    return SDE(lambda t, x: -rate * x, lambda t, x: math.hypot(1, x), 1.0, payoff=lambda x: x * x)


def test_stiff_coarse_levels_are_skipped():
    problem = stiff(200)
    result = umlmc.estimate(problem, tol=1e-4, rng=6)
    assert result.levels[0].level >= 7
    assert_hits(result, 1 / 399)


def test_levels_that_overflow_are_skipped_and_reported():
    problem = stiff(3000)
    with pytest.warns(UserWarning, match="blow up"):
        result = umlmc.estimate(problem, tol=3e-5, rng=7)
    assert_hits(result, 1 / 5999)


def test_meshes_that_leave_the_domain_are_skipped_by_every_solver():
    def drift(t, x):
        return 0.4 * x * math.log(750 / x)

    problem = SDE(drift, lambda t, x: 0.3 * x, 35.0, 20.0, lambda x: math.log(x))
    level, keep = math.log(750) - 0.3**2 / 0.8, math.exp(-8)
    exact = level + keep * (math.log(35) - level)
    for seed in range(5):
        assert_hits(umlmc.estimate(problem, tol=1e-3, rng=seed), exact)
    assert umlmc.biased_mlmc(problem, tol=5e-3, rng=1).mean == pytest.approx(exact, abs=0.025)
    assert umlmc.diagnose(problem, rng=1).attainable
    with pytest.raises(umlmc.SampleError, match="larger first_level"):
        umlmc.estimate(problem, tol=1e-3, first_level=1, rng=1)


def test_nan_is_not_hidden_by_the_payoff():
    problem = SDE(lambda t, x: -1, lambda t, x: math.sqrt(x), 0.1, payoff=lambda x: max(0.0, x))
    with pytest.raises(umlmc.SampleError, match=r"level \d+ gave NaN"):
        umlmc.estimate(problem, tol=1e-3, rng=8)


@pytest.mark.parametrize(
    ("drift", "diffusion", "x0"),
    [
        (lambda t, x: -(x**3), lambda t, x: x, 1e3),
        (lambda t, x: -math.sinh(x), lambda t, x: 30.0, 0.0),
        (lambda t, x: 5 * x * (1 - abs(x)), lambda t, x: 3 * abs(x) ** 1.5, 2.0),
        (lambda t, x: (x[1], 5 * (1 - x[0] ** 2) * x[1] - x[0]), lambda t, x: (0, 2), [2, 0]),
    ],
)
def test_no_level_of_a_superlinear_drift_blows_up(drift, diffusion, x0):
    problem, rng = SDE(drift, diffusion, x0, 3), np.random.default_rng(1)
    for level in range(10):
        assert np.abs(problem.sample((-1, level), 2000, rng)).max() < 1e6


def test_stratonovich_noise_keeps_a_system_on_its_circle():
    """X = (cos B, sin B). Read as Itô's, the same equation has a constant mean."""
    equation = (lambda t, x: (0, 0), lambda t, x: ((-x[1],), (x[0],)), [1, 0])
    for calculus, value in (("Stratonovich", math.exp(-0.5)), ("itô", 1)):
        assert_hits(umlmc.estimate(SDE(*equation, calculus=calculus), tol=2e-3, rng=1), value)


def test_stratonovich_with_correlated_noise():
    """The second row is ∫B¹∘dB², whose mean is half their correlation."""
    problem = SDE(
        lambda t, x: (0, 0),
        lambda t, x: (1, x[0]),
        [0, 0],
        1,
        lambda x: x[1],
        correlation=0.6,
        calculus="stratonovich",
    )
    assert_hits(umlmc.estimate(problem, tol=5e-3, rng=2), 0.3)


@pytest.mark.parametrize("form", ["rows", "matrix", "constant"])
def test_64_rows(form):
    """The mean of the first row times the last is known in each case."""
    index = np.arange(64)
    correlation = 0.99 ** np.abs(index[:, None] - index)
    root, shared = 0.3 * np.linalg.cholesky(correlation), 0.09 * correlation[0, -1]
    diffusion, given, value = {
        "rows": (lambda t, x: 0.3 * x, correlation, math.exp(shared - 1)),
        "matrix": (lambda t, x: x[:, None] * root, None, math.exp(shared - 1)),
        "constant": (lambda t, x: root, None, math.exp(-1) + shared * (1 - math.exp(-1))),
    }[form]
    problem = SDE(
        lambda t, x: -x / 2, diffusion, np.ones(64), 1, lambda x: x[0] * x[-1], correlation=given
    )
    result = umlmc.estimate(problem, tol=2e-3, rng=3)
    assert_hits(result, value)
    assert abs(result.mean - math.exp(-1)) > 5 * result.standard_error


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"drift": lambda x: x}, r"drift\(t, x\)"),
        ({"drift": "x"}, "drift"),
        ({"diffusion": lambda t, x: (1, 2, 3)}, "diffusion"),
        ({"payoff": lambda x: None}, "payoff"),
        ({"correlation": 1.5}, "correlation"),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, "correlation"),
        ({"x0": [1.0] * 1025}, "x0"),
        ({"horizon": -1}, "horizon"),
        ({"calculus": "other"}, "calculus"),
        ({"parameters": {"x0": 1}}, "x0 is an argument"),
        ({"parameters": {"a b": 1}}, "p.a b"),
        ({"parameters": {"a": "one"}}, "a must be a finite"),
    ],
)
def test_bad_arguments_are_named(changes, name):
    given = {"drift": lambda t, x: x, "diffusion": lambda t, x: x, "x0": [1.0, 2.0]}
    with pytest.raises(ValueError, match=name):
        SDE(**given | changes)


def test_an_index_out_of_range_is_an_error():
    table = np.full(4, 0.2)
    with pytest.raises(ValueError, match=r"diffusion fails before the horizon"):
        SDE(lambda t, x: 0.0, lambda t, x: table[int(4 * t)], 1.0, horizon=2)
    problem = SDE(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, payoff=lambda x: table[int(x * x)])
    with pytest.raises(IndexError):
        umlmc.estimate(problem, tol=1e-3, rng=10)


def test_resume_notices_another_strike():
    first, second = (
        SDE(lambda t, x: 0.0, lambda t, x: 0.2 * x, 1, payoff="call", strike=k) for k in (1, 1.004)
    )
    with pytest.raises(ValueError, match=r"strike=1\.0\).*strike=1\.004"):
        umlmc.estimate(second, tol=1e-4, resume=umlmc.estimate(first, tol=1e-3, rng=11))


def test_a_lattice_of_200_components():
    """Each mode of the discrete heat equation is an Ornstein–Uhlenbeck process."""
    size = 200
    rates = 2 - 2 * np.cos(2 * np.pi * np.arange(size) / size) + 1
    exact = 0.09 * math.exp(-2) + 0.64 * np.mean(-np.expm1(-2 * rates) / (2 * rates))
    lattice = SDE(
        lambda t, x: np.roll(x, 1) - 3 * x + np.roll(x, -1),
        0.8,
        [0.3] * size,
        payoff=lambda x: np.mean(x * x),
    )
    for problem in (lattice, lattice.altered(uses_form=False)):
        assert_hits(umlmc.estimate(problem, tol=3e-4, rng=1, workers=1), exact)


def test_a_system_beyond_the_limit_is_pointed_to_a_sampler():
    with pytest.raises(ValueError, match=r"at most 1,024 components.*sampler of your own"):
        SDE(0.0, 1.0, np.zeros(1025))
    with pytest.raises(ValueError, match="only the diagonal"):
        SDE(0.0, np.eye(300), np.zeros(300))
