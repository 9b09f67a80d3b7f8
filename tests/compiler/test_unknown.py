"""The gamma function has a rule, and a ufunc that has none hides nothing but itself."""

import math
import pickle

import numpy as np
import pytest
from helpers import assert_hits
from recording import assert_recorded, in_python, interpreted, translated
from scipy import special

import umlmc
from umlmc.compiler.facts.lines import Lines, first_cells
from umlmc.compiler.facts.profiles import profile
from umlmc.compiler.operations import Flaw

POINTS = np.random.default_rng(0).normal(size=(2, 37)) * [[1], [3]]


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x: (math.gamma(x), math.lgamma(x), math.gamma(40 + x), math.gamma(t * t)),
        lambda t, x: (special.gamma(x), special.gammaln(x), special.digamma(x)),
        lambda t, x: (math.factorial(int(abs(2 * x))), math.comb(int(abs(9 * x)), int(abs(4 * t)))),
        lambda t, x: (math.dist((t, x), (1, 2)), math.isclose(x, t, rel_tol=0.5, abs_tol=0.1)),
    ],
)
def test_it_has_a_rule(function):
    assert assert_recorded(function, 0.5, POINTS, rtol=1e-12).is_transparent


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x: t * special.j0(x) + special.jv(2, np.array([t, x])),
        lambda t, x: special.gammainc(2.5, x) if x > 0 else np.logaddexp2(t, x),
        lambda t, x: special.hyp2f1(1, 2, 3.5, -x * x) + special.j0(2.0),
    ],
)
def test_a_ufunc_with_no_rule_is_one_node(function):
    assert_recorded(function, 0.5, POINTS)
    program = pickle.loads(pickle.dumps(translated(function, 0.5))).program
    assert not program.is_transparent
    np.testing.assert_allclose(interpreted(program, POINTS), in_python(function, (), POINTS))


def test_edges_are_found_beside_it_and_behind_it():
    def function(t, x):
        return (0.3 < x < 0.3 + 1e-9) * np.exp(special.j0(x)) + (special.j0(x) > 0.9)

    along_x = Lines(np.zeros((2, 1)), np.array([[0.0], [1.0]]))
    cells = first_cells([np.linspace(0, 1, 9)], 2.0**-50)
    found = profile(translated(function, 0.5).program, along_x, cells, 1000)
    jumps = found.place[found.breaks[found.flaws == Flaw.JUMP]]
    np.testing.assert_allclose(jumps[:2], [0.3, 0.3 + 1e-9], rtol=1e-13)
    assert special.j0(jumps[2:]) == pytest.approx([0.9])
    assert not (found.is_certain or found.survey.is_hurried)


@pytest.mark.parametrize("one", [lambda y: math.gamma(1 + y), special.j0])
def test_a_pulse_in_the_drift_is_not_hidden(one):
    problem = umlmc.SDE(lambda t, x: 1e6 * (0.3 < t < 0.300001) * one(1e-300 * x * x), 1.0, 0.0)
    assert_hits(umlmc.estimate(problem, tol=0.01, rng=1, workers=1), 1.0)
