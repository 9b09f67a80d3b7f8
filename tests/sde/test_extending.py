"""The scheme and the payoff that docs/architecture.md adds work with every other feature."""

import math
import re

import numpy as np
import pytest
from helpers import ROOT, assert_hits
from scipy import integrate, stats

import umlmc
from umlmc import SDE, Jumps
from umlmc.sde import payoffs
from umlmc.sde.model import payoffs as named
from umlmc.sde.schemes import table

PAGE = {}
for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S):
    exec(block, PAGE)


@pytest.fixture(autouse=True)
def entered(monkeypatch):
    monkeypatch.setattr(table, "SCHEMES", (PAGE["for_mild_additive_noise"], *table.SCHEMES))
    monkeypatch.setitem(payoffs.OPTIONS, "square-call", PAGE["style"](1.0))
    monkeypatch.setattr(named, "NAMES", (*named.NAMES, "square-call"))


def mean_square(t):
    """Of the process below. Its jumps have mean 0, and add 2 × 0.3² to the noise's variance."""
    return integrate.quad(
        lambda k: 1.04 * math.exp(-2 * k * t) + 0.43 * -math.expm1(-2 * k * t) / (2 * k), 1, 2
    )[0]


@pytest.mark.parametrize("dates", [None, [0.25, 1.0]])
def test_both_take_jumps_and_random_inputs(dates):
    problem = SDE(
        lambda t, x, p: -p.k * x,
        0.5,
        stats.norm(1, 0.2),
        payoff="square-call",
        strike=0,
        dates=dates,
        parameters={"k": stats.uniform(1, 1)},
        jumps=Jumps(2.0, stats.norm(0, 0.3)),
    )
    assert problem.known.max_level is None and not problem.scheme.remarks  # it is not drawn exactly
    exact = np.mean([*map(mean_square, dates)]) if dates else integrate.quad(mean_square, 0, 1)[0]
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=1, workers=1), exact)


def test_the_payoff_serves_a_model_with_a_driver_of_its_own():
    problem = umlmc.models.heston(sigma=0, rate=0, payoff="square-call", strike=0)
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=1, workers=1), math.expm1(0.04) / 0.04)
