"""Try each cell of the manual's table of what goes with what.

Whether the answers are right is for each feature's own tests.
"""

import math
import re
from functools import partial

import numpy as np
import pytest
from helpers import ROOT
from scipy import stats

import umlmc
from umlmc import SDE, Jumps, models

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

JUMPS = Jumps(1.0, stats.norm(0, 0.1))
scalar = partial(SDE, lambda t, x: math.sin(1 - x), lambda t, x: 0.4 + 0.1 * math.cos(x), x0=1.0)
system = partial(SDE, lambda t, x: np.sin(x[::-1] - x), x0=[1.0, 1.2])
ROWS = {
    "A scalar `SDE`": scalar,
    "… with a random parameter": partial(
        SDE, lambda t, x, p: math.sin(p.a - x), 0.4, x0=1.0, parameters={"a": stats.uniform(0.5)}
    ),
    "… with jumps": partial(scalar, jumps=JUMPS),
    "A system with additive noise": partial(system, 0.4),
    "… with jumps too": partial(system, 0.4, jumps=JUMPS),
    "A system whose noises do not commute": partial(system, lambda t, x: 0.4 + np.cos(x[::-1]) / 5),
    "`gbm`": models.gbm,
    "`gbm` with jumps": partial(models.gbm, jumps=JUMPS),
    "`cir`, with zero out of reach": partial(models.cir, x0=1.0, theta=1.0, sigma=0.5),
    "`heston`": models.heston,
    "`heston` with jumps": partial(models.heston, jumps=JUMPS),
}


def answered(problem):
    result = umlmc.estimate(problem, tol=0.05, rng=1, workers=1)
    assert np.all(result.standard_error > 0)


def option(make, name, **terms):
    return make(payoff=name, strike=1.0, **terms)


def above(x):
    """Row 0, on the first date."""
    return np.ravel(x)[0] > 1


COLUMNS = {
    "Watched options": [
        lambda make: option(make, "asian-call"),
        lambda make: make(payoff="lookback-call"),
        lambda make: option(make, "up-and-out-call", barrier=1.5),
    ],
    "Early jump": [lambda make: make(payoff=above, dates=[0.5, 1])],
    "`absorb`": [lambda make: make(absorb=(0.5, 1.5), on_exit=lambda t, x: t)],
    "`reflect`": [lambda make: make(reflect=(0.5, None))],
    "Gamma": [lambda make: option(make, "call").gradient("x0").gradient("x0")],
    "Digital's delta": [lambda make: option(make, "digital-call").gradient("x0")],
}


def table():
    section = (ROOT / "docs/limits.md").read_text().split("\n## ")[1]
    heading, *rows = (line.split(" | ") for line in re.findall(r"^\| (.*) \|$", section, re.M))
    return {name: dict(zip(heading[1:], cells, strict=True)) for name, *cells in rows}


def outcome(ask, make):
    try:
        problem = ask(make)
    except ValueError:
        return "no"
    except TypeError as error:
        assert "unexpected keyword" in str(error)
        return "no"
    try:
        answered(problem)
    except umlmc.SlowDecayError:
        assert umlmc.biased_mlmc(problem, tol=0.05, rng=1, workers=1).standard_error > 0
        return "biased"
    return "yes"


def test_the_table_has_these_rows():
    assert list(table()) == list(ROWS)


@pytest.mark.parametrize("row", ROWS)
def test_each_cell_is_what_happens(row):
    found = {name: {outcome(ask, ROWS[row]) for ask in asks} for name, asks in COLUMNS.items()}
    assert found == {name: {cell} for name, cell in table()[row].items()}


@pytest.mark.parametrize("row", ROWS)
def test_what_every_row_takes(row):
    make, dates = ROWS[row], [0.5, 1]
    answered(make(payoff=lambda x: (np.ravel(x)[0], above(x))))
    answered(option(make, "asian-call", dates=dates))
    answered(make(payoff="lookback-call", dates=dates))
    if table()[row]["Early jump"] == "yes":
        answered(option(make, "up-and-out-call", barrier=1.5, dates=dates))
    answered(option(make, "call").gradient("x0"))
    assert umlmc.quantile(make(payoff="value"), 0.7, tol=0.05, rng=1).standard_error > 0
