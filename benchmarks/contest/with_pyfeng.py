"""PyFENG's simulators for a Heston call that expires in a year.

They draw the variance alone, and average the Black–Scholes price given it.
"""

import numpy as np
import pyfeng

BATCH = 2**14  # paths at a time, which keeps the arrays in the cache


def simulation(parameters, simulator, steps, paths, **options):
    model = getattr(pyfeng, simulator)(
        parameters["v0"],
        vov=parameters["sigma"],
        mr=parameters["kappa"],
        theta=parameters["theta"],
        rho=parameters["rho"],
        intr=parameters["rate"],
        **options,
    )
    batches = -(-paths // BATCH)

    def estimate(seed):
        model.configure(n_path=paths // batches // 2 * 2, dt=1 / steps, rn_seed=seed)
        prices = [model.price(parameters["strike"], parameters["x0"], 1.0) for _ in range(batches)]
        return np.mean(prices), None

    return estimate
