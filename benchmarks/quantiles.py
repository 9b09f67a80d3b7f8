"""How often `quantile`'s intervals cover, and its cost beside one probability's.

python benchmarks/quantiles.py [--runs N]
"""

import argparse
import math
import warnings
from typing import NamedTuple

import numpy as np
from reporting import begin, row
from scipy import stats

import umlmc
from umlmc.solvers.quantiles.payoffs import through

PRICE = stats.lognorm(0.2, scale=100 * math.exp(0.03))


class Case(NamedTuple):
    problem: object
    law: object  # of the payoff
    probability: float
    tol: float
    share: float = 1.0  # of the runs, as it is slower


def shifted(levels, size, rng):
    z, shift = rng.standard_normal(size), rng.exponential(size=size)
    return np.stack([z + shift * 4.0**-level for level in levels], axis=1)


def cases():
    price = umlmc.models.gbm(x0=100, payoff="value")
    sinh = umlmc.SDE(lambda t, x: x / 2, lambda t, x: np.sqrt(1 + x * x), 0.0)
    sampler = umlmc.Approximations(shifted, lambda level: 2**level)
    return {
        "gBM, 0.5%": Case(price, PRICE, 0.005, 0.05),
        "gBM, median": Case(price, PRICE, 0.5, 0.01),
        "gBM, 99.999%": Case(price, PRICE, 1 - 1e-5, 0.2),
        "sinh B, 95%": Case(sinh, stats.johnsonsu(0, 1), 0.95, 0.03, 0.5),
        "a sampler, 90%": Case(sampler, stats.norm(), 0.9, 0.02, 0.5),
    }


def covers(estimate, value):
    low, high = estimate.confidence_interval()
    return low <= value <= high


def measure(case, seeds):
    value = case.law.ppf(case.probability)
    ends = {"lb": value} if case.probability >= 0.5 else {"ub": value}
    shortfall = case.law.expect(conditional=True, epsabs=0, **ends)
    found, refused = [], 0
    for seed in seeds:
        try:
            found.append(
                umlmc.quantile(case.problem, case.probability, tol=case.tol, rng=seed, workers=1)
            )
        except umlmc.SlowDecayError:
            refused += 1
    event = through(case.problem, lambda paid: [paid > value if "lb" in ends else paid < value])
    tol = case.tol * case.law.pdf(value)
    one = np.mean([umlmc.estimate(event, tol=tol, rng=seed, workers=1).cost for seed in seeds[:20]])
    return [
        f"{len(seeds)}",
        f"{np.mean([covers(each, value) for each in found]):.1%}",
        f"{np.mean([covers(each.shortfall, shortfall) for each in found]):.1%}",
        f"{np.quantile([each.standard_error for each in found], 0.95) / case.tol:.2f}",
        f"{sum(bool(each.warnings) for each in found)}, {refused}",
        f"{np.mean([each.cost for each in found]) / one:.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")  # they are counted
    begin("Case", "Runs", "Covered", "Shortfall", "Error/tol, 95%", "Warned, refused", "Cost ratio")
    for index, (name, case) in enumerate(cases().items()):
        seeds = range(index * 10**6, index * 10**6 + math.ceil(case.share * runs))
        row(name, *measure(case, seeds))


if __name__ == "__main__":
    main()
