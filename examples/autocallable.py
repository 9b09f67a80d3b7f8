"""A three-year autocallable note, on a share whose volatility is read from a surface."""

import numpy as np
from scipy import interpolate

import umlmc

RATE, COUPON = 0.03, 0.04
DATES = np.arange(1, 7) / 2

# Local volatilities, by time and by the logarithm of the price over its start. The grid is wide,
# since the spline is flat beyond it, and that leaves a kink at its edge.
TIMES, LOGS = [0.0, 1.0, 2.0, 3.0], [-4.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0]
VOLATILITIES = [
    [0.44, 0.42, 0.36, 0.29, 0.20, 0.16, 0.17, 0.20],
    [0.42, 0.39, 0.33, 0.27, 0.21, 0.17, 0.17, 0.19],
    [0.40, 0.37, 0.31, 0.26, 0.22, 0.18, 0.18, 0.19],
    [0.39, 0.36, 0.30, 0.26, 0.22, 0.19, 0.18, 0.19],
]
surface = interpolate.RectBivariateSpline(TIMES, LOGS, VOLATILITIES)


def note(prices):
    """What it pays, discounted; and how many years it lasts."""
    paid, due = 0.0, 0.0
    for date, price in zip(DATES, prices, strict=True):
        discount = np.exp(-RATE * date)
        due += COUPON
        if price >= 80:  # every coupon that was missed is paid too
            paid, due = paid + discount * due, 0.0
        if price >= 100:
            return {"price": paid + discount, "years": date}
    repaid = 1.0 if price >= 60 else price / 100
    return {"price": paid + discount * repaid, "years": date}


problem = umlmc.SDE(
    drift=lambda t, s: RATE * s,
    diffusion=lambda t, s: s * surface.ev(t, np.log(s / 100)),
    x0=100.0,
    dates=DATES,
    payoff=note,
)
result = umlmc.estimate(problem, rtol=3e-3, rng=1)
print(result)
