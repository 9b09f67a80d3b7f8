"""Heston's call against its Fourier price, over a grid of parameters that is meant to be hard."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from reporting import begin, row

import umlmc
from umlmc.study.analysis.references import exact_value

KAPPA, THETA = 1.5, 0.04
RATIOS = (0.02, 0.1, 0.5, 1, 1.6, 2.5, 10)  # 2κθ/σ²
GRID = list(product((1 / 52, 1, 15), (-0.95, -0.3, 0.95), (0.7, 1.0, 1.4)))


def trial(job):
    ratio, (horizon, rho, strike) = job
    warnings.simplefilter("ignore")
    given = {"kappa": KAPPA, "sigma": math.sqrt(2 * KAPPA * THETA / ratio), "rho": rho}
    given |= {"horizon": horizon, "strike": strike}
    rng = np.random.default_rng([*repr(job).encode()])
    result = umlmc.estimate(
        umlmc.models.heston(**given), tol=2e-4 * horizon**0.5, rng=rng, workers=1
    )
    # The Fourier integral is good to about 1e-9.
    z = (result.mean - exact_value("heston", given)) / math.hypot(result.standard_error, 1e-9)
    if result.warnings:
        print(job, *result.warnings)
    return z, bool(result.warnings), result.seconds


def main():
    begin("2κθ/σ²", "Cases", "Warned", "Largest error, in s.e.", "Median time, s", "Longest, s")
    with ProcessPoolExecutor() as pool:
        for ratio in RATIOS:
            z, warned, seconds = np.transpose(list(pool.map(trial, product([ratio], GRID))))
            row(
                ratio, len(z), int(warned.sum()), np.abs(z).max(), np.median(seconds), seconds.max()
            )


if __name__ == "__main__":
    main()
