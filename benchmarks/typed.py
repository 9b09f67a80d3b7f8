"""Models typed out as an `SDE`, against the built-in ones: one core, warm, and in turns.

Ornstein–Uhlenbeck has no built-in model. Its row is compared with `gbm` on one date, which is also
one exact step, for the same number of paths. The target is 1.5 times, at most.
"""

import argparse
import math
import time
from functools import partial
from statistics import median

import numpy as np
from reporting import begin, row

import umlmc
from umlmc import SDE, models

MONTHS = np.arange(1, 13) / 12


def root(v):
    return math.sqrt(max(v, 0))


def gbm(**terms):
    typed = SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 100, rate=0.05, **terms)
    return typed, models.gbm(x0=100, **terms)


def cir(kappa, sigma, **terms):
    typed = SDE(lambda t, x: kappa * (0.04 - x), lambda t, x: sigma * root(x), 0.04, **terms)
    return typed, models.cir(kappa=kappa, sigma=sigma, rate=0, **terms)


def heston(kappa, sigma, **terms):
    def drift(t, x):
        return 0.05 * x[0], kappa * (0.04 - x[1])

    def diffusion(t, x):
        return x[0] * root(x[1]), sigma * root(x[1])

    typed = SDE(drift, diffusion, [100, 0.04], correlation=-0.7, rate=0.05, **terms)
    return typed, models.heston(x0=100, kappa=kappa, sigma=sigma, rho=-0.7, **terms)


CALL = {"payoff": "call", "strike": 100}
ASIAN = {"payoff": "asian-call", "strike": 100, "dates": MONTHS}
BARRIER = {"payoff": "up-and-out-call", "strike": 100, "barrier": 135}
PAIRS = {
    "gBM, call": (partial(gbm, **CALL, dates=[1.0]), 1e-5),
    "gBM, monthly Asian": (partial(gbm, **ASIAN), 3e-4),
    "CIR, call": (partial(cir, 5, 0.25, payoff="call", strike=0.03, dates=[1.0]), 1e-7),
    "CIR reaching 0, monthly Asian": (partial(cir, 2, 0.6, **ASIAN | {"strike": 0.03}), 1e-5),
    "Heston, call": (partial(heston, 5, 0.25, **CALL), 2e-3),
    "Heston reaching 0, call": (partial(heston, 2, 0.6, **CALL), 1e-2),
    "Heston, monthly Asian": (partial(heston, 5, 0.25, **ASIAN), 5e-3),
    "Heston reaching 0, monthly Asian": (partial(heston, 2, 0.6, **ASIAN), 1e-2),
    "Heston reaching 0, monthly barrier": (partial(heston, 2, 0.6, **BARRIER, dates=MONTHS), 2e-2),
    "Heston reaching 0, barrier": (partial(heston, 2, 0.6, **BARRIER), 2e-2),
}


def seconds(run, seed):
    start = time.process_time()
    run(rng=seed)
    return time.process_time() - start


def compare(name, accuracy, runs, seeds):
    for warm_up in runs:
        warm_up(rng=seeds)
    times = [[seconds(run, seed) for run in runs] for seed in range(seeds)]
    typed, built_in = map(median, zip(*times, strict=True))
    row(name, accuracy, 1e3 * typed, 1e3 * built_in, f"{typed / built_in:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the problems named by one of these")
    parser.add_argument("--seeds", type=int, default=9)
    given = parser.parse_args()
    estimate = partial(umlmc.estimate, workers=1, progress=False)

    def is_wanted(name):
        return any(word.lower() in name.lower() for word in given.words or [""])

    begin("Problem", "Error", "Typed out, ms", "Built in, ms", "Ratio")
    for name, (build, tol) in PAIRS.items():
        if is_wanted(name):
            runs = [partial(estimate, problem, tol=tol) for problem in build()]
            compare(name, f"{tol:.0e}", runs, given.seeds)
    if is_wanted(name := "Ornstein–Uhlenbeck, against gbm"):
        ou = SDE(lambda t, x: -x, lambda t, x: 0.5, 1.0, payoff="call", strike=0.3)
        problems = ou, models.gbm(dates=[1.0])
        runs = [partial(estimate, problem, budget=4e6, points="sobol") for problem in problems]
        compare(name, "4e6 paths", runs, given.seeds)


if __name__ == "__main__":
    main()
