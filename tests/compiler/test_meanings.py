"""Ordinary ways to write a function, and what they mean where Python and NumPy disagree."""

import dataclasses
import math
import pickle
import random  # noqa: F401
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numba
import numpy as np
import pytest
from helpers import assert_hits
from numba.extending import overload
from numpy import exp
from recording import assert_recorded, in_a_loop, in_python, translated

import umlmc
from umlmc import SDE
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Python, points_around
from umlmc.compiler.holders import entries

START = [0.5, 0.2, 1.0]
POINTS = np.random.default_rng(0).normal(size=(4, 37))
WEIGHTS = np.array([0.2, 0.3, 0.5])
SETTINGS = types.SimpleNamespace(random=0.25, rng=2.0)
rng = np.random.default_rng(0)
HELPERS = {"bend": lambda y: math.tanh(y), "all": [math.sin, np.cos]}


class Model:
    def __init__(self):
        self.speed, self.inner = 2.0, types.SimpleNamespace(bend=math.atan)

    @property
    def pull(self):
        return lambda y: math.exp(-y) * self.speed

    @staticmethod
    def level(t):
        return math.cos(t)

    def force(self, y):
        return math.sin(y) * self.speed

    def drift(self, t, x):
        return self.force(x[0]) + self.level(t) + self.inner.bend(x[1]) + self.pull(x[2])


def guarded(t, x):
    try:
        root = math.sqrt(x[0]) + math.log(x[1], 2)
    except ValueError:
        root = -1.0
    finally:
        t = t + 1
    return root * t


def guarded_by_anything(t, x):
    try:
        return math.pow(x[0], 0.5) if x[1] > 0 else 1 / x[2]
    except:  # noqa: E722
        return 7.0


def in_place(t, x):
    y, z = np.zeros_like(WEIGHTS), np.zeros(3, float)
    y += x
    y[y < 0] = t
    z[np.array([1.0, 2.0, 3.0]) > 1] = x[0]
    y.sort()
    return y + z + np.zeros_like(x, dtype=float)


def note(t, x):
    """Without pruning, it would have too many branches."""
    paid, due = 0.0, 0.0
    for s in 100 + 20 * np.concatenate([x, -x[::-1] + t]):
        due += 0.04
        if s >= 80:
            paid, due = paid + due, 0.0
        if s >= 100:
            return paid + 1
    return paid + (s / 100 if s < 60 else 1)


RECORDED = [
    Model().drift,
    guarded,
    guarded_by_anything,
    in_place,
    note,
    lambda t, x: SETTINGS.random * SETTINGS.rng * x,
    lambda t, x: HELPERS["bend"](x[0]) + sum(f(x[1]) for f in HELPERS["all"]),
    lambda t, x: (math.log(abs(x[0]), 2), math.log(3, 2 + t * t), math.hypot(*x), math.fsum(x)),
    lambda t, x: (np.std(x), x.var(), x.std(ddof=1), np.average(x, weights=WEIGHTS), np.ptp(x)),
    lambda t, x: (x[-1] - x.min(initial=0.1), x.max(initial=5), x.sum(where=x > t)),
    lambda t, x: exp([x[0], 1.0]) + np.maximum([x[0], x[1]], 0) + np.linalg.norm([t, x[0]]),
    lambda t, x: np.exp(WEIGHTS.dot(x)) + np.exp(np.eye(3).dot(x)) + np.sum([x, x], axis=0),
    lambda t, x: np.concatenate(([t], x, [x[0], 1])) + np.hstack([x, t, 1, 2]),
    lambda t, x: np.linalg.cholesky(np.array([[1, 0.5], [0.5, 1]])) @ x[:2],
    lambda t, x: np.linalg.solve(np.diag(WEIGHTS), x) + np.cross(x, WEIGHTS) + np.roll(x, 1),
    lambda t, x: (
        np.einsum("i,j->ij", x, x) + np.outer(x, WEIGHTS) + np.diag(x) + np.tile(x, (3, 1))
    ),
    lambda t, x: (np.trapezoid(x, dx=0.1), np.percentile(x, 30), np.sinc(t), x[np.argmax(x)]),
    lambda t, x: (x[0].clip(0, 1), np.where(t > 0, 1, x[0]).sum(), np.isscalar(t), np.ndim(t)),
    lambda t, x: t if isinstance(t, (int, float)) else 0.0,
    lambda t, x: np.diff(x > 0).sum() + np.frompyfunc(lambda y: y * y, 1, 1)(x).sum(),
    lambda t, x: (sorted(x)[1], max(x, key=abs), round(t, 1), divmod(t, 0.3)[1]),
]


@pytest.mark.parametrize("function", RECORDED)
def test_it_is_recorded(function):
    program = translated(function, START).program
    assert program.is_transparent
    wanted = in_python(function, (3,), POINTS)
    np.testing.assert_allclose(in_a_loop(program, POINTS), wanted, rtol=1e-11, atol=1e-13)


def test_nan_takes_the_branches_that_it_takes_in_python():
    def function(t, x):
        if x >= 1:
            return 1.0
        return 2.0 if x < 2 else 3.0

    assert_recorded(function, 0.0, np.array([[0, 0, 0], [0, 1, np.nan]]))


def test_an_except_does_not_hide_what_cannot_be_recorded():
    def function(t, x):
        try:
            return math.ldexp(x - 100, 3) if x > 100 else 0.0  # where no point is tried
        except Exception:
            return 0.0

    found = translated(function, 0.0).evaluate(np.array([[0.0], [103.0]]))
    assert found.item() == pytest.approx(24)


@pytest.mark.parametrize(
    ("function", "x", "value"),
    [
        (lambda t, x: -x * min(1.0, 1 / abs(x)), 0.0, 0.0),
        (lambda t, x: (x[0] > 0) + (x[1] > 0), [1.0, 1.0], 2.0),
        (lambda t, x: ((x > 0) + (x > -1))[0], [1.0, 1.0], 1.0),
        (lambda t, x: ~(x > 50), 1.0, 1.0),
        (lambda t, x: x * ~(x > 50) + ~(t > 0), 60.0, 0.0),
        (lambda t, x: math.exp(-1 / x**2), 0.0, 0.0),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_where_floats_and_numpy_disagree_the_meaning_is_the_first_releases(function, x, value):
    assert translated(function, x).evaluate(np.append(0.5, x)[:, None]).item() == value


def only_in_numba(x):
    raise NotImplementedError


@overload(only_in_numba)
def _(x):
    return lambda x: 3 * x


def also_in_python(x):
    return 3 * x


@overload(also_in_python)
def _(x):
    return lambda x: 3 * x


@numba.njit
def helper(x):
    return only_in_numba(x) + also_in_python(x)


def test_a_compiled_helper_may_call_an_overload():
    assert translated(lambda t, x: helper(x), 1.0).evaluate(np.array([[0], [2.0]])).item() == 12


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x: 0 * np.sqrt(x),
        lambda t, x: np.log(x) - np.log(x),
        lambda t, x: np.maximum(0.0, np.sqrt(x)),
        lambda t, x: np.clip(x**0.3, 0, 1),
        lambda t, x: np.sign(np.sqrt(x)),
        lambda t, x: np.interp(np.log(x), [0, 1], [2, 2]),
    ],
)
def test_nan_is_not_turned_into_a_number(function):
    assert np.isnan(in_a_loop(translated(function, 1.0).program, np.array([[0.0], [-1.0]])))


def test_a_root_that_paths_cross_is_an_error_though_the_step_is_tamed():
    with pytest.raises(Exception, match=r"NaN|nan|not finite|root"):
        problem = SDE(lambda t, x: np.sqrt(x) - x**3, lambda t, x: 1.0, 0.2)
        umlmc.estimate(problem, tol=0.01, rng=1, workers=1)


def test_a_keyword_that_matters_only_on_real_paths():
    dates, paths = np.arange(1, 13) / 12, np.random.default_rng(1).normal(size=(400_000, 12))
    x = 100 * np.exp(0.3 * paths.cumsum(axis=1) / 12**0.5 - 0.045 * dates)
    paid = x[:, -1] - x.min(axis=1, initial=100)
    problem = umlmc.models.gbm(
        x0=100, rate=0, sigma=0.3, dates=dates, payoff=lambda x: x[-1] - x.min(initial=100)
    )
    result = umlmc.estimate(problem, tol=0.02, rng=1, workers=1)
    result = types.SimpleNamespace(
        mean=result.mean, standard_error=math.hypot(result.standard_error, paid.std() / 632)
    )
    assert_hits(result, paid.mean())


def test_a_payoff_that_is_too_long_is_refused(monkeypatch):
    monkeypatch.setattr("umlmc.compiler.symbols.MAX_OPERATIONS", 300)
    with pytest.raises(ValueError, match=r"payoff is too long.* at most 300 operations"):
        umlmc.models.gbm(payoff=lambda x: np.sin(x * np.arange(200.0)).sum())


def test_threads_leave_the_warnings_as_they_were():
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        made = pool.map(lambda k: translated(lambda t, x: k * np.log(x), 1.0), range(1, 17))
        found = [function.evaluate(np.array([[0], [math.e]])).item() for function in made]
    assert found == pytest.approx(range(1, 17))
    assert warnings.filters == before


@dataclasses.dataclass(frozen=True)
class Given:
    k: float
    a: np.ndarray
    terms: int = 2

    @property
    def root(self):
        return math.sqrt(self.k)


def iterated(t, x, p):
    while x > 1:
        x /= 2
    return {"sum": x + p["k"] + p.a[1, 0] * p.terms, "both": (x, p.k)}


@pytest.mark.parametrize(
    ("function", "is_recorded"),
    [
        (
            lambda t, x, p: {"sum": 0.75 + p.root**2 + p["a"][1, 0] * p.terms, "both": (0.75, p.k)},
            True,
        ),
        (iterated, False),
    ],
)
def test_a_dataclass_and_a_dict_of_outputs_serve_numba_too(function, is_recorded):
    given, values = Given(1.0, np.ones((2, 2))), np.ones(5)
    names = (*entries("k", (), given), *entries("a", (2, 2), given))
    python = Python("drift", function, Signature(True, (), names), np.ones(7))
    made = python.translate(points_around(np.ones(1), np.ones(1), 1.0, values))
    assert python.labels == ("sum", "both[0]", "both[1]")
    assert made.program.is_transparent == is_recorded
    found = pickle.loads(cloudpickle.dumps(made)).evaluate(np.array([[0, 3, 4, 0, 0, 5, 0.0]]).T)
    assert found.ravel() == pytest.approx([14.75, 0.75, 4])


def test_a_dict_must_keep_its_keys():
    with pytest.raises(ValueError, match="must always return the same keys"):
        translated(lambda t, x: {"a": x} if x < 99 else {"b": x}, 1.0)
