"""A lead on Heston's coupled sum: one rule that fits the published coupled sums of all four models.

It was found after the fact, and it is not the reading that the experiment adopts. Level ℓ is tuned
as if it cost 2^ℓ and charged 1.5·2^ℓ, and a root of a negative variance is taken to be zero.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from umlmc.method import theory
from umlmc.sampling.replication import replicate
from umlmc.study.analysis import cells
from umlmc.study.analysis.conventions import ALL_LEVELS, Charged, Piloted, miniature, paper_settings
from umlmc.study.analysis.references import exact_value
from umlmc.study.analysis.uncertainty import deep_kurtosis, ire_ratios
from umlmc.study.experiment.measurements import SCHEMES, power_sums
from umlmc.study.experiment.settings import Settings
from umlmc.support.files import write_json


def _of_model(settings: Settings, n: int, runs: int) -> Iterator[cells.Row]:
    """Theorem 7 at the paper's n, and at `n` beside a simulation."""
    piloted = Piloted(replace(settings, parameters=dict.fromkeys(settings.parameters, "truncate")))
    tuned = piloted.design(ALL_LEVELS, Charged(piloted.problem, 1))
    charged, moments = Charged(piloted.problem, 1.5), piloted.known.of(tuned)
    designs = [replace(tuned, n=n, scheme=scheme) for scheme in SCHEMES]
    rng, value = settings.stream("lead", n), exact_value(settings.name, {})
    results = replicate(charged, designs, runs, rng=rng, workers=1, progress=False)
    for design, estimates, costs, deepest in zip(designs, *results, strict=True):
        errors = estimates - value
        ire, sums = float(costs.mean() * np.mean(errors**2)), power_sums(errors, costs, deepest)
        ratios = ire_ratios(design, charged, moments, deep_kurtosis(piloted.levels), sums, rng)
        low, high = ire / np.quantile(ratios, [0.975, 0.025])
        yield {
            "model": settings.name,
            "scheme": design.scheme,
            "published": cells.published()[settings.name, ALL_LEVELS, design.scheme],
            "predicted": theory.ire(replace(design, n=cells.PAPERS_N), charged, moments),
            "n": n,
            "replications": runs,
            "predicted_at_n": theory.ire(design, charged, moments),
            "ire": ire,
            "ire_low": low,
            "ire_high": high,
        }


def measure(paper: dict[str, Settings], n: int, runs: int) -> list[cells.Row]:
    return [row for settings in paper.values() for row in _of_model(settings, n, runs)]


def origin(base: Settings, n: int, runs: int) -> dict[str, Any]:
    """All that decides the table, with a miniature of it for the code."""
    probe = [[row["predicted"], row["ire"]] for row in measure(miniature(base.seed), 100, 4)]
    return {"seed": base.seed, "pilot_work": base.pilot_work, "n": n, "runs": runs, "probe": probe}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", type=Path, help="any model's, for the seed and the effort")
    for name in ("output", "origin"):
        parser.add_argument(name, type=Path)
    for name in ("--n", "--runs"):
        parser.add_argument(name, type=int, required=True)
    arguments = parser.parse_args()
    given, size = Settings.read(arguments.settings), (arguments.n, arguments.runs)
    cells.write_csv(arguments.output, measure(paper_settings(given.seed, given.pilot_work), *size))
    write_json(arguments.origin, origin(given, *size))


if __name__ == "__main__":
    main()
