"""What jumps cost, and the time to a relative error of 1e-4 beside two plain simulations.

python benchmarks/jumps.py [--rtol R]

The loop is Numba's, and steps from jump to jump between the points of an even grid. SdePy, if it is
installed, keeps its jumps on the grid. Each gets the step at which it reaches the error soonest.
Their times are extrapolated from a measured bias, variance and speed; ours is that of a whole call.
"""

import argparse
import math
import time
from functools import partial
from importlib.util import find_spec

import numba
import numpy as np
from reporting import begin, row
from scipy import stats

import umlmc

RATE, SIGMA, MEAN, DEVIATION = 0.05, 0.2, -0.1, 0.15  # of the price, and of a jump's size
GROWTH = RATE - math.expm1(MEAN + DEVIATION**2 / 2)
JUMPS = umlmc.Jumps(1.0, stats.norm(MEAN, DEVIATION))
COARSE_STEPS, BIAS_PATHS = 4, 4 * 10**6  # at which a baseline's bias stands far above its noise
TIMED_STEPS = 2 * 10**6


def nonlinear(jumps=JUMPS):
    drift, diffusion = (lambda t, x: math.sin(x)), (lambda t, x: 0.5 + 0.2 * math.cos(x))
    return umlmc.SDE(drift, diffusion, 1.0, 1.0, lambda x: x * x, jumps=jumps)


def asian(jumps=JUMPS):
    return umlmc.models.gbm(x0=100, strike=100, sigma=SIGMA, jumps=jumps, payoff="asian-call")


@numba.njit(fastmath=True)
def asian_loop(rng, steps, paths):
    """Exact steps, and the trapezoidal rule."""
    paid = np.empty(paths)
    for i in range(paths):
        t, price, area, jump, k = 0.0, 100.0, 0.0, rng.standard_exponential(), 1
        while k <= steps:
            h, before = min(jump, k / steps) - t, price
            price *= math.exp((GROWTH - SIGMA**2 / 2) * h + SIGMA * h**0.5 * rng.standard_normal())
            area += 0.5 * h * (before + price)
            if jump < k / steps:
                price *= math.exp(MEAN + DEVIATION * rng.standard_normal())
                t, jump = jump, jump + rng.standard_exponential()
            else:
                t, k = k / steps, k + 1
        paid[i] = math.exp(-RATE) * max(area - 100, 0.0)
    return paid


@numba.njit(fastmath=True)
def nonlinear_loop(rng, steps, paths):
    """Euler's steps."""
    paid = np.empty(paths)
    for i in range(paths):
        t, x, jump, k = 0.0, 1.0, rng.standard_exponential(), 1
        while k <= steps:
            h = min(jump, k / steps) - t
            x += math.sin(x) * h + (0.5 + 0.2 * math.cos(x)) * h**0.5 * rng.standard_normal()
            if jump < k / steps:
                x += MEAN + DEVIATION * rng.standard_normal()
                t, jump = jump, jump + rng.standard_exponential()
            else:
                t, k = k / steps, k + 1
        paid[i] = x * x
    return paid


def asian_sdepy(rng, steps, paths):
    import sdepy

    process = sdepy.merton_jumpdiff_process(
        paths=paths, rng=rng, x0=100, mu=GROWTH, sigma=SIGMA, lam=1.0, a=MEAN, b=DEVIATION
    )
    prices = np.asarray(process(np.linspace(0, 1, steps + 1)))
    return math.exp(-RATE) * np.maximum(np.trapezoid(prices, dx=1 / steps, axis=0) - 100, 0)


def seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def extrapolated(simulate, order, value, error):
    """The best number of steps, and the seconds to an RMSE of `error`. `order` is the bias's."""
    rng = np.random.default_rng(0)
    paid = simulate(rng, COARSE_STEPS, BIAS_PATHS)
    constant = abs(paid.mean() - value) * COARSE_STEPS**order

    def total(steps):
        paths = max(TIMED_STEPS // steps, 64)
        each = seconds(partial(simulate, rng, steps, paths)) / paths
        return each * paid.var() / (error**2 - (constant / steps**order) ** 2)

    least = (constant / error) ** (1 / order)
    tried = {math.ceil(factor * least) for factor in (1.2, 1.5, 1.8, 2.2)}
    best, steps = min((total(steps), steps) for steps in tried)
    return steps, best


def step_costs():
    begin("Problem", "Level", "ns a step", "With a jump a year", "Ratio", "Ratio for a path")
    for name, make in (("Asian call", asian), ("Nonlinear", nonlinear)):
        for level in (2, 5, 8):
            paths, rng = TIMED_STEPS >> level, np.random.default_rng(0)
            plain, jumping = (
                seconds(partial(make(jumps).sample, (-1, level), paths, rng), 5) * 1e9 / TIMED_STEPS
                for jumps in (None, JUMPS)
            )
            # A jump cuts the path in two, and each piece has all the level's steps.
            row(name, level, plain, jumping / 2, jumping / 2 / plain, jumping / plain)


def contest(rtol):
    begin("Problem", "Value", "umlmc, s", "Baseline", "Its steps", "Its s, extrapolated", "Ratio")
    peers = [("SdePy", asian_sdepy, 2)] if find_spec("sdepy") else []
    for name, problem, baselines in (
        ("Asian call under Merton", asian(), [("Numba loop", asian_loop, 2), *peers]),
        ("Nonlinear, with jumps", nonlinear(), [("Numba loop", nonlinear_loop, 1)]),
    ):
        error = rtol * umlmc.estimate(problem, rtol=10 * rtol, rng=0, workers=1).mean
        results, times = [], []
        for seed in range(1, 10):
            start = time.process_time()
            results.append(umlmc.estimate(problem, tol=error, rng=seed, workers=1))
            times.append(time.process_time() - start)
        value, ours = np.mean([each.mean for each in results]), float(np.median(times))
        for baseline, simulate, order in baselines:
            steps, theirs = extrapolated(simulate, order, value, error)
            row(name, f"{value:.4f}", ours, baseline, steps, theirs, theirs / ours)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rtol", type=float, default=1e-4)
    rtol = parser.parse_args().rtol
    step_costs()
    print()
    contest(rtol)


if __name__ == "__main__":
    main()
