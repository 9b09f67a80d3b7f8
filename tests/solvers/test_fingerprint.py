"""`resume` refuses another problem, and knows the same one wherever it is typed."""

import json
import linecache
import runpy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, assert_hits
from scipy import stats

import umlmc
from umlmc import SDE, Jumps, Result, models
from umlmc.solvers.resuming.fingerprint import difference, fingerprint_of

IMPORTS = """
import argparse, dataclasses, functools, itertools, logging, math, random, threading, time
import numba, numpy as np, pandas as pd
from scipy import interpolate, sparse, stats
"""
# Each defines f. In these, the number at @ matters.
MATTERS = {
    "literal": "f = lambda x: @ * x",
    "narrow window": "f = lambda x: 1e6 * (@ < x < @ + 1e-9)",
    "global": "k = @\nf = lambda x: k * x",
    "closure": "f = (lambda k: lambda x: k * x)(@)",
    "default": "def f(x, k=@): return k * x",
    "keyword default": "def f(x, *, k=@): return k * x",
    "partial": "f = functools.partial(lambda k, x: k * x, @)",
    "starred": "f = functools.partial(lambda x, **k: k['a'] * x, a=@)",
    "helper": "k = @\ndef g(x): return g(x - 1) if x else k\nf = lambda x: g(x)",
    "comprehension": "k = @\nf = lambda x: sum([k * y for y in x])",
    "attribute": "o = argparse.Namespace(k=@)\nf = lambda x: o.k * x",
    "whole object": "o = argparse.Namespace(k=@)\nf = lambda x: getattr(o, x)",
    "key": "d = {'a': [0, @]}\nf = lambda x: d['a'][1] * x",
    "long array": "a = np.zeros(10**5)\na[54321] = @\nf = lambda x: a[x]",
    "method": "class A:\n def __init__(s, k): s.k = k\n def g(s): return s.k\n"
    " def f(s, x): return s.g() * x\nf = A(@).f",
    "inherited": "class A:\n def __call__(s, x): return s.k\nclass B(A):\n k = @\n"
    " def __call__(s, x): return super().__call__(x)\nf = B()",
    "property": "@dataclasses.dataclass(slots=True)\nclass A:\n k: float\n"
    " twice = property(lambda s: 2 * s.k)\na = A(@)\nf = lambda x: a.twice",
    "a method called update": "class A:\n k = @\n def update(s, x): return s.k\n"
    "a = A()\nf = lambda x: a.update(x)",
    "beside a counter": "d = {'n': 0, 'k': @}\ndef f(x):\n d['n'] += 1\n return d['k']",
    "numba": "k = @\ng = numba.njit(lambda x: k)\nf = lambda x: g(x)",
    "cached": "k = @\ng = functools.cache(lambda x: k)\nf = lambda x: g(x)",
    "vectorised": "f = np.vectorize(lambda x: x + @)",
    "function's attribute": "def f(x): return f.k\nf.k = @",
    "law": "law = stats.gamma(2, scale=@)\nf = lambda x: law.ppf(x)",
    "law's method": "f = stats.norm(@).cdf",
    "discrete law": "f = stats.rv_discrete(values=([0, @], [0.5, 0.5])).ppf",
    "spline": "f = interpolate.CubicSpline([0, 1, 2], [0, @, 0])",
    "B-spline": "f = interpolate.make_interp_spline([0, 1, 2], [0, @, 0], k=1)",
    "interp1d": "f = interpolate.interp1d([0, 1, 2], [0, @, 0])",
    "any other": "f = interpolate.RBFInterpolator([[0], [1], [2]], [0, @, 0])",
    "sparse": "a = sparse.csr_array([[@, 0]])\nf = lambda x: a.dot(x)",
    "series": "w = pd.Series({'A': @})\nf = lambda x: w.add(x)",
    "label": "w = pd.Series({'A@': 1})\nf = lambda x: w.dot(x)",
    "text": "f = lambda x: x['k@']",
    "NumPy's function": "g = [np.sin, np.cos][@ - 2]\nf = lambda x: g(x)",
}
# And in these it does not.
IDLE = {
    "comment": "def f(x):\n    return x  # @",
    "layout": "\n" * 3 + "def f(x):\n    return (x\n    + 1)\nf@ = 0",
    "names": "def g@(x@):\n    y@ = x@ + 1\n    return y@\nf = g@",
    "unread": "o = argparse.Namespace(k=1, tol=@)\nd = {'k': 1, 'seed': @}\n"
    "f = lambda x: o.k * d['k']",
    "global counter": "n = @\ndef f(x):\n global n\n n += 1",
    "closure's counter": "def g(n):\n def f(x):\n  nonlocal n\n  n += 1\n return f\nf = g(@)",
    "counter in a list": "n = [@]\ndef f(x): n[0] += 1",
    "log": "seen = [0] * @\ndef f(x):\n seen.append(x)\n return len(seen)",
    "cache": "def f(x, c={@: 1}):\n if x not in c: c[x] = x\n return c[x]",
    "tally": "n = np.full(9, @)\ndef f(x): n[x + 1] += 1",
    "object's counter": "class A:\n def __call__(s, x): s.n += 1\nf = A()\nf.n = @",
    "function's counter": "def f(x): f.n += 1\nf.n = @",
    "tools": "n, lock, log = itertools.count(@), threading.Lock(), logging.getLogger('@')\n"
    "def f(x):\n with lock: log.info(next(n), time.time())",
    "last digit": "k = np.array([0.1 + @ * 1e-17])\nf = lambda x: k",
}


@pytest.fixture
def made(tmp_path):
    def fingerprint(text, number=None, has_source=True):
        text = IMPORTS + text.replace("@data", "%data").replace("@", str(number)).replace(
            "%d", "@d"
        )
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.py"
        path.write_text(text)
        if has_source:
            names = runpy.run_path(str(path))
        else:
            exec(compile("\n\n" + text, "<stdin>", "exec"), names := {"__name__": "__main__"})
        return json.loads(json.dumps(fingerprint_of({"f": names["f"]})))

    return fingerprint


@pytest.mark.parametrize("case", MATTERS)
def test_a_number_counts_wherever_it_is_kept(made, case):
    text = MATTERS[case]
    for has_source in (True, False):
        assert difference(made(text, 2), made(text, 2, has_source)) is None
        assert difference(made(text, 2), made(text, 3, has_source))


@pytest.mark.parametrize("case", IDLE)
def test_what_cannot_move_the_mean_does_not_count(made, case):
    for has_source in (True, False):
        assert difference(made(IDLE[case], 2), made(IDLE[case], 3, has_source)) is None


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("max(x - 1, 0)", "max(1 - x, 0)"),
        ("x - y", "y - x"),
        ("x + y", "x * y"),
        ("x < y", "x > y"),
        ("-x", "x"),
        ("2 * x + 3 * y", "3 * x + 2 * y"),
        ("(x + y) * 2", "x + y * 2"),
        ("np.sin(x)", "np.cos(x)"),
        ("x[0]", "x[1]"),
    ],
)
@pytest.mark.parametrize("has_source", [True, False])
def test_another_formula_differs(made, one, other, has_source):
    one, other = (made(f"f = lambda x, y: {each}", None, has_source) for each in (one, other))
    assert difference(one, other) == "the code of its f differs"


def test_the_source_shows_the_logic_and_not_the_documentation(made):
    both = made("f, g = lambda x, y: x and y, lambda x, y: x or y")
    assert difference(both, made("g, f = lambda x, y: x and y, lambda x, y: x or y"))
    documented = 'def f(x: float, y) -> float:\n    """Both."""\n    return x and y'
    assert difference(both, made(documented)) is None


def test_a_file_that_was_edited_after_it_ran_is_not_believed(made, tmp_path):
    (path := tmp_path / "edited.py").write_text("f = lambda x: 2 * x")
    function = runpy.run_path(str(path))["f"]
    path.write_text("f = lambda x: 3 * x")
    linecache.checkcache()
    assert difference(fingerprint_of({"f": function}), made("f = lambda x: 2 * x")) is None
    assert difference(fingerprint_of({"f": function}), made("f = lambda x: 3 * x"))


def leaving(drift):
    return SDE(lambda t, x: drift, 1, 0, np.inf, absorb=(-1, 1), on_exit=lambda t, x: t)


@pytest.mark.parametrize(
    "make",
    [
        leaving,
        lambda a: SDE(0, 1, [0, 0], payoff=lambda x: x[0] * x[1], correlation=a / 2),
        lambda a: SDE(0, 1, 0, jumps=Jumps(1, stats.norm(), lambda t, x, z: a * z)),
        lambda a: SDE(0, 1, 0, jumps=Jumps(1, lambda u: u + (0.3 * a < u < 0.3 * a + 1e-5))),
        lambda a: SDE(lambda t, x: -a * x, 1, 1).gradient("x0"),
        lambda a: models.gbm(payoff=lambda x: a * x),
        lambda a: umlmc.Differences(lambda n, size, rng: a * rng.random(size) / 4**n, np.exp2),
    ],
)
def test_resume_refuses_a_nearby_problem_and_continues_the_same(make, tmp_path):
    umlmc.estimate(make(1), tol=0.02, rng=1).save(tmp_path / "r.json")
    earlier = Result.load(tmp_path / "r.json")
    with pytest.raises(ValueError, match="resume is a result for another problem"):
        umlmc.estimate(make(1.05), tol=0.01, resume=earlier)
    later = umlmc.estimate(make(1.0), tol=0.01, resume=earlier, rng=1)
    assert later.rounds[0].mean == pytest.approx(earlier.rounds[0].mean)
    assert later.fingerprint == earlier.fingerprint


def test_a_plan_runs_on_another_problem_whose_result_is_then_that_problems():
    one, other = (models.gbm(payoff=lambda x, a=a: a * x) for a in (1, 2))
    result = umlmc.estimate(other, plan=umlmc.plan(one, tol=0.01, rng=1), rng=1)
    assert_hits(umlmc.estimate(other, tol=0.005, resume=result, rng=1), 2 * np.exp(0.05))
    with pytest.raises(ValueError, match="a value that its payoff reads differs"):
        umlmc.estimate(one, tol=0.005, resume=result)
    umlmc.estimate(one, tol=0.005, resume=replace(umlmc.estimate(one, tol=0.01), fingerprint={}))


# tests/stored/result-4.json is of this problem, which every later release must know again.
STORED = """
import numpy as np, umlmc
speeds = np.array([1.0, 2.0])
def drift(t, x):
    return -speeds * x
problem = umlmc.SDE(drift, 0.5, [1, 1], dates=[0.25, 0.5, 1], payoff=lambda x: x, correlation=0.3)
"""


def test_format_4_opens_whole_and_continues_in_a_new_process():
    path = ROOT / "tests/stored/result-4.json"
    stored = json.loads(path.read_text())
    now = json.loads(json.dumps(Result.load(path).to_dict(), default=np.ndarray.tolist))
    np.testing.assert_allclose(now.pop("confidence_interval"), stored.pop("confidence_interval"))
    assert now == stored
    code = f"earlier = umlmc.Result.load({str(path)!r})\n"
    code += "print(len(umlmc.estimate(problem, tol=5e-3, resume=earlier).rounds))"
    printed = subprocess.check_output([sys.executable, "-c", STORED + code])
    assert int(printed) > len(stored["rounds"])


def test_format_3_continues_by_its_name():
    earlier = Result.load(ROOT / "tests/stored/result-3.json")
    problem = models.gbm(dates=[0.5, 1], payoff="value")
    later = umlmc.estimate(problem, tol=2e-4, resume=earlier, rng=1)
    assert_hits(later, np.exp([0.025, 0.05]))
    assert later.fingerprint and not earlier.fingerprint
