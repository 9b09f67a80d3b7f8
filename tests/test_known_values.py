"""Each problem of the gauntlet, once; and SDEs made from known ones by a change of variables."""

import math
import warnings

import numpy as np
import pytest
from helpers import Z, assert_hits
from hypothesis import given
from hypothesis import strategies as st
from known import CASES, OU_MEAN, OU_SD

import umlmc


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.ordinary])
def test_an_ordinary_problem_is_answered_with_no_warning(name):
    case = CASES[name]
    result = umlmc.estimate(case.build(), tol=2 * case.tol, rng=1)
    assert np.all(abs(result.mean - case.value) <= Z * np.hypot(result.standard_error, case.doubt))
    assert np.all(result.standard_error < 5 * case.tol) and not result.warnings


@pytest.mark.parametrize(
    ("name", "cause", "useless"),
    [
        ("Euler", "higher order", "first_level"),
        ("absorbed CEV", "root at x = 0", "randomness"),
    ],
)
def test_slow_decay_is_refused_for_its_cause(name, cause, useless):
    with pytest.raises(umlmc.SlowDecayError, match=cause) as caught:
        umlmc.estimate(CASES[name].build(), tol=CASES[name].tol, rng=2)
    assert useless not in str(caught.value)


powers = st.integers(-8, 8).map(lambda k: 1.3 * 10.0**k)
offsets = st.sampled_from([0.0, 1.0, -7e3, 1e6, -1e8])


def quietly(problem, tol):
    with warnings.catch_warnings(action="error"):
        return umlmc.estimate(problem, tol=tol, rng=3)


@given(scale=powers, offset=offsets, time=powers)
def test_an_ou_process_in_any_units(scale, offset, time):
    shift, noise = offset * scale, 0.5 * scale / math.sqrt(time)
    problem = umlmc.SDE(
        lambda t, x: (shift - x) / time,
        lambda t, x: noise,
        shift + scale,
        time,
        lambda x: (x - shift) ** 2,
    )
    assert_hits(quietly(problem, 2e-3 * scale**2), scale**2 * (OU_MEAN**2 + OU_SD**2))


@given(scale=powers, offset=offsets)
def test_exact_levels_are_exact_in_a_sampler_at_any_offset(scale, offset):
    def sample(levels, size, rng):
        dw = scale * rng.standard_normal((size, 2 ** levels[-1])) / 2 ** (levels[-1] / 2)
        steps = (dw.reshape(size, 2**level, -1).sum(axis=2) for level in levels)
        ends = [np.cumsum(np.insert(s, 0, offset * scale, axis=1), axis=1)[:, -1] for s in steps]
        return np.maximum(np.transpose(ends) - offset * scale, 0)

    assert_hits(
        quietly(umlmc.Approximations(sample, lambda n: 2**n), 0.02 * scale), 0.39894228 * scale
    )


@given(power=st.floats(0.3, 2), bend=st.floats(0, 3))
def test_a_power_of_gbm_on_a_bent_clock(power, bend):
    """Y = X^power, where X is a driftless gBM whose variance grows as t + bend·t²."""

    def rate(t):
        return 0.04 * (1 + 2 * bend * t)

    problem = umlmc.SDE(
        lambda t, y: 0.5 * power * (power - 1) * rate(t) * y,
        lambda t, y: power * math.sqrt(rate(t)) * y,
        1.0,
        payoff=lambda y: max(abs(y) ** (1 / power) - 1, 0),
    )
    assert_hits(quietly(problem, 1e-3), math.erf(0.1 * math.sqrt((1 + bend) / 2)))
