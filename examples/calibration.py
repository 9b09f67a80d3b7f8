"""Calibrate SABR, which has no exact formula, to twenty one-year puts."""

import math

import numpy as np
from scipy import optimize

import umlmc

STRIKES = np.arange(80, 120, 2)
QUOTES = np.ravel(
    [
        [2.28, 2.60, 2.96, 3.37, 3.83, 4.35, 4.94, 5.59, 6.32, 7.13],
        [8.02, 9.00, 10.07, 11.24, 12.49, 13.84, 15.27, 16.77, 18.35, 19.99],
    ]
)
GUESS = {"alpha": 0.3, "nu": 0.4, "rho": 0.0}


def diffusion(t, x, p):
    """x[0] is the forward price, and x[1] its volatility over the first one, alpha."""
    size = p.alpha * x[1] * x[0]
    return [[p.rho * size, math.sqrt(1 - p.rho**2) * size], [p.nu * x[1], 0]]


sabr = umlmc.SDE(0, diffusion, x0=(100, 1), payoff="put", strike=STRIKES, parameters=GUESS)


def at(values):
    return sabr.replace(**dict(zip(GUESS, values, strict=True)))


# One plan and one seed make the prices a smooth function of the parameters.
plan = umlmc.plan(at([0.25, 0.7, -0.4]), tol=0.002, rng=1)


def misfits(values):
    return umlmc.estimate(at(values), plan=plan, rng=2).mean - QUOTES


def jacobian(values):
    """It only steers the search, so it can be rough."""
    return umlmc.estimate(at(values).gradient(*GUESS), tol=0.1, rng=3).mean.T


bounds = [0.05, 0.1, -0.9], [0.5, 1.2, 0.9]
fit = optimize.least_squares(misfits, [*GUESS.values()], jacobian, bounds, xtol=1e-3)
print(", ".join(f"{name} = {value:.3f}" for name, value in zip(GUESS, fit.x, strict=True)))
print(f"largest misfit {np.abs(fit.fun).max():.3f}, after {fit.njev} gradients")
