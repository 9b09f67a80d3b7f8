"""A problem for each cell of the table of what goes with what, in docs/limits.md.

`snapshots.py` measures them, `cell_values.py` finds their values without umlmc, and the tests
compare the two. Boundaries and barriers are near the start, so that a fault in one moves the value.
"""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from umlmc import SDE, Jumps, models

LIMITS = Path(__file__).resolve().parents[1] / "docs" / "limits.md"
JUMPS = Jumps(1.0, stats.norm(-0.1, 0.15))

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
    "`cir`, with zero out of reach": partial(models.cir, x0=1.0, kappa=1.0, theta=1.0, sigma=0.5),
    "`heston`": models.heston,
    "`heston` with jumps": partial(models.heston, jumps=JUMPS),
}


class Question(NamedTuple):
    """What is asked of each row."""

    arguments: dict
    tol: float
    derivatives: int = 0  # in x0

    def of(self, row: str) -> Callable:
        """A function that makes the problem."""
        make = partial(ROWS[row], **self.arguments)
        return partial(_differentiated, make, self.derivatives) if self.derivatives else make


def _differentiated(make, count):
    problem = make()
    for _ in range(count):
        problem = problem.gradient("x0")
    return problem


def first(x):
    """Component 0, on the first date."""
    return np.ravel(x)[0]


def last_if_above(x):
    return first(x[-1]) if first(x) > 1 else 0.0


def time_and_place(t, x):
    return t + first(x)


QUESTIONS = {
    "asian": Question({"payoff": "asian-call", "strike": 1.0}, 2e-4),
    "lookback": Question({"payoff": "lookback-call"}, 5e-4),
    "barrier": Question({"payoff": "up-and-out-call", "strike": 1.0, "barrier": 1.4}, 2e-4),
    "early": Question({"payoff": last_if_above, "dates": [0.5, 1]}, 1e-3),
    "absorb": Question({"payoff": "value", "absorb": (0.8, 1.3), "on_exit": time_and_place}, 1e-3),
    "reflect": Question({"payoff": "value", "reflect": (0.9, None)}, 5e-4),
    "gamma": Question({"payoff": "call", "strike": 1.0}, 3e-3, derivatives=2),
    "digital's delta": Question({"payoff": "digital-call", "strike": 1.0}, 3e-3, derivatives=1),
}
# The questions of each column, in the table's order.
COLUMNS = (
    ("asian", "lookback", "barrier"),
    ("early",),
    ("absorb",),
    ("reflect",),
    ("gamma",),
    ("digital's delta",),
)


def _words(names, cell):
    """A cell has one word for all of its questions, or one for each, with commas between."""
    words = cell.split(", ")
    return zip(names, words * len(names) if len(words) == 1 else words, strict=True)


def table() -> dict[str, dict[str, str]]:
    """What the manual says of each row and question: "yes", "no", "biased" or "quotient"."""
    _, _, section, *_ = LIMITS.read_text(encoding="utf-8").split("\n## ")[1].split("\n\n")
    _, *lines = (line.split(" | ") for line in re.findall(r"^\| (.*) \|$", section, re.M))
    return {
        row: dict(pair for each in zip(COLUMNS, cells, strict=True) for pair in _words(*each))
        for row, *cells in lines
    }
