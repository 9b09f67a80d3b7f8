"""What a user gets when β ≤ γ: `biased_mlmc`, and `estimate` with the advised tail exponent.

The problems are options on gBM by Euler's scheme, and every step is simulated, the pilots' too.
That needs `max_cost`. A run that it stops counts as dearer than any that finished.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

import umlmc
from umlmc.numerics.jit import Floats
from umlmc.study.analysis import cells
from umlmc.study.analysis.slow.comparison import SHARE
from umlmc.support.files import write_json

MAX_COST = 3e7
_RATE, _SIGMA = 0.05, 0.2
_D = _RATE / _SIGMA - _SIGMA / 2  # d₂ of Black and Scholes, at the money


class Option(NamedTuple):
    payoff: Callable[[Floats], Floats]
    value: float  # not discounted
    beta: float
    tol: float


OPTIONS = {
    "call": Option(
        lambda x: np.maximum(x - 1, 0), math.exp(_RATE) * ndtr(_D + _SIGMA) - ndtr(_D), 1.0, 3e-4
    ),
    "digital": Option(lambda x: (x > 1).astype(float), ndtr(_D), 0.5, 1e-2),
}


def euler(option: Option, levels: list[int], size: int, rng: Generator) -> Floats:
    noise = rng.normal(0, _SIGMA * 2 ** (-levels[-1] / 2), (size, 2 ** levels[-1]))
    paid: list[Floats] = []
    for level in reversed(levels):
        while noise.shape[1] > 2**level:
            noise = noise[:, ::2] + noise[:, 1::2]
        paid.insert(0, option.payoff((noise + (1 + _RATE / 2**level)).prod(axis=1)))
    return np.stack(paid, axis=1)


def _run(function: str, option: Option, rng: Generator) -> tuple[float, float]:
    """The error and the cost."""
    problem = umlmc.Approximations(partial(euler, option), lambda level: 2**level)
    given: dict[str, Any] = {"tol": option.tol, "rng": rng, "workers": 1, "max_cost": MAX_COST}
    if function == "estimate":
        given |= {"tail_exponent": SHARE * option.beta, "progress": False}
    try:
        with warnings.catch_warnings(action="ignore"):  # they say that the mean cost is infinite
            result = getattr(umlmc, function)(problem, **given)
    except umlmc.WorkLimitError:
        return math.nan, math.inf
    return float(result.mean - option.value), float(result.cost)


def measure(runs: int, seed: int) -> Iterator[cells.Row]:
    """What too few runs finished to tell is left blank."""
    for name, option in OPTIONS.items():
        for function in ("biased_mlmc", "estimate"):
            streams = np.random.default_rng([seed, *f"{name} {function}".encode()]).spawn(runs)
            errors, costs = np.transpose([_run(function, option, rng) for rng in streams])
            finished, median = errors[costs < math.inf], float(np.median(costs))
            yield {
                "option": name,
                "beta": option.beta,
                "tol": option.tol,
                "function": function,
                "runs": runs,
                "max_cost": MAX_COST,
                "stopped": runs - len(finished),
                "cost_50": median if median < math.inf else None,
                "rmse_of_finished": float(np.mean(finished**2)) ** 0.5 if len(finished) else None,
            }


def origin(runs: int, seed: int) -> dict[str, Any]:
    """All that decides what `measure` gives, with a miniature of it for the code."""
    return {"runs": runs, "seed": seed, "probe": list(measure(1, seed))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("output", "origin"):
        parser.add_argument(name, type=Path)
    for name in ("--runs", "--seed"):
        parser.add_argument(name, type=int, required=True)
    arguments = parser.parse_args()
    cells.write_csv(arguments.output, measure(arguments.runs, arguments.seed))
    write_json(arguments.origin, origin(arguments.runs, arguments.seed))


if __name__ == "__main__":
    main()
