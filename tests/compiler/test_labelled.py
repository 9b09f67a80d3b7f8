"""A pandas object that a function reads means what it does in pandas, or is refused."""

import dataclasses
import functools
import types

import numpy as np
import pandas as pd
import pytest
from recording import in_a_loop, in_python, translated
from scipy.interpolate import CubicSpline

import umlmc

NAMES = ["A", "B", "C"]
W = pd.Series({"C": 5.0, "A": 1.0, "B": 2.0})
SPOT = pd.Series([100.0, 50.0, 20.0], NAMES)
TABLE = pd.DataFrame(np.eye(3) + 0.1 * np.arange(3), NAMES, NAMES[::-1])
SHUFFLED, PLAIN = pd.Series([5.0, 1.0, 2.0], [2, 0, 1]), pd.Series([1.0, 2.0, 5.0])
CURVE = pd.Series([0.1, 0.3, 0.2, 0.4], [-3.0, 0.0, 0.5, 3.0])
BOX = types.SimpleNamespace(inner={"w": W})
START, POINTS = [1.0, 2.0, 3.0], np.random.default_rng(0).normal(size=(4, 19))


@dataclasses.dataclass
class Book:
    weights: pd.Series

    def value(self, t, x):
        return self.weights @ x

    def rate(self, t, x):
        return np.interp(t, CURVE.index, CURVE) * self.weights["B"] + sum(self.weights * x[0])


def assigned(t, x):
    out = np.zeros(3)
    out[:] = W
    return out * x


@pytest.mark.parametrize(
    "function",
    [
        *(lambda t, x: W @ x, lambda t, x: x @ W, lambda t, x: np.dot(W, x), lambda t, x: W.dot(x)),
        *(lambda t, x: (W * x).sum(), lambda t, x: np.sum(x * W), lambda t, x: W.mul(x).sum()),
        *(lambda t, x: np.maximum(x, W).sum(), lambda t, x: np.average(x, weights=W)),
        *(lambda t, x: (TABLE @ x)["A"], lambda t, x: TABLE.loc["A"] @ np.exp(x)),
        *(lambda t, x: W @ [x[0], x[1], t], lambda t, x: SHUFFLED @ x, lambda t, x: np.diag(W) @ x),
        *(lambda t, x: W, lambda t, x: t * W, lambda t, x: (W * SPOT) @ x, assigned),
        *(lambda t, x: BOX.inner["w"] @ x, Book(W).value, lambda t, x, w=W: w @ x),
        functools.partial(lambda w, t, x: w @ x, W),
        lambda t, x: sum(a * b for a, b in zip(W, x, strict=True)),
        lambda t, x: pd.Series({"B": 1, "A": 2, "C": 3}) @ x,
        lambda t, x: W @ x if x[0] > 1e6 else 0.0,
    ],
)
def test_labels_are_never_ignored(function):
    with pytest.raises(ValueError, match=r"drift reads a pandas \w+ with the labels .*to_numpy"):
        translated(function, START)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x: W["A"] * x[0] + W.loc["B"] * x[1] + W.C * x[2] + TABLE.loc["A", "C"],
        lambda t, x: sum(SHUFFLED[k] * x[k] for k in range(3)),
        lambda t, x: (W * SPOT).sum() * x + W @ SPOT + (W - SPOT)["C"] + np.mean(W) + max(W),
        lambda t, x: W[NAMES].to_numpy() @ x + W.reindex(NAMES).values @ x + W.iloc[0],
        lambda t, x: W @ pd.Series(x, NAMES) + (pd.Series(x, index=SPOT.index) * W).sum(),
        lambda t, x: (TABLE @ pd.Series(x, NAMES)).loc[NAMES].to_numpy(),
        lambda t, x: (t * W + SPOT * x[0])["A"] + np.exp(-W * t)["B"] + np.maximum(W, x[1])["A"],
        lambda t, x: sum(value * x[NAMES.index(name)] for name, value in W.items()),
        lambda t, x: PLAIN @ x + x @ PLAIN + np.sum(x * PLAIN) + (PLAIN * x).sum(),
        lambda t, x: pd.DataFrame(np.eye(3)) @ x + PLAIN,
        lambda t, x: np.interp(x, CURVE.index, CURVE) + CubicSpline(CURVE.index, CURVE)(t),
        Book(W).rate,
        eval("lambda t, x: w['A'] * x", {"w": W}),  # which belongs to no module
    ],
)
def test_look_ups_and_alignment_are_pandas_own(function):
    found = in_a_loop(translated(function, START).program, POINTS)
    np.testing.assert_allclose(found, in_python(function, (3,), POINTS), rtol=1e-12)


def test_a_portfolio_is_refused_and_the_advice_works():
    def made(payoff):
        return umlmc.SDE(0.0, lambda t, x: 0.2 * x, SPOT.to_numpy(), payoff=payoff)

    with pytest.raises(ValueError, match=r"payoff reads a pandas Series .* 'C', 'A', 'B'"):
        made(lambda x: W @ x)
    for payoff in (lambda x: W.loc[NAMES].to_numpy() @ x, lambda x: W @ pd.Series(x, NAMES)):
        assert umlmc.estimate(made(payoff), tol=0.1, rng=1).mean == pytest.approx(300, abs=0.5)
