"""`estimate` against an expert's NumPy on systems of SDEs, by processor time on one core.

The expert has one scrambled Sobol sequence through the principal components in time and across
components, Euler's scheme (Heun's if the noise is additive) and Richardson extrapolation. Its
settings are those with the least error in a given time, found with the answer in hand, and it gives
no error bar. `estimate` gets that error as its `tol`, and its time includes the pilot.
"""

import argparse
import json
import time
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from contest.expert import principal_components, richardson_weights
from reporting import begin, row
from scipy.special import ndtri
from scipy.stats import qmc

import umlmc

SETTINGS = Path(__file__).with_name("systems.json")
SECONDS = {"short": 0.03, "long": 0.5}  # that the expert is given
_NUMBERS = 2**18  # of noise at a time, which keeps the arrays in the cache


class System(NamedTuple):
    """Each component has its own Brownian motion. The functions also take (components, paths)."""

    drift: Any
    diffusion: Any  # a function, or a constant for all components or for each
    x0: Any
    horizon: float
    payoff: Any
    value: float  # from `estimate`, at a far tighter tolerance
    correlation: float = 0.0

    def problem(self):
        return umlmc.SDE(*self[:5], correlation=self.correlation or None)


def ring(x, by):
    return np.roll(x, by, axis=0)


def mean_square(x):
    return np.mean(x * x, axis=0)


SYSTEMS = {
    "predator and prey": System(
        lambda t, x: np.array([x[0] * (1 - x[1]), x[1] * (x[0] - 1)]),
        lambda t, x: np.array([0.3 * x[0] / (1 + 0.2 * x[1] * x[1]), 0.2 * x[1]]),
        *([1.5, 0.7], 3.0, lambda x: x[0] * x[1], 0.73736),
    ),
    "basket of 5": System(
        lambda t, x: 0.03 * x,
        lambda t, x: 0.2 * np.sqrt(x * x / 2 + 5000),
        *([100.0] * 5, 1.0, lambda x: np.maximum(np.mean(x, axis=0) - 100, 0), 7.49917, 0.4),
    ),
    "Lorenz 96, of 8": System(
        lambda t, x: (ring(x, -1) - ring(x, 2)) * ring(x, 1) - x + 2,
        *(0.5, np.cos(np.arange(8)), 2.0, mean_square, 2.8383),
    ),
    "Allen-Cahn, of 32": System(
        lambda t, x: 8 * (ring(x, -1) - 2 * x + ring(x, 1)) + x - x * x * x,
        *(0.8, [0.3] * 32, 1.0, mean_square, 0.41127),
    ),
    "Duffing": System(
        lambda t, x: np.array([x[1], x[0] - x[0] * x[0] * x[0] - 0.5 * x[1]]),
        *([0.0, 0.6], [1.0, 0.0], 4.0, lambda x: x[0] * x[0], 0.82358),
    ),
    "stochastic volatility": System(
        lambda t, x: np.array([0.03 * x[0], -1.5 * x[1]]),
        lambda t, x: np.array([0.2 * np.exp(x[1]) * x[0], 0.6 + 0 * x[1]]),
        *([100.0, 0.0], 1.0, lambda x: np.maximum(x[0] - 100, 0), 10.16305, -0.6),
    ),
    "Kuramoto, of 16": System(
        lambda t, x: np.sin(ring(x, 1) - x) + np.sin(ring(x, -1) - x),
        *(0.5, np.sin(np.arange(16)), 2.0, lambda x: np.mean(np.cos(x), axis=0), 0.9007795),
    ),
    "competition, of 64": System(
        lambda t, x: x * (1 - x - 0.3 * ring(x, 1)),
        lambda t, x: 0.3 * x,
        *([0.5] * 64, 1.0, mean_square, 0.421749),
    ),
}


def _solve(system, noise):
    x, h = np.multiply.outer(system.x0, np.ones(noise.shape[-1])), system.horizon / len(noise)
    for step, dw in enumerate(noise):
        slope = system.drift(step * h, x)
        if callable(system.diffusion):
            x += slope * h + system.diffusion(step * h, x) * dw
        else:
            x += dw
            x += (slope + system.drift((step + 1) * h, x + slope * h)) * (h / 2)
    return x


def means_by_grid(system, seed, steps, paths, grids):
    """Finest first."""
    size, sums = len(system.x0), np.zeros(grids)
    variances, across = np.linalg.eigh(system.correlation + (1 - system.correlation) * np.eye(size))
    mixing = across * np.sqrt(variances)
    if not callable(system.diffusion):
        mixing = np.reshape(system.diffusion, (-1, 1)) * mixing
    mixing = mixing[:, mixing.any(axis=0)]
    in_time, factors = principal_components(steps, system.horizon), mixing.shape[1]
    sizes = np.outer((in_time.cumsum(axis=0) ** 2).sum(axis=0), (mixing**2).sum(axis=0))
    ranks = np.argsort(np.argsort(-sizes.ravel(), kind="stable"))
    sobol = qmc.Sobol(steps * factors, seed=seed)
    batch = min(paths, 1 << max(_NUMBERS // (steps * size), 64).bit_length() - 1)
    for _ in range(paths // batch):
        normals = ndtri(sobol.random(batch) + 2.0**-31).T[ranks].reshape(steps, -1)
        noise = mixing @ (in_time @ normals).reshape(steps, factors, batch)
        for grid in range(grids):
            if grid:
                noise = noise[::2] + noise[1::2]
            sums[grid] += system.payoff(_solve(system, noise)).sum()
    return sums / paths


def extrapolated(system, means):
    if callable(system.diffusion):
        return means @ richardson_weights(means.shape[-1])
    orders = [0, *range(2, means.shape[-1] + 1)]  # Heun's bias starts at h²
    return means @ np.linalg.inv(2.0 ** np.outer(np.arange(len(orders)), orders))[0]


def timed(work, *arguments, **keywords):
    start = time.process_time()
    result = work(*arguments, **keywords)
    return time.process_time() - start, result


def search(system, seconds, seeds=8):
    """The settings whose error is least, among those that take about this long."""
    found = []
    for steps in (4, 8, 16, 32, 64, 128, 256):
        paths = 64
        while timed(means_by_grid, system, 0, steps, paths, 2)[0] < seconds / 1.5:
            paths *= 2
        means = np.array([means_by_grid(system, seed, steps, paths, 3) for seed in range(seeds)])
        errors = [extrapolated(system, means[:, :grids]) - system.value for grids in (1, 2, 3)]
        errors = np.nan_to_num(np.sqrt(np.mean(np.square(errors), axis=1)), nan=np.inf)
        found.append((errors.min(), [steps, paths, int(errors.argmin()) + 1]))
        if found[-1][0] > 1.3 * min(found)[0]:
            break
    # The best of several noisy errors is too low, so it is measured afresh.
    best = min(found)[1]
    means = np.array([means_by_grid(system, seeds + seed, *best) for seed in range(2 * seeds)])
    error = np.sqrt(np.mean((extrapolated(system, means) - system.value) ** 2))
    return {"error": float(f"{error:.2g}"), "steps, paths, grids": best}


def contest(name, settings, seeds):
    """Print a row, and return the expert's mean time over ours."""
    system, tol = SYSTEMS[name], settings["error"]
    problem, ours, theirs = system.problem(), [], []
    for seed in range(seeds + 1):  # the first warms up
        ours.append(timed(umlmc.estimate, problem, tol=tol, rng=seed, workers=1, progress=False))
        if seed <= 3:
            theirs.append(timed(means_by_grid, system, seed, *settings["steps, paths, grids"])[0])
    (times, results), expert = zip(*ours[1:], strict=True), np.mean(theirs[1:])
    row(
        *(name, tol, 1e3 * expert, 1e3 * np.mean(times), expert / np.mean(times)),
        max(times) / np.median(times),
        np.median([result.standard_error for result in results]) / tol,
        np.sqrt(np.mean([(result.mean - system.value) ** 2 for result in results])) / tol,
    )
    return expert / np.mean(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the systems named by one of these")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--length", choices=SECONDS, default="short")
    parser.add_argument("--search", action="store_true", help="tune the expert, for some minutes")
    given = parser.parse_args()
    names = [n for n in SYSTEMS if any(w.lower() in n.lower() for w in given.words or [""])]
    if not names:
        parser.error(f"the systems are: {'; '.join(SYSTEMS)}")
    settings = json.loads(SETTINGS.read_text())
    known = settings[given.length]
    for name in names:
        if given.search or name not in known:
            with np.errstate(all="ignore"):  # coarse grids may be unstable
                known[name] = search(SYSTEMS[name], SECONDS[given.length])
            SETTINGS.write_text(json.dumps(settings, indent=2) + "\n")
    begin(
        *("System", "Error", "Expert, ms", "umlmc, ms", "Speed"),
        *("Longest over median", "Standard error over tol", "RMSE over tol"),
    )
    speeds = [contest(name, known[name], given.seeds) for name in names]
    print(f"\nThe geometric mean is {geometric_mean(speeds):.2f}, and the least {min(speeds):.2f}.")


if __name__ == "__main__":
    main()
