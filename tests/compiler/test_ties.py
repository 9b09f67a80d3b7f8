"""At whole numbers and round decimals, a discontinuous operation falls on Python's side."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_hits
from recording import in_a_loop, interpreted, translated, unchecked
from scipy import interpolate as si
from scipy import special, stats

import umlmc
from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.facts.tangents import tangent
from umlmc.compiler.functions import Python
from umlmc.compiler.intervals import Interval
from umlmc.compiler.symbols import ROUNDED, Graph

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
KNOTS, VALUES = np.array([0.0, 0.3, 1.0, 7.0, 12.0]), np.array([0.1, 0.7, 0.3, 1.1, 0.2])
SCOPE = {"np": np, "math": math, "special": special, "si": si, "K": KNOTS, "V": VALUES}
ROUND = np.concatenate(
    [np.arange(-3.0, 33), np.arange(1, 31) / 10, [0.01, 0.35, 1.005, 2.675, 64, 243, 1e3, 123456]]
)
# Each {} is filled by arithmetic. A function follows that, since it is exact at round numbers.
ARITHMETIC = [
    *("(0.1 * {} - 1)", "({} * 0.3 + {})", "({} - 0.7 * {})", "({} * {} + 0.01)", "({} / 10)"),
    *("(100 * {})", "({} + {})", "max({}, 0.2)", "abs({})", "({} % 0.3)", "({} // 0.1)"),
    *("round({}, 2)", "round(np.float64({}), 2)", "np.round({}, 1)", "round({}, -1)"),
    *("np.sum({} * np.linspace(0.1, 2, 21))", "np.mean({} + np.arange(150) / 10)"),
    *("np.outer(K, np.arange(9) + {}).sum(axis=0)[3]", "np.outer(K, np.arange(9) + {}).sum(1)[1]"),
    *("math.fsum([0.1 * {}] * 7 + [0.3])", "np.quantile([{}, 0.7, 0.1], 0.3)", "np.std(K * {})"),
    *("np.interp({}, K, V)", "np.interp({}, K, [0.1, t, 0.3, 0.7, t])"),
]
FUNCTIONS = [
    *(f"{base} ** x" for base in ("2", "10", "1.05", "0.5", "np.float64(10)", "abs(t)")),
    *(f"abs(x) ** {power}" for power in ("3", "-2", "1.5", "(1 / 3)", "0.25", "20")),
    *(
        f"math.{name}(x)"
        for name in ["exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "cbrt", "sin", "tanh"]
    ),
    *(
        f"np.{name}(x)"
        for name in ["exp", "exp2", "log", "log2", "log10", "cbrt", "sqrt", "arctan", "sinh"]
    ),
    *("math.log(x, 3)", "math.log(x, 10)", "np.log(x) / np.log(2)", "math.pow(10, x)"),
    *("np.power(10.0, x)", "(np.array([x, t]) ** 3)[0]", "np.hypot(x, 0.4)", "special.expit(x)"),
    *("math.exp(-0.1 * x)", "np.logaddexp(x, 1.0)", "special.ndtr(x)", "math.atan2(x, 1)"),
]
NESTED = [
    *("math.floor(math.exp(math.log(x)))", "math.cos(2 * math.pi * x) >= 1"),
    *("math.sin(math.pi * x / 6) >= 0.5", "math.tan(math.pi * x / 4) >= 1", "int(x ** 1.5)"),
    *("V[int(math.log10(x))]", "np.searchsorted(K, 0.1 * x - 0.7)", "np.sign(0.1 * x - 1)"),
    *("1.05**x >= 1.05**3", "math.ceil(2 ** (x % 40 / 3))", "1.0 if 0.1 * x - 0.3 else 2.0"),
    *("math.copysign(1, -x * t)", "np.sqrt(1 - 0.1 * x) >= 0", "np.heaviside(1 - 0.1 * x, 0.5)"),
]


def in_python(function, points):
    """On Python's floats. It is NaN where they raise an error."""
    values = []
    for t, x in points.T.tolist():
        try:
            values.append(float(function(t, x)))
        except (ArithmeticError, ValueError, IndexError, TypeError):
            values.append(math.nan)
    return np.array(values)


def each_way(program, points):
    return [evaluator(program)(points), in_a_loop(program, points), interpreted(program, points)]


def assert_ties(source, x=ROUND, scope=SCOPE):
    """Its value is compared with the one that Python gives, which comes in as a third input."""
    points = np.array([np.resize([0.1, 3.0, 0.7], len(x)), x])
    wanted = in_python(eval(f"lambda t, x: {source}", scope), points)
    inner = eval(f"lambda t, x: {source}", scope)
    program = unchecked(lambda t, x: inner(t, float(x[0])) == x[1], [0.5, 0.0])
    points = np.vstack([points, wanted])[:, np.isfinite(wanted)]
    assert points.size
    for (is_equal,) in each_way(program, points):
        assert is_equal.all(), (source, points[:, is_equal == 0].T)


@pytest.mark.parametrize("source", FUNCTIONS + NESTED + [a.replace("{}", "x") for a in ARITHMETIC])
def test_each_rule_is_exact(source):
    assert_ties(source)


@pytest.mark.parametrize("base", [3, 10, 1.05, 0.9])
def test_the_powers_of_any_base_have_pythons_logarithms(base):
    powers = np.array([base**k for k in range(-20, 40)], dtype=float)
    assert_ties(f"math.log(x, {base})", powers)
    assert_ties(f"np.log2(x) / np.log2({base})", powers)


def test_large_and_small_powers_of_ten():
    powers = np.array([10.0**k for k in range(-22, 23)])
    assert_ties("math.log10(x)", powers)
    assert_ties("10**x", np.log10(powers))


def written(rng, depth):
    if not depth:
        return rng.choice(["x", "x", "t"])
    template = rng.choice(ARITHMETIC[:15])
    return template.format(*(written(rng, depth - 1) for _ in range(template.count("{}"))))


@pytest.mark.parametrize("seed", range(30))
def test_random_expressions_are_exact(seed):
    rng = np.random.default_rng(seed)
    outer = rng.choice(ARITHMETIC[:15]).replace("{}", f"({rng.choice(FUNCTIONS)})", 1)
    source = outer.replace("{}", written(rng, 2)) + f" - {written(rng, 3)}"
    assert_ties(source, ROUND[ROUND < 12])  # so that a power has no more digits than a float


def test_on_a_processor_that_fuses_nothing():
    code = "import test_ties; test_ties.assert_ties('round(0.1 * 1.05**(x % 9), 2) + np.log10(x)')"
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    path = {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
    subprocess.run([sys.executable, "-c", code], env=os.environ | generic | path, check=True)


@pytest.mark.parametrize(
    "made",
    [
        "si.interp1d(K, V)",
        "si.interp1d(K, V, 'zero')",
        "si.interp1d([0, 0.3, 7, 12, 12], V)",
        "si.interp1d([0, 0.3, 0.3, 12, 12], V, fill_value='extrapolate')",
        "si.CubicSpline(K, V)",
        "si.PchipInterpolator(K, V)",
        "si.PPoly([V], [0, 0, 1, 7, 12, 12])",
        "si.make_interp_spline(K, V, k=0)",
        "si.make_interp_spline(K, V, bc_type='natural')",
        "lambda x, f=si.RegularGridInterpolator((K, K), np.outer(V, V)): f((x, 12.0))",
    ],
)
def test_a_table_is_exact_at_its_knots(made):
    at = KNOTS if "[0, 0.3" not in made else np.array([0, 0.3, 12])
    assert_ties("f(x)", at, {"f": eval(made, SCOPE), "np": np})


def test_steps_go_on_beyond_their_last_knot():
    steps = si.make_interp_spline([0, 10, 20, 30], [1, 2, 3, 10], k=0)
    found = in_a_loop(unchecked(lambda t, x: steps(x), 1.0), np.array([[0, 0, 0], [29, 30, 35.0]]))
    assert found.tolist() == [steps([29, 30, 35]).tolist()]


def test_an_entry_of_an_array_is_rounded_by_numpys_rule():
    def function(t, x):
        return [round(t, 2), round(x[0], 2), round(-x[0] * 1.0, 2), round(float(x[0]), 2)]

    found = in_a_loop(unchecked(function, [0.0]), np.full((2, 1), 2.675))
    assert found.ravel().tolist() == function(2.675, np.array([2.675])) == [2.67, 2.68, -2.68, 2.67]


def test_smooth_arithmetic_stays_fused_and_calls_no_routine():
    def function(t, x):
        return (0.1 * x + 2**x + np.log10(x) + np.interp(x, K, V)) * (0.3 * t - 1 > 0)

    K, V = KNOTS, VALUES
    nodes = unchecked(function, 1.0).nodes
    assert [node.label for node in nodes].count(ROUNDED) == 1
    assert not {"routine", "either"} & {node.operation for node in nodes}


def test_bounds_and_tangents_follow_the_routine():
    program = unchecked(lambda t, x: math.log10(x) % 5, 2.0)
    x = np.array([10.0, 1000.0, 1234.5678912345])
    low, high = bounds(program, [Interval(x, x)] * 2)[program.outputs[0]]
    assert low.tolist() == high.tolist() == evaluator(program)(np.array([x, x]))[0].tolist()
    assert low[1] == 3
    graph = Graph()
    slope = graph.program(tangent(program.replay, graph.inputs("x", range(2)), [0.0, 1.0]))
    np.testing.assert_allclose(evaluator(slope)(np.array([x, x]))[0], 1 / (x * math.log(10)))


def test_a_function_that_numba_compiles_fuses_nothing():
    def steps(t, x):
        count = 0.0
        while 0.1 * (x - count) - 1 > 0:
            count += 1
        return count

    assert translated(steps, 0.0).evaluate(np.array([[0, 0], [10, 12.0]])).tolist() == [[0, 2]]


def test_hypot_does_not_overflow():
    points = np.array([[1, 1e-200, 0, np.inf], [1e200, 1e-200, 0, np.nan]])
    for found in each_way(unchecked(lambda t, x: math.hypot(t, x), 1.0), points):
        np.testing.assert_allclose(found[0], np.hypot(*points), rtol=1e-15)


@pytest.mark.parametrize(
    ("jumps", "payoff", "chance"),
    [
        (umlmc.Jumps(3, 1), lambda n: 2**n >= 8, stats.poisson(3).sf(2)),
        (umlmc.Jumps(2, 1), lambda n: math.log10(800 + 100 * n) >= 3, stats.poisson(2).sf(1)),
        (umlmc.Jumps(10, 1), lambda n: 0.1 * n - 1 > 0, stats.poisson(10).sf(10)),
        # Three jumps of 0.1·7 come to 2.1 in Python, and ten of 0.1 to less than 1.
        (umlmc.Jumps(3, 7, lambda t, x, z: 0.1 * z), lambda x: x == 2.1, stats.poisson(3).pmf(3)),
        (umlmc.Jumps(10, 0.1), lambda x: x >= 1, stats.poisson(10).sf(10)),
        (umlmc.Jumps(3, 3, lambda t, x, z: 10**z), lambda x: x >= 3000, stats.poisson(3).sf(2)),
    ],
)
def test_what_jumps_add_up(jumps, payoff, chance):
    problem = umlmc.SDE(0.0, 0.0, 0.0, jumps=jumps, payoff=payoff)
    assert_hits(umlmc.estimate(problem, tol=0.005, rng=1, workers=1), chance)


def test_a_value_that_its_caller_compares():
    signature, points = Signature(False, ()), np.array([[1.0, 3.0]])
    python = Python("boundary", lambda x: 8 - 2**x, signature, np.ones(1), is_compared=True)
    assert in_a_loop(python.translate(points).program, points).tolist() == [[6, 0]]
