"""A result's plot and table, its bias, and the arguments that could have no effect."""

import io
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT

import umlmc
from umlmc import SDE, Differences, Result, models

DATES = [0, 0.5, 1.5]
DOLLARS = "US$ 5% vs A$"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def drifting(payoff, dates=DATES):
    """Its components' means are t and 2t."""
    return SDE([1, 2], lambda t, x: 0.1 * np.cos(x), [0, 0], dates=dates, payoff=payoff)


def curves(result):
    figure = result.plot()
    figure.savefig(io.BytesIO())
    axes = figure.axes[0]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        line.get_label() for line in axes.lines
    ]
    return axes.get_xlabel(), {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.parametrize(
    ("payoff", "names"),
    [
        (lambda x: x, ["component 0", "component 1"]),
        (lambda x: x.T, ["component 0", "component 1"]),
        (lambda x: {"x": x}, ["x[0]", "x[1]"]),
        (lambda x: {DOLLARS: x[:, 0], "_b": x[:, 1], "$^$": x[-1, 0]}, [DOLLARS, "_b"]),
    ],
)
def test_each_component_or_key_is_a_curve_against_time(payoff, names, tmp_path):
    umlmc.estimate(drifting(payoff), tol=2e-3, rng=1).save(tmp_path / "r.json")
    along, found = curves(Result.load(tmp_path / "r.json"))
    assert (along, list(found)) == ("time", names)
    for speed, points in enumerate(found.values(), 1):
        assert points == pytest.approx(np.outer(DATES, [1, speed]), abs=0.01)


def test_each_derivative_is_a_curve_too():
    problem = models.gbm(payoff="value", dates=[0, 1]).gradient("x0", "rate")
    _, found = curves(umlmc.estimate(problem, tol=2e-3, rng=1))
    assert found["d/dx0"] == pytest.approx(np.array([[0, 1], [1, np.exp(0.05)]]), abs=0.01)
    assert found["d/drate"] == pytest.approx(np.array([[0, 0], [1, np.exp(0.05)]]), abs=0.01)


def test_a_table_has_a_row_for_each_output(monkeypatch):
    problem = drifting(lambda x: {"a": x[:, 1], "end": x[-1, 0]})
    result = umlmc.estimate(problem, tol=2e-3, rng=1)
    frame = result.to_frame(0.9)
    assert list(frame) == ["output", "time", "mean", "standard_error", "bias", "low", "high"]
    assert list(frame["output"]) == ["a", "a", "a", "end"]
    np.testing.assert_equal(frame["time"].to_numpy(), [*DATES, np.nan])
    np.testing.assert_equal(frame["high"].to_numpy(), result.confidence_interval(0.9).high)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()


def test_two_moments_are_not_taken_for_two_dates():
    problem = models.gbm(dates=[0.5, 1], payoff=lambda x: (x[1], x[1] ** 2))
    assert "time" not in umlmc.estimate(problem, tol=0.01, rng=1).to_frame()


def test_the_interval_includes_the_bias_through_saving_applying_and_resuming(tmp_path):
    problem = models.gbm(dates=[0.5, 1], payoff="value")
    plain, bias = umlmc.estimate(problem, tol=0.01, rng=1), np.array([0.001, 0.002])
    assert plain.bias == 0 and "bias" not in repr(plain)
    replace(plain, bias=bias).save(tmp_path / "r.json")
    result = Result.load(tmp_path / "r.json")
    assert result.confidence_interval().low == pytest.approx(plain.confidence_interval().low - bias)
    assert "with a bias of 0.002" in repr(result)
    wide, narrow = (each.apply(lambda m: 3 * m[0] - m[1]) for each in (result, plain))
    assert wide.confidence_interval().high - narrow.confidence_interval().high == pytest.approx(
        5e-3
    )
    assert umlmc.estimate(problem, tol=0.005, resume=result).bias == pytest.approx(bias / 4)


@pytest.mark.parametrize(
    "junk",
    ["x", None, -1, [], ["x"], {"a": 1}, [[1]], float("nan"), pytest.param(10**400, id="huge")],
)
def test_a_damaged_entry_gives_an_error_or_a_result_that_works(tmp_path, junk):
    text, path = (ROOT / "tests/stored/result-4.json").read_text(), tmp_path / "r.json"
    stored, refused = json.loads(text), set()
    places = [(key,) for key in stored] + [("axis", "values"), ("fingerprint", "drift")]
    places += [(key, 0, inner) for key in ("rounds", "levels") for inner in stored[key][0]]
    for place in places:
        owner = damaged = json.loads(text)
        for key in place[:-1]:
            owner = owner[key]
        owner[place[-1]] = junk
        path.write_text(json.dumps(damaged))
        try:
            result = Result.load(path)
        except ValueError as error:
            refused.add(place)
            assert "r.json" in str(error)
        else:
            assert repr(result) and len(result.to_frame()) == 6
    assert {("rounds",), ("format",), ("rounds", 0, "variance")} <= refused


def test_a_gradient_has_no_quantile():
    with pytest.raises(ValueError, match="gradient is the derivative of a mean"):
        umlmc.quantile(SDE(lambda t, x: -np.sin(x), 1, 0).gradient("x0"), 0.9, tol=0.02)


def test_an_argument_that_could_have_no_effect_is_an_error():
    gbm, cycling = models.gbm(), SDE(lambda t, x: np.sin(200 * t) - np.sin(x), 1, 0)
    plan = umlmc.plan(gbm, tol=0.01)
    with ThreadPoolExecutor(2) as pool:
        for name, call in {
            "workers=3": lambda: umlmc.diagnose(gbm, workers=3, executor=pool),
            "rtol": lambda: umlmc.estimate(gbm, plan=plan, rtol=0.1),
            "points": lambda: umlmc.estimate(gbm, plan=plan, points="random"),
            "first_level=1": lambda: umlmc.plan(cycling, tol=0.1, first_level=1),
            "variance_rate": lambda: Differences(print, print, variance_rate=2, max_level=0),
        }.items():
            with pytest.raises(ValueError, match=f"{name} would have no effect, because"):
                call()
    with pytest.raises(TypeError, match="unknown argument resume"):
        umlmc.quantile(gbm, 0.9, tol=0.1, resume=None)
    with pytest.raises(ValueError, match="progress must be"):
        umlmc.estimate(gbm, tol=0.1, progress="no")
