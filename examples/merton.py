"""Calls on the mean of a price over a whole year, under Merton's jump diffusion."""

import math

from scipy import stats

import umlmc

SPOT, STRIKE, RATE, SIGMA = 100.0, 100.0, 0.05, 0.15
INTENSITY, JUMP_MEAN, JUMP_DEVIATION = 1.0, -0.1, 0.2  # jumps a year, and their law in log price
log_size = stats.norm(JUMP_MEAN, JUMP_DEVIATION)

# A model takes the log size, and compensates its own drift.
asian = umlmc.models.gbm(
    x0=SPOT,
    rate=RATE,
    sigma=SIGMA,
    jumps=umlmc.Jumps(INTENSITY, log_size),
    payoff="asian-call",
    strike=STRIKE,
)
arithmetic = umlmc.estimate(asian, tol=0.005, rng=1)
print(arithmetic)

# An SDE does just what it is told. Its components are log S and the integral of that.
DRIFT = RATE - SIGMA**2 / 2 - INTENSITY * math.expm1(JUMP_MEAN + JUMP_DEVIATION**2 / 2)
geometric = umlmc.SDE(
    drift=lambda t, x: (DRIFT, x[0]),
    diffusion=lambda t, x: (SIGMA, 0.0),
    x0=(math.log(SPOT), 0.0),
    payoff=lambda x: math.exp(-RATE) * max(math.exp(x[1]) - STRIKE, 0),
    jumps=umlmc.Jumps(INTENSITY, log_size, effect=lambda t, x, z: (z, 0.0)),
)
price = umlmc.estimate(geometric, tol=0.005, rng=2)
print(price)
