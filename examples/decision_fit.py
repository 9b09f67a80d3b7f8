"""Fit a decision model to 500 choices and their times. Evidence leaks, and its bounds collapse."""

import math

import numpy as np
from scipy import optimize, special

import umlmc

TRUTH, TRIALS = {"drift": 1.0, "leak": 1.0, "bound": 1.2, "collapse": 0.8}, 500


def upper(t, p):
    return p.bound * math.exp(-p.collapse * t)


decision = umlmc.SDE(
    drift=lambda t, x, p: p.drift - p.leak * x,
    diffusion=1.0,
    x0=0.0,
    horizon=4.0,
    absorb=(lambda t, p: -upper(t, p), upper),
    on_exit=lambda t, x: x > 0,  # is the answer right?
    parameters=TRUTH,
)

# The experiment.
trials = umlmc.sample_paths(decision, TRIALS, steps=4000, rng=1)
times, is_right = trials.exit_times, trials.payoffs > 0.5

# Count the wrong and the right answers in each of 19 spans of time, and then all later ones.
dates = np.quantile(times, np.arange(1, 20) / 20)
spans = [np.histogram(times[is_right == side], [0, *dates])[0] for side in (False, True)]
counts = np.append(np.transpose(spans), TRIALS - np.sum(spans))

exits = decision.replace(payoff="exit-cdf", on_exit=None, dates=dates, horizon=dates[-1])
plan = umlmc.plan(exits, tol=2e-3, rng=2)


def chances(values):
    """Of those counts. One plan and one seed make them a smooth function of the parameters."""
    model = exits.replace(**dict(zip(TRUTH, values, strict=True)))
    cdf = umlmc.estimate(model, plan=plan, rng=3).mean
    return np.append(np.diff(cdf, axis=0, prepend=0), 1 - cdf[-1].sum())


def residuals(values, chances=chances):
    """Their sum of squares is the deviance, so least squares gives the greatest likelihood."""
    expected = TRIALS * np.maximum(chances(values), 1e-6)
    deviances = 2 * special.kl_div(counts, expected)
    return np.sign(counts - expected) * np.sqrt(np.abs(deviances))


fit = optimize.least_squares(residuals, [0.7, 0.0, 1.0, 0.6], ftol=1e-4)
errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
for name, value, error in zip(TRUTH, fit.x, errors, strict=True):
    print(f"{name:9}{value:5.2f} ± {error:.2f}, and truly {TRUTH[name]}")
