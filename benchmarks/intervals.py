"""How often `estimate`'s 95% intervals cover the exact value, and how well it meets `tol`."""

import argparse
import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from reporting import begin, row

import umlmc
from umlmc import models
from umlmc.study.analysis.references import exact_value

OU = partial(umlmc.SDE, lambda t, x: -x, lambda t, x: 0.5, 1.0, payoff=lambda x: x * x)
OPTION = partial(models.gbm, x0=100, strike=100)
# How to build each problem, its value, and its tolerances.
CASES = {
    "gbm": (models.gbm, exact_value("gbm", {}), (2e-3, 2e-5)),
    "cir": (models.cir, exact_value("cir", {}), (2e-4, 5e-6)),
    "heston": (models.heston, exact_value("heston", {}), (2e-3, 5e-5)),
    "modified-gbm": (models.modified_gbm, math.exp(1 / 3), (5e-3, 5e-5)),
    "user-ou": (OU, (1 + 7 * math.exp(-2)) / 8, (5e-3, 2e-4)),
    "asian": (partial(OPTION, payoff="asian-call"), 5.76308790, (2e-3,)),
    "lookback": (partial(OPTION, payoff="lookback-call"), 17.21680224, (5e-3,)),
    "digital": (partial(OPTION, payoff="digital-call"), 0.53232482, (3e-4,)),
    "barrier": (partial(OPTION, payoff="down-and-out-call", barrier=85), 9.94927031, (5e-3,)),
}


@cache
def problem(name):
    return CASES[name][0]()


def trial(name, tol, seed):
    warnings.simplefilter("ignore")  # a run that warns is counted like any other
    rng = np.random.default_rng([seed, *f"{name} {tol}".encode()])
    result = umlmc.estimate(problem(name), tol=tol, rng=rng, workers=1)
    (low, high), value = result.confidence_interval(), CASES[name][1]
    met, sobol = result.standard_error <= 1.2 * tol, "sobol" in result.method
    return low <= value <= high, met, sobol, (result.mean - value) / tol


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--runs", type=int, default=1000)
    arguments = parser.parse_args()
    begin("Problem", "tol", "Covered", "Error ≤ 1.2 tol", "Sobol", "RMSE / tol", "Bias, in s.e.")
    with ProcessPoolExecutor() as pool:
        for name in arguments.names:
            for tol in CASES[name][2]:
                trials = pool.map(partial(trial, name, tol), range(arguments.runs), chunksize=20)
                *shares, errors = np.transpose(list(trials))
                z = errors.mean() / errors.std() * len(errors) ** 0.5
                percentages = (f"{share.mean():.1%}" for share in shares)
                row(
                    name, f"{tol:.0e}", *percentages, f"{np.mean(errors**2) ** 0.5:.2f}", f"{z:.1f}"
                )


if __name__ == "__main__":
    main()
