"""Whole calls of `estimate`, warm and on one core, beside another release in the same run.

Run it before a release, to see that nothing has slowed: git worktree add ../released 0a25e08, and
give ../released/src.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np

import umlmc
from umlmc import SDE, models


def ou():
    return SDE(lambda t, x: -x, lambda t, x: 0.5, 1.0, payoff=lambda x: x * x)


def own(drift, diffusion, *arguments, **keywords):
    return partial(SDE, drift, diffusion, *arguments, **keywords)


OPTION = partial(models.gbm, x0=100, strike=100)
CALL = {"payoff": "call", "strike": 1}
PROBLEMS = {
    "Ornstein–Uhlenbeck, loosely": (ou, 1e-2),
    "Ornstein–Uhlenbeck": (ou, 1e-4),
    "Ornstein–Uhlenbeck, tightly": (ou, 1e-5),
    "x/2 dt + √(1 + x²) dB": (own(lambda t, x: x / 2, lambda t, x: math.sqrt(1 + x * x), 1), 1e-4),
    "sin x dt + cos(x)/2 dB": (
        own(lambda t, x: math.sin(x), lambda t, x: math.cos(x) / 2, 1),
        2e-5,
    ),
    "Noisy oscillator": (
        own(lambda t, x: (x[1], -x[0]), lambda t, x: (0, 0.3), [1, 0], 5, lambda x: x[0] ** 2),
        2e-4,
    ),
    "CEV call": (own(lambda t, x: 0, lambda t, x: 0.3 * max(x, 0) ** 0.8, 1, **CALL), 5e-6),
    "Ginzburg–Landau": (
        own(lambda t, x: x / 2 - x**3, lambda t, x: x, 1, 1, lambda x: x * x),
        2e-4,
    ),
    "Double well": (own(lambda t, x: x - x**3, lambda t, x: 0.5, 1), 5e-5),
    "Exchange option": (
        own(
            lambda t, x: (0, 0),
            lambda t, x: (0.2 * x[0], 0.3 * x[1]),
            [1, 1],
            payoff=lambda x: max(x[0] - x[1], 0),
            correlation=0.6,
        ),
        1e-5,
    ),
    "gBM call, loosely": (models.gbm, 2e-3),
    "Asian call": (partial(OPTION, payoff="asian-call"), 2e-4),
    "Lookback call": (partial(models.gbm, x0=100, payoff="lookback-call"), 2e-3),
    "Barrier call": (partial(OPTION, payoff="down-and-out-call", barrier=85), 2e-3),
    "Digital call": (partial(OPTION, payoff="digital-call"), 1e-4),
    "CIR call": (models.cir, 1e-6),
    "Heston call": (models.heston, 2e-5),
}


def median_seconds(run):
    """And the median standard error, over at least nine seeds and at least a second."""
    runs, start = [], time.perf_counter()
    while len(runs) < 10 or time.perf_counter() - start < 1:
        began = time.perf_counter()
        error = run(rng=len(runs), workers=1).standard_error
        runs.append((time.perf_counter() - began, error))
    return np.median(runs[1:], axis=0).tolist()


def measure(name):
    if name in PROBLEMS:
        build, tol = PROBLEMS[name]
        return median_seconds(partial(umlmc.estimate, build(), tol=tol))
    problem = ou()
    return median_seconds(
        partial(umlmc.estimate, problem, plan=umlmc.plan(problem, tol=1, rng=0, first_level=0))
    )


def main():
    from reporting import begin, row

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the src folder of another release")
    parser.add_argument("names", nargs="*", default=[*PROBLEMS, "The smallest plan"])
    given = parser.parse_args()
    begin("Problem", "tol", "Time, ms", "The other, ms", "Ratio", "Error / tol", "The other's")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, __file__, "--serve"]
    with (
        subprocess.Popen(command, **pipes) as ours,
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": given.other}, **pipes) as other,
    ):
        for name in given.names:
            found = []
            for server in (ours, other):
                print(json.dumps(name), file=server.stdin, flush=True)
                found.append(json.loads(server.stdout.readline()))
            (times, errors), tol = np.transpose(found), PROBLEMS.get(name, (ou, 1))[1]
            shown = (f"{float(f'{1e3 * seconds:.2g}'):g}" for seconds in times)
            met = (f"{error / tol:.2f}" for error in errors)
            row(name, f"{tol:.0e}", *shown, f"{times[1] / times[0]:.1f}", *met)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        warnings.simplefilter("ignore")
        for line in sys.stdin:
            print(measure(json.loads(line)), flush=True)
    else:
        main()
