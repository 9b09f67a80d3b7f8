"""A call on the geometric mean of a price over a whole year, under Merton's jump diffusion."""

import numpy as np

import umlmc

SPOT, STRIKE, RATE, SIGMA = 100.0, 100.0, 0.05, 0.15
INTENSITY, JUMP_MEAN, JUMP_DEVIATION = 1.0, -0.1, 0.2  # jumps a year, and their law in log price
DRIFT = RATE - SIGMA**2 / 2 - INTENSITY * np.expm1(JUMP_MEAN + JUMP_DEVIATION**2 / 2)


def sample(levels, size, rng):
    steps = 2 ** levels[-1]
    jumps = rng.poisson(INTENSITY / steps, (size, steps))
    deviations = np.sqrt(SIGMA**2 / steps + jumps * JUMP_DEVIATION**2)
    moves = rng.normal(DRIFT / steps + jumps * JUMP_MEAN, deviations)
    path = np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0)))
    # Every level reads the same path, so all of them see the same jumps.
    means = [np.trapezoid(path[:, :: steps >> level], dx=0.5**level) for level in levels]
    return np.exp(-RATE) * np.maximum(SPOT * np.exp(np.stack(means, axis=1)) - STRIKE, 0)


option = umlmc.Approximations(sample, cost=lambda level: 2**level)
print(umlmc.diagnose(option, rng=1))
price = umlmc.estimate(option, tol=0.01, rng=2)
print(price)
