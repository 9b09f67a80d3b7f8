"""Tune the four estimators to one model, as in Sections 6 and 8."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from umlmc.method.estimators import ESTIMATORS, Design
from umlmc.numerics.rates import decay_rate
from umlmc.problems import Problem
from umlmc.study.experiment.settings import Settings
from umlmc.support.files import read_json, write_json
from umlmc.toolkit.designs import Layout, best_design
from umlmc.toolkit.moments import LevelMoments


def layout(estimator: str, settings: Settings) -> Layout:
    """A coupled sum's tail starts after the levels that the search for a subsequence covers."""
    head = settings.subsequence_depth + 1 if estimator.startswith("coupled") else settings.head
    return Layout(head, settings.tail_exponent, settings.subsequence_depth)


def tune(problem: Problem, known: LevelMoments, settings: Settings) -> list[Design]:
    """One design, with n = 1, for each estimator that the problem allows."""
    beta = decay_rate(known.variances)
    gamma = -decay_rate(np.array([problem.cost((level - 1, level)) for level in range(8, 12)]))
    if not gamma < settings.tail_exponent < beta:
        raise ValueError(
            f"models.{settings.name}.tail_exponent is {settings.tail_exponent}, but a finite IRE "
            f"needs it between the cost rate {gamma:.2f} and the variance rate {beta:.2f}"
        )
    names = ESTIMATORS if problem.couples else ESTIMATORS[:2]
    return [best_design(name, problem, known, layout(name, settings)) for name in names]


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
