"""A call on the geometric mean of four quarterly prices under Heston, with two of its Greeks."""

import numpy as np

import umlmc

RATE, STRIKE = 0.03, 100.0
DATES = [0.25, 0.5, 0.75, 1.0]


def payoff(prices):
    # A payoff function is not discounted for us.
    return np.exp(-RATE * DATES[-1]) * max(np.exp(np.log(prices).mean()) - STRIKE, 0.0)


option = umlmc.models.heston(
    x0=100, rate=RATE, v0=0.04, kappa=2, theta=0.05, sigma=0.3, rho=-0.7, dates=DATES, payoff=payoff
)
price = umlmc.estimate(option, tol=0.005, rng=1)
greeks = umlmc.estimate(option.gradient("x0", "v0"), rtol=0.003, rng=2)
print(price, greeks, sep="\n\n")
