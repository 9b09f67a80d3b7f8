"""The evidence for the conventions that the paper leaves unstated: what each alternative gives.

The measure is the least limiting IRE of the single-term estimator, (Σ √(var Δ_ℓ · κ_ℓ))², which
the paper's stratified single-term column should be close to.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from umlmc import models
from umlmc.numerics.jit import Floats
from umlmc.study.analysis import cells
from umlmc.study.analysis.solvable import modified_gbm_moments
from umlmc.study.experiment.measurements import level_statistics
from umlmc.study.experiment.moments import TERMS, LevelMoments
from umlmc.study.experiment.settings import Settings
from umlmc.support.files import write_json

_AS_IN_PAPER = {"cir": {"negative_root": "pay-zero"}, "heston": {"negative_root": "pay-zero"}}


def _limit(variances: Floats, per_fine_step: float) -> float:
    costs = np.append(1, per_fine_step * 2.0 ** np.arange(1, TERMS))
    return float(np.sqrt(variances[:TERMS] * costs).sum() ** 2)


def _variances(base: Settings, model: str, **changes: str | float) -> Floats:
    settings = replace(
        base, name=model, problem=model, parameters=_AS_IN_PAPER.get(model, {}) | changes
    )
    pilot = level_statistics(settings.load_problem(), settings)
    return LevelMoments.from_pilots(pilot, {"covariance": None}).variances


def alternatives(base: Settings) -> Iterator[tuple[str, str, dict[str, float]]]:
    """(convention, alternative, limit by model)."""
    paths = dict.fromkeys(models.BY_NAME, 1.5) | {"heston": 2.5}
    adopted = {model: _variances(base, model) for model in paths}
    yield "adopted", "all as adopted", {m: _limit(adopted[m], paths[m]) for m in paths}
    yield "cost", "the fine path only", {m: _limit(adopted[m], 1) for m in paths}
    yield "cost", "no charge for the twin", {"heston": _limit(adopted["heston"], 1.5)}
    for root, name in (("truncate", "√max(v, 0)"), ("reflect", "√|v|")):
        limits = {
            m: _limit(_variances(base, m, negative_root=root), paths[m]) for m in _AS_IN_PAPER
        }
        yield "negative root", name, limits
    split = {m: _limit(_variances(base, m, negative_root="avoid"), 2.5) for m in _AS_IN_PAPER}
    yield "scheme", "splitting, and log price", split
    yield "start", "V₀ = 0, as printed", {"heston": _limit(_variances(base, "heston", v0=0.0), 2.5)}
    for when, name in ((0.5, "midpoint"), (1.0, "right end")):
        exact = modified_gbm_moments(when=when).variances
        yield "time in the drift", name, {"modified-gbm": _limit(exact, 1.5)}


def origin(base: Settings) -> dict[str, Any]:
    """All that decides the table, with a miniature of it for the code."""
    probe = [limits for *_, limits in alternatives(replace(base, pilot_work=2**14, pilot_depth=5))]
    return {"seed": base.seed, "pilot_work": base.pilot_work, "probe": probe}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", type=Path, help="any model's, for the seed and the effort")
    for name in ("output", "origin"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    given = Settings.read(arguments.settings)
    base = replace(given, pilot_work=given.pilot_work / 8, pilot_depth=10)
    published = {m: cells.published()[m, "single", "stratified"] for m in models.BY_NAME}
    rows = [("published", "stratified, at n = 10⁶", published), *alternatives(base)]
    blank = dict.fromkeys(models.BY_NAME)
    table = [{"convention": a, "alternative": b} | blank | limits for a, b, limits in rows]
    cells.write_csv(arguments.output, table)
    write_json(arguments.origin, origin(given))


if __name__ == "__main__":
    main()
