"""Try each cell of the manual's table of what goes with what, and check the value that it gives.

The problems are in benchmarks/cells.py. Their values were found without umlmc, by
benchmarks/cell_values.py.
"""

import json
import math

import numpy as np
import pytest
from cells import JUMPS, QUESTIONS, ROWS, first, table
from helpers import ROOT, Z

import umlmc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = json.loads((ROOT / "benchmarks/cell_values.json").read_text(encoding="utf-8"))
PLANTED = 0.05  # the relative error that every cell must be able to show
LOOSER = 4  # times, for a biased estimate, which is slow


def outcome(make, tol, seed=1):
    """The word for the table, and the estimate with its error if there is one."""
    try:
        problem = make()
    except ValueError:
        return "no", None
    except TypeError as error:
        assert "unexpected keyword" in str(error)
        return "no", None
    try:
        result = umlmc.estimate(problem, tol=tol, rng=seed, workers=1)
    except umlmc.SlowDecayError:
        result = umlmc.biased_mlmc(problem, tol=LOOSER * tol, rng=seed, workers=1)
        return "biased", (first(result.mean), LOOSER * tol)  # which bounds the bias too
    assert np.all(result.standard_error > 0)
    word = "quotient" if np.any(result.bias) else "yes"
    return word, (first(result.mean), first(result.standard_error + result.bias / Z))


def agrees(mean, error, right):
    # Beside the PDE's values, the simulation showed a bias of about its standard error.
    doubt = right["error"] * (2 if right["from"] == "simulation" else 1)
    return abs(mean - right["value"]) <= Z * math.hypot(error, doubt)


def test_the_table_has_these_rows():
    assert list(table()) == list(ROWS) == list(VALUES)


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.parametrize("row", ROWS)
def test_each_cell_is_what_happens(row, name):
    question, right = QUESTIONS[name], VALUES[row].get(name)
    tol = min(question.tol, PLANTED / (2 * Z) * right["value"]) if right else question.tol
    word, found = outcome(question.of(row), tol, seed=list(ROWS).index(row))
    assert word == table()[row][name]
    if found:
        assert right, "benchmarks/cell_values.py must find this cell's value"
        mean, error = found
        assert agrees(mean, error, right)
        planted = mean * PLANTED * (LOOSER if word == "biased" else 1)
        assert not any(agrees(wrong, error, right) for wrong in (mean - planted, mean + planted))


@pytest.mark.parametrize(
    ("row", "name", "mistake"),
    [
        ("`gbm`", "asian", {"dates": np.arange(1, 9) / 8}),
        ("`gbm`", "lookback", {"dates": np.arange(257) / 256}),
        ("`gbm` with jumps", "lookback", {"jumps": umlmc.Jumps(0.8, JUMPS.size)}),
        ("`heston`", "barrier", {"rho": -0.3}),
        ("A scalar `SDE`", "reflect", {"reflect": (0.89, None)}),
        ("… with a random parameter", "reflect", {"parameters": {"a": 1.0}}),
    ],
)
def test_a_planted_mistake_is_caught(row, name, mistake):
    make = QUESTIONS[name].of(row)
    _, found = outcome(lambda: make(**mistake), QUESTIONS[name].tol)
    assert not agrees(*found, VALUES[row][name])


def answered(problem):
    result = umlmc.estimate(problem, tol=0.05, rng=1, workers=1)
    assert np.all(result.standard_error > 0)


@pytest.mark.parametrize("row", ROWS)
def test_what_every_row_takes(row):
    make, dates = ROWS[row], [0.5, 1]
    answered(make(payoff=lambda x: (first(x), first(x) > 1)))
    answered(make(payoff="asian-call", strike=1.0, dates=dates))
    answered(make(payoff="lookback-call", dates=dates))
    if table()[row]["early"] == "yes":
        answered(make(payoff="up-and-out-call", strike=1.0, barrier=1.5, dates=dates))
    answered(make(payoff="call", strike=1.0).gradient("x0"))
    assert umlmc.quantile(make(payoff="value"), 0.7, tol=0.05, rng=1).standard_error > 0
