"""Ordinary ways to write coefficients, parameters and outputs."""

import collections
import dataclasses
import functools
import math
import pickle

import cloudpickle
import numpy as np
import pytest
from helpers import assert_hits
from scipy import linalg, stats

import umlmc
from umlmc import SDE

A = np.array([[-1.0, 0.5], [-0.3, -2.0]])


def estimate(problem, tol=2e-3):
    return umlmc.estimate(problem, tol=tol, rng=1, workers=1)


def draws(problem):
    return problem.sample((-1, 1, 2), 50, np.random.default_rng(0))


def squares(x):
    return x * x


@pytest.mark.parametrize(
    ("drift", "diffusion", "x0", "right"),
    [
        (1, 0.5, 0.0, 1.25),
        (1.0, 0.5, [0.0, 1.0], [1.25, 4.25]),
        (lambda t, x: 2 * t, lambda t, x: 0.5, [0.0, 1.0], [1.25, 4.25]),
        ([1, -1], [0.5, 2], [0.0, 1.0], [1.25, 4]),
        (0, [[1, 2, 0], [0, 1, -1]], [0.0, 1.0], [5, 3]),
        (0, [3, 4], 1.0, 26),
        (0, lambda t, x: [2.0], 1.0, 5),
    ],
)
def test_numbers_as_coefficients(drift, diffusion, x0, right):
    assert_hits(estimate(SDE(drift, diffusion, x0, payoff=squares), 0.01), right)


def test_one_value_gives_each_row_a_brownian_motion_of_its_own():
    problem = SDE(0, 2, [0, 0], payoff=lambda x: x[0] * x[1], correlation=-0.25)
    assert_hits(estimate(problem, 0.01), -1)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("rho", [0, -0.6])
def test_a_scalar_with_two_noises(rho, calculus):
    """dX = a dB + bX dW has a closed pair of equations for its moments."""
    a, b, extra = 0.5, 0.4, 0.5 * (calculus != "ito")
    c, d = extra * rho * a * b, extra * b * b  # the drift is c + d·x
    rates = [[0, 0, 0], [c, d, 0], [a * a, 2 * (c + rho * a * b), 2 * d + b * b]]
    problem = SDE(
        0, lambda t, x: (a, b * x), 1.0, 1, lambda x: (x, x * x), correlation=rho, calculus=calculus
    )
    assert_hits(estimate(problem), linalg.expm(rates).sum(axis=1)[1:])


def test_a_wall_sees_both_noises():
    problem = SDE(0, [3, 4], 0.0, math.inf, absorb=(-5, 5), on_exit=lambda t, x: t)
    assert_hits(estimate(problem, 0.01), 1)


@functools.cache
def linear():
    return SDE(
        lambda t, x, p: p["A"] @ x + p.b,
        lambda t, x, p: p["s"],
        [1.0, 2.0],
        payoff=lambda x: {"first": x[0], "all": x},
        parameters={"A": A, "b": [0, 1], "s": 0.1},
    )


def mean(a=A, b=(0, 1)):
    first, second, _ = linalg.expm(np.vstack([np.column_stack([a, b]), np.zeros(3)])) @ [1, 2, 1]
    return np.array([first, first, second])


def test_arrays_as_parameters_and_keys_as_labels():
    result = estimate(linear())
    assert_hits(result, mean())
    assert result.labels == ("first", "all[0]", "all[1]")
    assert "all[1]" in str(result)
    other = linear().replace(A=A.T.tolist(), b=np.array([2, 0]))
    assert_hits(estimate(other), mean(A.T, (2, 0)))
    assert other.name != linear().name
    np.testing.assert_array_equal(draws(pickle.loads(cloudpickle.dumps(other))), draws(other))


def test_a_gradient_in_a_matrix():
    result = estimate(linear().gradient("A"))
    steps = 1e-6 * np.eye(4).reshape(4, 2, 2)
    assert_hits(result, np.array([(mean(A + step) - mean(A - step)) / 2e-6 for step in steps]))
    assert result.labels[5] == "d/dA[0, 1] of all[1]"


def test_a_gradient_in_the_knots_and_values_of_a_table():
    """The mean is the integral of the table."""
    problem = SDE(
        lambda t, x, p: np.interp(t, p.times, p.rates),
        0.1,
        0.0,
        parameters={"times": [0.2, 0.6], "rates": [1, 3]},
    )
    assert_hits(estimate(problem), 2.2)
    assert_hits(estimate(problem.replace(times=[0.5, 0.5])), 2)
    assert_hits(estimate(problem.gradient("times", "rates")), [-1, -1, 0.4, 0.6])


def test_an_array_is_copied():
    rates = np.ones(2)
    problem = SDE(lambda t, x, p: p.rates.sum(), 1, 0.0, parameters={"rates": rates})
    rates[0] = 5
    np.testing.assert_array_equal(draws(problem.replace(x0=0.0)), draws(problem))


@dataclasses.dataclass(frozen=True)
class Drug:
    half_life: float = 1
    doses: tuple[float, ...] = (1.0, 2.0)
    repeats: int = 2
    name: str = "aspirin"
    ceiling: float = math.inf

    @functools.cached_property
    def speed(self):
        return math.log(2) / self.half_life

    def inflow(self):
        return sum(self.doses[k] for k in range(self.repeats))


def level(half_life, inflow=3):
    return inflow * half_life / math.log(2) * (1 - 0.5 ** (1 / half_life))


def dosed(drug):
    return SDE(lambda t, x, p: p.inflow() - p.speed * x, 0.1, 0.0, parameters=drug)


@pytest.mark.filterwarnings("ignore:All .* draws agreed")
def test_a_dataclass_keeps_its_methods_and_other_fields():
    drug = Drug()
    assert drug.speed == math.log(2)  # which is now cached
    problem = dosed(drug)
    assert_hits(estimate(problem), level(1))
    assert_hits(estimate(problem.replace(half_life=3, doses=(0, 1))), level(3, 1))
    slope = (level(1 + 1e-6) - level(1 - 1e-6)) / 2e-6
    assert_hits(estimate(problem.gradient("half_life", "doses")), [slope, *[level(1, 1)] * 2])
    np.testing.assert_array_equal(draws(pickle.loads(cloudpickle.dumps(problem))), draws(problem))


def test_a_field_may_be_random():
    law = stats.uniform(1, 2)
    assert_hits(estimate(dosed(Drug(law))), law.expect(level))


def test_a_named_tuple():
    given = collections.namedtuple("Given", "a b")(1, 2)
    assert_hits(estimate(SDE(lambda t, x, p: p.a + p.b, 1, 0.0, parameters=given)), 3)


@dataclasses.dataclass
class Derived:
    k: float
    horizon: float = 1.0

    def __post_init__(self):
        self.twice = 2 * self.k


def test_what_would_not_follow_a_change_forbids_it():
    problem = SDE(lambda t, x, p: p.twice * p.horizon, 1, 0.0, parameters=Derived(2.0))
    assert_hits(estimate(problem.replace(x0=1)), 5)
    for change in (lambda: problem.replace(k=1), lambda: problem.gradient("k")):
        with pytest.raises(ValueError, match=r"Derived\.twice would not follow"):
            change()
    with pytest.raises(ValueError, match="horizon cannot be changed"):
        problem.replace(horizon=2)


def test_on_exit_may_name_the_outputs():
    def on_exit(t, x):
        return {"time": t, "upper": x > 0}

    result = estimate(SDE(1, 1, 0.0, math.inf, absorb=(-1, 1), on_exit=on_exit), 0.01)
    assert_hits(result, [0.76159416, 0.88079708])
    assert result.labels == ("time", "upper")
    with pytest.raises(ValueError, match="same keys in the same order"):
        SDE(1, 1, 0.0, 1, lambda x: {"upper": 0, "time": 1}, absorb=(-1, 1), on_exit=on_exit)


def test_a_model_takes_a_dict_too():
    result = estimate(umlmc.models.gbm(payoff=lambda x: {"mean": x, "log": math.log(x)}))
    assert result.labels == ("mean", "log")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SDE("x", 1, 0.0), "drift must be a function"),
        (lambda: SDE(0, math.nan, 0.0), "diffusion must be a function"),
        (lambda: SDE([1, 2], 1, 0.0), "drift must return the shape of x0"),
        (lambda: SDE(0, [1, 2, 3], [0, 0]), "diffusion must return the shape of x0"),
        (lambda: SDE(0, 1, 0.0, parameters={"a": [1, [2]]}), "a must be a finite number"),
        (lambda: SDE(0, 1, 0.0, parameters={"a": [1, math.nan]}), "a must be a finite number"),
        (lambda: SDE(0, 1, 0.0, parameters={"a": np.ones(10**4)}), "may hold 8,192 numbers"),
        (lambda: SDE(0, 1, 0.0, parameters=Drug), "a dataclass or"),
        (lambda: linear().replace(A=1.0), r"A must keep its shape, \(2, 2\)"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
