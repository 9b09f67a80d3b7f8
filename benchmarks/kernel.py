"""The whole stratified single-term estimator at n = 10⁶, on one core, against three peers.

The peers are plain C++, NumPy, and a scalar Numba loop on a NumPy Generator. All four take turns,
so that they meet the same noise, and each must get the right answer. It needs g++.
"""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numba
import numpy as np
from reporting import begin, row

from umlmc import models
from umlmc.method.estimators import Design
from umlmc.method.tuning import single_term_distribution
from umlmc.sampling.replication import replicate
from umlmc.study.analysis.references import exact_value
from umlmc.study.experiment.measurements import level_statistics
from umlmc.study.experiment.settings import Settings
from umlmc.toolkit.moments import LevelMoments

N, ROUNDS = 10**6, 15


def gbm(x, v, t, h, w, other):
    return x * (1 + 0.05 * h + 0.2 * w + 0.02 * (w * w - h)), v


def cir(x, v, t, h, w, other):
    return x + 5 * (0.04 - x) * h + 0.25 * np.sqrt(x) * w + 0.015625 * (w * w - h), v


def heston(x, v, t, h, w, other):
    b, root = -0.5 * w + 0.75**0.5 * other, np.sqrt(v)
    growth = 1 + 0.05 * h + root * w + 0.5 * v * (w * w - h) + 0.0625 * (w * b + 0.5 * h)
    return x * growth, v + 5 * (0.04 - v) * h + 0.25 * root * b + 0.015625 * (b * b - h)


def modified_gbm(x, v, t, h, w, other):
    return x * (1 + t * t * h + 0.1 * w + 0.005 * (w * w - h)), v


# The step, the start, the strike and the discount. The modified gBM's mean is a call struck at 0.
PEERS = {
    "gbm": (gbm, 1.0, 1.0, np.exp(-0.05)),
    "cir": (cir, 0.04, 0.03, np.exp(-0.05)),
    "heston": (heston, 1.0, 1.0, np.exp(-0.05)),
    "modified-gbm": (modified_gbm, 1.0, 0.0, 1.0),
}


def difference_of(name, jit):
    """One function serves both peers: with size None, and compiled, it draws a single path."""
    step, start, strike, discount = PEERS[name]
    step, two = jit(step), name == "heston"

    @jit
    def difference(level, size, rng):
        h = 2.0**-level
        if level == 0:
            w, other = rng.standard_normal(size), rng.standard_normal(size) if two else 0.0
            return discount * np.fmax(step(start, 0.04, 0.0, h, w, other)[0] - strike, 0.0)
        fine = twin = coarse = (start, 0.04)
        root = np.sqrt(h)
        for k in range(0, 2**level, 2):
            a, b = root * rng.standard_normal(size), root * rng.standard_normal(size)
            a2 = root * rng.standard_normal(size) if two else 0.0
            b2 = root * rng.standard_normal(size) if two else 0.0
            fine = step(*step(*fine, k * h, h, a, a2), (k + 1) * h, h, b, b2)
            coarse = step(*coarse, k * h, 2 * h, a + b, a2 + b2)
            twin = step(*step(*twin, 0.0, h, b, b2), 0.0, h, a, a2) if two else fine
        both = np.fmax(fine[0] - strike, 0.0) + np.fmax(twin[0] - strike, 0.0)
        return discount * (both / 2 - np.fmax(coarse[0] - strike, 0.0))

    return difference


def numpy_sums(name):
    difference = difference_of(name, lambda function: function)

    @np.errstate(invalid="ignore")
    def total(level, count, rng):
        sizes = np.diff([*range(0, count, 2**14), count])  # so that the arrays stay in cache
        return sum(difference(level, size, rng).sum() for size in sizes)

    return total


def scalar_sums(name):
    jit = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)
    difference = difference_of(name, jit)

    @jit
    def total(level, count, rng):
        result = 0.0
        for _ in range(count):
            result += difference(level, None, rng)
        return result

    return total


def run_python(total, problem, design, rng):
    start = time.perf_counter()
    counts = design.draw_counts(1, rng)[0]
    sums = [total(level, count, rng) if count else 0 for level, count in enumerate(counts)]
    estimate = (sums / design.mean_counts(len(counts))).sum()
    return estimate, counts @ design.term_costs(problem, len(counts)), time.perf_counter() - start


def run_ours(problem, design, rng):
    start = time.perf_counter()
    runs = replicate(problem, [design], 8, rng=rng)  # several at once, as in the workflow
    return runs.estimates[0, 0], runs.costs.sum(), time.perf_counter() - start


def run_cpp(program, name, problem, design, rng):
    means = design.distribution.survival(60, N).tolist()
    command = [program, name, str(rng.integers(2**62)), *map(repr, means)]
    return tuple(map(float, subprocess.check_output(command).split()))


def compare(name, program):
    """Each contestant's nanoseconds per time step, by round."""
    parameters = {"negative_root": "pay-zero"} if name in ("cir", "heston") else {}
    settings = Settings(name, name, parameters, 1 if name == "gbm" else 6, 1.5, 1, 2e7, 10, 9, 7)
    problem, rng = settings.load_problem(), np.random.default_rng(1)
    known = LevelMoments.from_pilots(level_statistics(problem, settings), {"covariance": None})
    costs = np.array([problem.cost((level - 1, level)) for level in range(32)])
    levels = single_term_distribution(known.variances[:32], costs, settings.head, 1.5)
    design = Design("single", levels, N)
    contestants = {
        "umlmc": run_ours,
        "C++": partial(run_cpp, program, name),
        "NumPy": partial(run_python, numpy_sums(name)),
        "scalar Numba": partial(run_python, scalar_sums(name)),
    }
    rounds = [
        [run(problem, design, rng) for run in contestants.values()] for _ in range(ROUNDS + 1)
    ]
    estimates, steps, seconds = np.transpose(rounds[1:])  # the first round compiles
    errors = (estimates.mean(axis=1) - exact_value(name, {})) / estimates.std(ddof=1) * ROUNDS**0.5
    for contestant, error in zip(contestants, errors, strict=True):
        assert abs(error) < 5, f"{contestant} is {error:.1f} standard errors off on {name}"
    return 1e9 * seconds / steps


def main():
    with tempfile.TemporaryDirectory() as folder:
        program, source = f"{folder}/kernel", Path(__file__).with_suffix(".cpp")
        subprocess.run(["g++", "-O3", "-march=native", "-o", program, source], check=True)
        begin("Model", "umlmc, ns per step", "C++", "NumPy", "Scalar Numba")
        for name in models.BY_NAME:
            ours, *peers = compare(name, program)
            cells = (f"{np.median(peer):.1f} ({np.median(peer / ours):.1f}×)" for peer in peers)
            row(name, f"{np.median(ours):.2f}", *cells)


if __name__ == "__main__":
    main()
