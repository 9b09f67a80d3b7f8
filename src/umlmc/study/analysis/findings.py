"""Gather every result that the report quotes, from the workflow's outputs."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from umlmc import models
from umlmc.method import theory
from umlmc.study.analysis import cells, references
from umlmc.study.analysis.slow.summary import summary
from umlmc.study.analysis.solvable import modified_gbm_moments
from umlmc.study.experiment.measurements import SCHEMES
from umlmc.study.experiment.settings import Settings
from umlmc.study.experiment.tune import tune
from umlmc.support.files import read_json, write_json

JITTER = 0.02  # of each tuned probability: too little to move the limiting IRE by 0.1%


def agreement(rows: list[cells.Row]) -> dict[str, Any]:
    """How well measurements fit the prediction, and means the reference values."""
    p_values = np.array([row["p_value"] for row in rows])
    known = [row for row in rows if row["reference"] is not None and row["standard_error"]]
    z = np.abs([(row["mean"] - row["reference"]) / row["standard_error"] for row in known])
    biased = np.array([row["scheme"] == "mlmc" for row in known], dtype=bool)
    return {
        "cells": len(rows),
        "below_5_percent": (p_values < 0.05).sum(),
        "least_p_value": p_values.min(),
        "unbiased_cells": (~biased).sum(),
        "largest_z": z[~biased].max(initial=0),
        "mlmc_cells": biased.sum(),
        "visibly_biased": (z[biased] > 5).sum(),
        "deepest_level": max(row["deepest_level"] for row in rows),
        "published": len(compared := [row for row in rows if row["published"]]),
        "within_error": sum(map(cells.agrees, compared)),
        "within_3_percent": cells.within(compared, "ire", 0.03),
    }


def retuned_ranges() -> dict[str, list[float]]:
    """The central 95% of the modified gBM's exact IRE at n = 10⁶, as the tuning is jittered."""
    problem, exact = models.modified_gbm(), modified_gbm_moments()
    settings = Settings("modified-gbm", "modified-gbm", {}, 6, 1.5, 0, 0, 0, 0, 7)
    rng, ranges = settings.stream("jitter"), {}
    for design in tune(problem, exact, settings):
        levels, moments = design.distribution, exact.of(design)
        weights = np.array([*levels.head, levels.tail])
        jittered = weights * rng.lognormal(0, JITTER, (120, len(weights)))
        options = [replace(levels, head=tuple(row[:-1]), tail=row[-1]) for row in jittered]
        for scheme in SCHEMES:
            designs = (
                replace(design, distribution=d, n=cells.PAPERS_N, scheme=scheme) for d in options
            )
            values = [theory.ire(each, problem, moments) for each in designs]
            ranges[f"{design.estimator}/{scheme}"] = np.quantile(values, [0.025, 0.975]).tolist()
    return ranges


def cause(row: cells.Row, rows: list[cells.Row], retuned: list[float] | None) -> str:
    """Why a measured IRE may differ from the published one, which is a measurement too."""
    # The paper made more runs than a small scale does, so its error is that of our longest cell.
    alike = (r for r in rows if all(r[key] == row[key] for key in ("model", "estimator", "scheme")))
    long = max(alike, key=lambda r: (r["replications"], r["n"]))
    least, most = long["ire"] / long["ire_high"], long["ire"] / long["ire_low"]  # measured / true
    ratio = row["published"] / row["predicted"]
    if least <= ratio <= most:
        return "our sampling error" if abs(1 / ratio - 1) <= 0.03 else "their sampling error"
    if retuned and least * retuned[0] <= row["published"] <= most * retuned[1]:
        return "tuning"
    return "unexplained"


def findings(main: Path, own: Path) -> dict[str, Any]:
    """`main` holds the cells that the report shows, and `own` the figures of this run."""
    rows, ranges = cells.read_csv(main / "ire.csv"), retuned_ranges()
    own_rows = cells.read_csv(own / "ire.csv")
    largest = max(row["n"] for row in rows)
    table = [row for row in rows if row["n"] == largest and row["model"] in models.BY_NAME]
    compared = [row for row in table if row["published"]]
    for row in compared:
        key = f"{row['estimator']}/{row['scheme']}"
        row["retuned"] = ranges[key] if row["model"] == "modified-gbm" else None
        row["cause"] = cause(row, rows, row["retuned"])
    return {
        "folders": {"main": main.as_posix(), "own": own.as_posix()},
        "record": read_json(main / "record.json"),
        "own_record": read_json(own / "record.json"),
        "agreement": agreement(rows),
        "own_agreement": agreement(own_rows),
        "table": table,
        "within": {
            column: [cells.within(compared, column, share) for share in (0.03, 0.12, 0.15)]
            for column in ("predicted", "ire")
        },
        "published_cells": len(compared),
        "misses": [row for row in compared if not cells.within([row], "ire", 0.03)],
        "jitter": JITTER,
        "references": {
            name: {"computed": references.exact_value(name, {}), "published": published}
            for name, published in references.PUBLISHED.items()
        },
        "heston_as_printed": references.exact_value("heston", {"v0": 0.0}),
        "conventions": cells.read_csv(own / "conventions.csv"),
        "lead": cells.read_csv(own / "lead.csv"),
        "slow": summary(cells.read_csv(own / "slow.csv")),
        "slow_library": cells.read_csv(own / "slow-library.csv"),
        "gains": cells.read_csv(own / "beyond.csv"),
        "steps": cells.read_csv(own / "beyond-steps.csv"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("main", "own", "output"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    write_json(arguments.output, findings(arguments.main, arguments.own))


if __name__ == "__main__":
    main()
