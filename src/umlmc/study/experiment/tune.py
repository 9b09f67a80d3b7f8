"""Tune the four estimators to one model, as in Sections 6 and 8."""

import argparse
from dataclasses import asdict, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from umlmc.method import theory, tuning
from umlmc.method.estimators import Design
from umlmc.method.levels import LevelDistribution
from umlmc.numerics.rates import decay_rate
from umlmc.problems import Problem
from umlmc.study.experiment.moments import TERMS, LevelMoments
from umlmc.study.experiment.settings import Settings
from umlmc.support.files import read_json, write_json


def tuned_design(
    estimator: str, kept: tuple[int, ...], problem: Problem, known: LevelMoments, settings: Settings
) -> Design:
    design = Design(estimator, LevelDistribution(), 1, kept=kept)
    covariance, costs = known.of(design).covariance, design.term_costs(problem, TERMS // 2)
    variances, head = np.diag(covariance), settings.head
    if design.coupled:
        variances = theory.variance_increments(covariance)
        # The tail starts with the first term after those that the search for a subsequence covers.
        head = design.levels(TERMS).index(settings.subsequence_depth)
    fit = tuning.single_term_distribution if estimator == "single" else tuning.sum_distribution
    distribution = fit(variances[: len(costs)], costs, head, settings.tail_exponent)
    return replace(design, distribution=distribution)


def subsequences(last: int) -> list[tuple[int, ...]]:
    """Every choice of levels that ends with `last`."""
    return [(*some, last) for size in range(last + 1) for some in combinations(range(last), size)]


def _best_coupled_sum(problem: Problem, known: LevelMoments, settings: Settings) -> Design:
    last = settings.subsequence_depth
    if problem.telescopes:
        every = known.coupled(tuple(range(-1, TERMS)))
        increments = theory.variance_increments(every.covariance)[: last + 1]
        costs = np.array([problem.cost((-1, level)) for level in range(last + 1)])
        choices = [tuning.best_subsequence(increments, costs)]
    else:
        # Here a term's share of the variance depends on all later terms, so try every subsequence.
        choices = subsequences(last)
    designs = (tuned_design("coupled-sum", kept, problem, known, settings) for kept in choices)
    return min(designs, key=lambda design: theory.limiting_ire(design, problem, known.of(design)))


def tune(problem: Problem, known: LevelMoments, settings: Settings) -> list[Design]:
    """One design, with n = 1, for each estimator that the problem allows."""
    beta = decay_rate(known.variances)
    gamma = -decay_rate(np.array([problem.cost((level - 1, level)) for level in range(8, 12)]))
    if not gamma < settings.tail_exponent < beta:
        raise ValueError(
            f"models.{settings.name}.tail_exponent is {settings.tail_exponent}, but a finite IRE "
            f"needs it between the cost rate {gamma:.2f} and the variance rate {beta:.2f}"
        )
    designs = [
        tuned_design(name, (0,), problem, known, settings) for name in ("single", "independent-sum")
    ]
    if problem.couples:
        designs.append(_best_coupled_sum(problem, known, settings))
        designs.append(tuned_design("coupled-sum-all-levels", (0,), problem, known, settings))
    return designs


def stored_form(settings: Settings, levels: Path, mesh: Path) -> dict[str, Any]:
    """What tuning.json holds, from the pilots' files."""
    known = LevelMoments.from_pilots(read_json(levels), read_json(mesh))
    designs = tune(settings.load_problem(), known, settings)
    # Shards hold powers of the estimates less this centre, so that they keep their digits.
    return {"centre": float(known.means.sum()), "designs": [asdict(design) for design in designs]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("settings", "levels", "mesh", "output"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    tuned = stored_form(Settings.read(arguments.settings), arguments.levels, arguments.mesh)
    write_json(arguments.output, tuned)
    for design in tuned["designs"]:
        print(f"{design['estimator']}: keeps levels {design['kept']}, and all that follow")


if __name__ == "__main__":
    main()
