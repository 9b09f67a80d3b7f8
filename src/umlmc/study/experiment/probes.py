"""Tie stored simulations to what the code does, and not to how it is written.

A probe is a seeded miniature of a simulation. It is stored with the real one, which stays valid as
long as the probe gives the same numbers, up to rounding.
"""

from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from umlmc.method.estimators import ESTIMATORS, Design
from umlmc.method.levels import LevelDistribution
from umlmc.study.experiment import measurements
from umlmc.study.experiment.settings import Settings
from umlmc.support.files import read_json

# Processors round differently, and differences between deep levels lose up to half their digits.
_ROUNDING = 1e-7
_LEVELS = LevelDistribution((0.61, 0.22, 0.09), 0.08, 1.75)
_RELEASED = Path(__file__).with_name("probe-0.1.0.json")


def agree(a: Any, b: Any) -> bool:
    """Whether two JSON values are equal up to rounding. Whole numbers and text must be equal."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(agree(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(agree, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return abs(a - b) <= _ROUNDING * max(abs(a), abs(b))
    return bool(a == b)


def _runs(settings: Settings, n: int, runs: int) -> list[float]:
    """Every cell's sum of squared estimates and of costs, over a few runs."""
    estimators = ESTIMATORS if settings.load_problem().couples else ESTIMATORS[:2]
    designs = [
        asdict(Design(name, _LEVELS, 1, kept=(0, 2, 3) if name == "coupled-sum" else (0,)))
        for name in estimators
    ]
    tuning = {"centre": 0.0, "designs": designs}
    cells = measurements.cells(settings, tuning, "probe", n, range(runs))
    return [float(value) for sums in cells.values() for value in sums.sum(axis=0)[[2, 5]]]


def of_model(settings: Settings) -> list[float]:
    """The pilots and the runs of one model, in miniature. A slow problem gets a smaller one."""
    problem = settings.load_problem()
    effort, depth = problem.pace.usual_effort // 2**7, 2 + problem.pace.diagnosis_depth
    work = effort * problem.cost((-1, 0))
    small = replace(settings, pilot_work=work, pilot_depth=depth, mesh_depth=depth)
    levels = measurements.level_statistics(problem, small)
    mesh = measurements.mesh_covariance(problem, small)["covariance"]
    values = [np.abs(levels[key]).sum() for key in ("costs", "draws", "means", "variances")]
    # Roots give the deep levels a say.
    values += [np.sqrt(levels["variances"]).sum(), 0.0 if mesh is None else np.abs(mesh).sum()]
    return [*map(float, values), *_runs(settings, effort // 16 - 1, 2 ** (depth // 2))]


def origin(settings: Settings) -> dict[str, Any]:
    """All that decides the numbers of a model's pilots."""
    return {"settings": asdict(settings), "probe": of_model(settings)}


@cache
def runs_are_as_released() -> bool:
    """Whether counts and runs are drawn as by release 0.1.0, whose shards hold no probe."""
    return all(
        agree(_runs(Settings(**entry["settings"]), entry["n"], entry["runs"]), entry["values"])
        for entry in read_json(_RELEASED)
    )
