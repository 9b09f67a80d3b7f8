"""What an expert would write for the README's SDE, in NumPy and SciPy.

Euler's scheme, which is Milstein's when the noise is additive, runs on one scrambled Sobol sequence
through the principal components of Brownian motion. Richardson extrapolation over grids that halve
removes the leading terms of its bias.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

BATCH = 2**12  # paths at a time, which keeps the arrays in the cache


def readme_sde(steps, paths, grids):
    times = np.arange(1, steps + 1) / steps
    variances, components = np.linalg.eigh(np.minimum.outer(times, times))
    to_increments = np.diff((components * np.sqrt(variances))[:, ::-1], axis=0, prepend=0)
    weights = np.linalg.inv(np.vander(2.0 ** np.arange(grids), increasing=True))[0]
    batch = min(paths, BATCH)

    def estimate(seed):
        sobol, total = qmc.Sobol(steps, seed=seed), 0.0
        for _ in range(paths // batch):
            # Half of the points' resolution is added, because one of them may be zero.
            noise = 0.5 * to_increments @ ndtri(sobol.random(batch) + 2.0**-31).T
            for weight in weights:
                x, h = np.ones(batch), 1 / len(noise)
                for increment in noise:
                    x += increment - x * h
                total += weight * (x @ x)
                noise = noise[::2] + noise[1::2]
        return total / paths, None

    return estimate
