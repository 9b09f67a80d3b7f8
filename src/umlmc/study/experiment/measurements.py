"""All that the experiment simulates: the toolkit's two pilots, and the runs of every cell."""

from dataclasses import replace
from typing import Any

import numpy as np

from umlmc.numerics.jit import Floats, Ints
from umlmc.problems import Problem
from umlmc.sampling.replication import on_one_stream
from umlmc.study.experiment.settings import Settings, read_designs
from umlmc.toolkit import pilots

SCHEMES = ("mlmc", "iid", "stratified", "residual", "systematic")


def _effort(settings: Settings) -> pilots.Effort:
    return pilots.Effort(settings.pilot_work, cheapest=16)


def level_statistics(problem: Problem, settings: Settings) -> dict[str, Any]:
    levels = tuple(range(-1, settings.pilot_depth + 1))
    found = pilots.level_statistics(problem, levels, _effort(settings), settings.stream("levels"))
    if problem.shape:
        raise ValueError(f"{settings.name}: the workflow takes one output, not a vector")
    return found


def mesh_covariance(problem: Problem, settings: Settings) -> dict[str, Any]:
    if not problem.couples:
        return {"covariance": None}
    levels = tuple(range(-1, settings.mesh_depth + 1))
    return pilots.mesh_covariance(problem, levels, _effort(settings), settings.stream("mesh"))


def power_sums(e: Floats, c: Floats, deepest: Ints) -> Floats:
    columns = (np.ones_like(e), e, e**2, e**3, e**4, c, c**2, c * e, c * e**2)  # shards.COLUMNS
    return np.stack([np.bincount(deepest, column) for column in columns], axis=1).astype(float)


def cells(
    settings: Settings, tuning: dict[str, Any], scale: str, n: int, runs: range
) -> dict[str, Floats]:
    """A shard's sums. They depend on the arguments alone, not on what else runs, or where."""
    designs = [replace(d, n=n, scheme=scheme) for d in read_designs(tuning) for scheme in SCHEMES]
    rng = settings.stream("runs", scale, n, runs.start)
    results = on_one_stream(settings.load_problem(), rng, designs, len(runs))
    return {
        f"{design.estimator}/{design.scheme}": power_sums(estimates - tuning["centre"], *rest)
        for design, estimates, *rest in zip(designs, *results, strict=True)
    }
