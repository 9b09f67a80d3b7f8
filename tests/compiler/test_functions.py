"""The compiled SDE means what the Python means, here and on workers."""

import functools
import math
import pickle
import random
import types
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cloudpickle
import numba
import numpy as np
import pytest
from helpers import assert_hits
from scipy import special

import umlmc
from umlmc import SDE
from umlmc.compiler.emit import interpreter, loops
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Python, points_around
from umlmc.compiler.symbols import Graph

TABLE = np.array([1.0, 2.0, 3.0, 4.0])
SPEED = 1.0
NAMES = [
    "sin",
    "cos",
    "tan",
    "arcsin",
    "arccos",
    "arctan",
    "sinh",
    "cosh",
    "arccosh",
    "erf",
    "rint",
]
MATRIX = np.array([[1.0, 2.0, 0.0], [0.5, -1.0, 3.0], [0.0, 0.0, 2.0]])


def one_step(drift, x0=1.0):
    """x0 + drift(0, x0)."""
    problem = drift if isinstance(drift, SDE) else SDE(drift, lambda t, x: 0 * x, x0)
    return problem.altered(uses_form=False).sample((-1, 0), 1, np.random.default_rng(0)).item()


def unrecorded(table, t):
    """A loop with no known end cannot be traced."""
    k = 0
    while k + 1 <= t:
        k += 1
    return table[k]


def filled(t, x):
    out = np.zeros(3)
    for k in range(3):
        out[k] = x[k] * k if x[k] > 0 else -t
    return out


def staircase(t, x):
    for k in range(5):
        if x[0] < k - 2:
            return k
    return 9


TRACEABLE = [
    lambda t, x: x[::-1] + x,
    lambda t, x: -(2**-1) * x**2 + abs(x) ** 0.3 + 2**x + (1 + x * x) ** -1.5 + abs(x) ** x,
    lambda t, x: MATRIX @ x + np.dot(x, MATRIX) * x.dot(x),
    lambda t, x: (
        x.mean(),
        x.max(),
        np.min(x),
        x.std(),
        np.linalg.norm(x),
        x.cumsum()[1],
        x.prod(),
    ),
    lambda t, x: np.where(x > t, np.maximum(x, 0.2), np.clip(x, -1, 0.1)),
    lambda t, x: (max(x), min(x[0], x[1], 0), int(3 * x[0]), round(x[1]), x[0] // 0.3, x[2] % 0.7),
    lambda t, x: (math.exp(x[0]), math.log(abs(x[1])), math.atan2(x[0], x[1]), math.floor(x[2])),
    lambda t, x: (0 < x[0] < 1, x[0] > 0 or x[1] > 0, not x[2] > 0, (x > 0).all(), np.any(x > 1)),
    lambda t, x: np.concatenate((np.diff(x), np.sign(x), special.ndtr(x), [t])),
    lambda t, x: ((x > 0) & ~(x > 1)) * np.sqrt(np.abs(x)),
    lambda t, x: np.array([[1, 0], [0, x[0]]]) @ x[:2],
    lambda t, x: [getattr(np, n, special.erf)(np.tanh(x[0]) + (n == "arccosh") * 2) for n in NAMES],
    filled,
    staircase,
]


@pytest.mark.parametrize("function", TRACEABLE)
def test_a_traced_function_gives_the_pythons_values_in_both_kinds_of_loop(function):
    start = np.array([0.5, -0.2, 1.0])
    python = Python("drift", function, Signature(True, (3,)), np.append(0.0, start))
    translated = python.translate(points_around(start, np.ones(3), 1.0, np.empty(0)))
    assert translated.program.is_transparent
    points = np.random.default_rng(1).normal(size=(4, 300))
    wanted = np.array([np.ravel(function(t, np.array(x))) for t, *x in points.T], dtype=float).T
    np.testing.assert_allclose(translated.evaluate(points), wanted, rtol=1e-11, atol=1e-13)

    rows = len(wanted)
    padded = SDE(lambda t, x: 0 * x, lambda t, x: 0 * x, start, payoff=lambda x: function(0.3, x))
    drawn = padded.sample((-1, 0), 1, np.random.default_rng(0)).reshape(rows)
    np.testing.assert_allclose(drawn, np.ravel(function(0.3, start)).astype(float), rtol=1e-11)


def test_the_interpreter_steps_as_the_compiled_loop_does(monkeypatch):
    def made():
        return SDE(
            lambda t, x: TABLE[int(4 * t)] * x[::-1] - x**3,
            lambda t, x: np.sqrt(1 + x * x) * t,
            [1, 2],
            payoff=lambda x: (x[1], x[0], x[0], 3.0),
            correlation=0.5,
        )

    compiled = made()
    monkeypatch.setattr(loops, "_MOST_WORK", 0)
    interpreted = made()
    slow, fast = (each.compiled.routines[0].compiled.kernel for each in (interpreted, compiled))
    assert slow is interpreter.advance is not fast
    ours, theirs = (
        p.sample((2, 3), 300, np.random.default_rng(1)) for p in (interpreted, compiled)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_a_program_that_is_too_long_is_refused(monkeypatch):
    monkeypatch.setattr("umlmc.compiler.symbols.MAX_OPERATIONS", 10)
    with pytest.raises(ValueError, match="at most 10 operations"):
        Graph().inputs("x", range(11))


def test_a_negative_integer_power_is_pythons_or_is_refused():
    n = 1
    assert one_step(lambda t, x: -(2**-n) * x) == 0.5
    with pytest.raises(ValueError, match=r"drift\(.*\) is -\d.* in Python, but -?0 compiled"):
        one_step(lambda t, x: -(2**-n) * x * TABLE[:2].sum() * unrecorded(TABLE, t))


def test_a_table_does_not_make_plus_join_tuples():
    assert one_step(lambda t, x: x[::-1] * unrecorded(TABLE, t) + x, [1.0, 3.0]) == 5
    assert one_step(lambda t, x: (x[::-1] + x) if unrecorded(TABLE, t) else x, [1.0, 3.0]) == 5


def with_default(t, x, kappa=2.0, *, theta=5.0):
    return kappa * (theta - x)


def from_table(table, t, x, scale=2.0):
    return scale * unrecorded(table, t)


class Model:
    kappa = 4.0

    def __call__(self, t, x):
        return self.kappa * math.sqrt(x)


@pytest.mark.parametrize(
    ("drift", "value"),
    [
        (with_default, 9),
        (lambda t, x, k=3: k * x, 4),
        (functools.partial(with_default, theta=2), 3),
        (functools.partial(from_table, TABLE[::-1]), 9),
        (functools.partial(from_table, TABLE, scale=5), 6),
        (Model(), 5),
        (Model().__call__, 5),
    ],
)
def test_defaults_partials_and_objects(drift, value):
    assert one_step(drift) == pytest.approx(value)


@numba.njit
def speed():
    return SPEED


@pytest.mark.parametrize("looks_up", [False, True])
def test_what_a_function_reads_is_frozen_when_the_sde_is_made(monkeypatch, looks_up):
    large, settings, problems = np.zeros(400_000)[::2], types.ModuleType("settings"), []

    def plain(t, x):
        return speed() + large[5] + settings.offset

    def untraceable(t, x):
        return speed() + unrecorded(large, t + 5) + settings.offset

    for k in (1.0, 2.0):
        monkeypatch.setitem(globals(), "SPEED", k)
        large[:], settings.offset = 10 * k, 100 * k
        problems.append(SDE(untraceable if looks_up else plain, lambda t, x: 0.0, 0.0))
    large[:], settings.offset = 0, 0
    assert [one_step(problem) for problem in problems] == [111, 222]
    assert [one_step(pickle.loads(cloudpickle.dumps(p))) for p in problems] == [111, 222]


def test_each_sde_of_a_loop_keeps_its_own_value_on_a_worker():
    problems = []
    for k in (1.0, 2.0, 3.0):
        problems.append(SDE(lambda t, x: -k * x, lambda t, x: 0.5, 1))  # noqa: B023
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for k, problem in enumerate(problems, 1):
            assert_hits(umlmc.estimate(problem, tol=2e-3, rng=k, executor=pool), math.exp(-k))


def test_a_worker_that_compiles_something_else_says_so():
    problem = SDE(lambda t, x: unrecorded(TABLE, t) * x, lambda t, x: 0.0, 1.0)
    rebuild, (python, *form) = problem.model.equation.drift.__reduce__()
    python.function.__globals__["TABLE"] = TABLE + 1
    with pytest.raises(ValueError, match=r"in Python, but .* on a worker"):
        rebuild(python, *form)


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: x + np.random.normal(),  # noqa: NPY002
        lambda x: x + (random.gauss(0, 1) if x > 100 else 0),
        lambda x: x + GENERATOR.normal(),
        lambda x, ticks=iter(range(10**9)): x + next(ticks),  # noqa: B008
    ],
)
def test_randomness_of_its_own_is_refused(payoff):
    with pytest.raises(ValueError, match="payoff draws random numbers"):
        SDE(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, payoff=payoff)


def test_a_function_that_cannot_be_compiled_is_named():
    rates = {"0": 1.0, "1": 2.0}

    def my_drift(t, x):
        return rates[f"{t:.0f}"]

    with pytest.raises(ValueError, match=r"Numba cannot compile drift \(my_drift\).*Nor can it be"):
        SDE(my_drift, lambda t, x: 1.0, 0.0)
