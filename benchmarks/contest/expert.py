"""What an expert would write for any SDE, in NumPy and SciPy.

Euler's scheme runs on one scrambled Sobol sequence through the principal components of Brownian
motion. Richardson extrapolation over grids that halve removes the leading terms of its bias.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

BATCH = 2**12  # paths at a time, which keeps the arrays in the cache


class Equation(NamedTuple):
    """The functions take a batch: x is (paths,), or (rows, paths) for a system.

    `diffusion` is a function of t and x, or a constant. With one Brownian motion it is shaped like
    x, or like x0 if constant. With several, it has one more axis in front, for the `factors`.
    """

    drift: Callable
    diffusion: Any
    x0: Any
    horizon: float
    payoff: Callable
    factors: int = 1


@cache
def principal_components(steps, horizon):
    """The matrix that takes normals, the most telling first, to Brownian increments."""
    times = horizon * np.arange(1, steps + 1) / steps
    variances, components = np.linalg.eigh(np.minimum.outer(times, times))
    return np.diff((components * np.sqrt(variances))[:, ::-1], axis=0, prepend=0)


@cache
def richardson_weights(grids):
    """Of the finest grid and each coarser one, so that h, h², … cancel."""
    return np.linalg.inv(np.vander(2.0 ** np.arange(grids), increasing=True))[0]


def euler(equation, noise):
    """The last states, from increments shaped (steps, factors, paths)."""
    drift, diffusion, x0, horizon, _, _ = equation
    x, h = np.multiply.outer(x0, np.ones(noise.shape[-1])), horizon / len(noise)
    varies = callable(diffusion)
    sigma = diffusion if varies or np.ndim(diffusion) == 0 else np.array(diffusion)[..., None]
    for step, increments in enumerate(noise):
        if varies:
            sigma = diffusion(step * h, x)
        x += drift(step * h, x) * h
        if len(increments) == 1:
            x += sigma * increments[0]
        else:
            for column, increment in zip(sigma, increments, strict=True):
                x += column * increment
    return x


class Sequence:
    """One scrambled sequence, and the sum of its payoffs so far on each grid, finest first."""

    def __init__(self, equation, steps, grids, seed):
        self.equation, self.steps, self.paths, self.sums = equation, steps, 0, np.zeros(grids)
        self.sobol = qmc.Sobol(steps * equation.factors, seed=seed)

    def means(self, paths):
        """Go on to so many paths, and return each grid's mean."""
        to_increments = principal_components(self.steps, self.equation.horizon)
        while self.paths < paths:
            batch = min(paths - self.paths, BATCH)
            # Half of the points' resolution is added, because one of them may be zero.
            normals = ndtri(self.sobol.random(batch) + 2.0**-31).T.reshape(self.steps, -1)
            noise = (to_increments @ normals).reshape(self.steps, -1, batch)
            for grid in range(len(self.sums)):
                if grid:
                    noise = noise[::2] + noise[1::2]
                self.sums[grid] += self.equation.payoff(euler(self.equation, noise)).sum()
            self.paths += batch
        return self.sums / paths


def value(equation, seed, steps, paths, grids):
    """An estimate, with nothing to say how good it is."""
    return richardson_weights(grids) @ Sequence(equation, steps, grids, seed).means(paths)


def _repeated(equation, seed, steps, paths, grids, scrambles):
    streams = np.random.default_rng(seed).spawn(scrambles)
    return np.array([Sequence(equation, steps, grids, each).means(paths) for each in streams])


def with_error_bar(equation, seed, steps, paths, grids, scrambles):
    """An estimate from independent scrambles, and its standard error, which leaves out the bias."""
    values = _repeated(equation, seed, steps, paths, grids, scrambles) @ richardson_weights(grids)
    return values.mean(), values.std(ddof=1) / np.sqrt(scrambles)


def with_bias_checked(equation, seed, steps, paths, grids, scrambles):
    """As `with_error_bar`, and how far the estimate moves when every step is halved."""
    means = _repeated(equation, seed, 2 * steps, paths, grids + 1, scrambles)
    finer, values = (part @ richardson_weights(grids) for part in (means[:, :-1], means[:, 1:]))
    return values.mean(), values.std(ddof=1) / np.sqrt(scrambles), np.mean(values - finer)


def double_well(**settings):
    equation = Equation(lambda t, x: x - x * x * x, 0.7, 1.0, 2.0, np.square)
    return lambda seed: (value(equation, seed, **settings), None)
