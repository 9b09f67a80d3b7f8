"""Quantiles of the error and the cost of MLMC and of the unbiased estimators, when β ≤ γ.

The tail exponent is a `share` of β. It is below 1, so the variance is finite and the mean cost is
infinite.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats, Ints
from umlmc.study.analysis import cells
from umlmc.study.analysis.slow import designs
from umlmc.study.analysis.slow.problems import PROBLEMS, Summable
from umlmc.support.files import write_json

TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
SHARE = 0.8  # as `SlowDecayError` advises
SHARES, SWEPT_AT = (0.5, 0.6, 0.7, 0.8, 0.9), 1e-3
SCHEMES = ("iid", "stratified")
PERCENTS = (50, 90, 99)


def errors_of(design: Design, problem: Summable, counts: Ints, rng: Generator) -> Floats:
    """Of the runs that drew these counts."""
    means, errors = design.mean_counts(counts.shape[1]), np.full(len(counts), -problem.value)
    for level in np.flatnonzero(counts.any(axis=0)):
        drawn = counts[:, level] > 0
        errors[drawn] += problem.sums(int(level), counts[drawn, level], rng) / means[level]
    return errors


def measure(design: Design, problem: Summable, runs: int, rng: Generator) -> cells.Row:
    counts = design.draw_counts(runs, rng)
    errors, costs = errors_of(design, problem, counts, rng), designs.costs_of(counts)
    rmse = designs.rmse(design, problem)
    return {
        "n": design.n,
        "runs": runs,
        "rmse": rmse,
        "mean_z": float(errors.mean() / rmse * runs**0.5),
        **{f"error_{q}": float(np.percentile(np.abs(errors), q)) for q in PERCENTS},
        **{f"cost_{q}": float(np.percentile(costs, q, method="inverted_cdf")) for q in PERCENTS},
        "deepest_level": int(np.flatnonzero(counts.any(axis=0))[-1]),
    }


def _unbiased(
    problem: Summable, tol: float, trials: int, rng: Generator
) -> Iterator[tuple[str, float, Design]]:
    """(law, share, design). The runs that tune a design are not among those that measure it."""
    for share in SHARES if tol == SWEPT_AT else (SHARE,):
        for scheme in SCHEMES:
            exponent = share * problem.beta
            yield "tuned", share, designs.tuned(problem, tol, scheme, exponent, trials, rng)
            if tol == SWEPT_AT:
                yield "geometric", share, designs.geometric(problem, tol, scheme, exponent)


def compare(runs: int, seed: int, tolerances: Sequence[float] = TOLERANCES) -> Iterator[cells.Row]:
    for name, problem in PROBLEMS.items():
        rng = np.random.default_rng([seed, *name.encode()])
        for tol in tolerances:
            case = {"problem": name, "alpha": problem.alpha, "beta": problem.beta, "tol": tol}
            mlmc = measure(designs.mlmc(problem, tol), problem, runs, rng)
            method: cells.Row = {"scheme": "mlmc", "law": "tuned", "share": None}
            yield case | method | mlmc | {"matched_mlmc_cost": mlmc["cost_50"]}
            for law, share, design in _unbiased(problem, tol, max(runs // 20, 1), rng):
                method = {"scheme": design.scheme, "law": law, "share": share}
                row = measure(design, problem, runs, rng)
                # Rare draws may hold much of the variance, and leave most errors well below tol.
                matched = designs.mlmc(problem, tol * row["error_90"] / mlmc["error_90"])
                cost = float(designs.costs_of(matched.draw_counts(1, rng))[0])
                yield case | method | row | {"matched_mlmc_cost": cost}


def origin(runs: int, seed: int) -> dict[str, Any]:
    """All that decides what `compare` gives, with a miniature of it for the code."""
    grid = [*TOLERANCES, *SHARES, SWEPT_AT]
    return {"runs": runs, "seed": seed, "grid": grid, "probe": list(compare(20, seed, [3e-2]))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("output", "origin"):
        parser.add_argument(name, type=Path)
    for name in ("--runs", "--seed"):
        parser.add_argument(name, type=int, required=True)
    arguments = parser.parse_args()
    cells.write_csv(arguments.output, compare(arguments.runs, arguments.seed))
    write_json(arguments.origin, origin(arguments.runs, arguments.seed))


if __name__ == "__main__":
    main()
