"""All that the experiment simulates: two pilots, and the runs of every cell.

The pilots measure the moments of the level differences, alone and coupled. Both keep BATCHES
independent estimates, whose scatter gives the error of any prediction.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats, Ints
from umlmc.numerics.moments import Summary
from umlmc.problems import Problem
from umlmc.sampling.replication import replicate
from umlmc.sampling.tally import segment_sums
from umlmc.sde.legs import as_legs
from umlmc.sde.problem import PathProblem
from umlmc.study.experiment.settings import Settings, read_designs

SCHEMES = ("mlmc", "iid", "stratified", "residual", "systematic")
BATCHES = 16
_LEAST_DRAWS = 16


def _draws(work: float, cost: float) -> int:
    """Draws in a batch. The cheapest levels are known well enough long before `work` is spent."""
    return max(int(work / BATCHES / max(cost, 16)), _LEAST_DRAWS)


class _Covariance:
    """The running mean and covariance of some rows, about their first values."""

    def __init__(self) -> None:
        self.size = 0

    def add(self, values: Floats) -> None:
        if self.size == 0:
            self.origin = values[:, 0, 0].copy()
            self.sums, self.products = np.zeros(len(values)), np.zeros((len(values),) * 2)
        rows = values[:, 0] - self.origin[:, None]
        self.size += rows.shape[1]
        self.sums += rows.sum(axis=1)
        self.products += rows @ rows.T

    def result(self) -> tuple[Floats, Floats]:
        shift = self.sums / self.size
        return self.origin + shift, (self.products - np.outer(shift, self.sums)) / (self.size - 1)


def level_statistics(problem: Problem, settings: Settings) -> dict[str, Any]:
    """Means and variances of Δ_ℓ, as (BATCHES, levels), and its kurtosis."""
    rng = settings.stream("levels")
    pairs = [(level - 1, level) for level in range(settings.pilot_depth + 1)]
    costs = [problem.cost(pair) for pair in pairs]
    draws = [_draws(settings.pilot_work, cost) for cost in costs]
    batches = [[Summary() for _ in pairs] for _ in range(BATCHES)]
    for batch in batches:
        for pair, size, seen in zip(pairs, draws, batch, strict=True):
            segment_sums(problem, pair, np.array([size]), rng, watch=seen.add)
            if problem.shape:
                raise ValueError(f"{settings.name}: the workflow takes one output, not a vector")
    return {
        "costs": costs,
        "draws": draws,
        "means": [[seen.mean.item() for seen in batch] for batch in batches],
        "variances": [[seen.variance.item() for seen in batch] for batch in batches],
        "kurtosis": [sum(level, Summary()).kurtosis.item() for level in zip(*batches, strict=True)],
    }


def _features(problem: Problem, depth: int) -> Callable[[int, Generator], Floats]:
    """A sampler of Δ_ℓ for ℓ ≤ depth, on one path.

    Antithetic differences are Ȳ_ℓ − Y_(ℓ−1), so each is followed by Ȳ_ℓ − Y_ℓ. From the two, the
    difference between any two levels can be put together.
    """
    if problem.telescopes or not isinstance(problem, PathProblem):
        return partial(problem.sample, tuple(range(-1, depth + 1)))
    meshes = [(0, 0), *((level, twin) for level in range(1, depth + 1) for twin in (0, 1))]
    mix = np.zeros((depth + 1, 2, len(meshes)))
    mix[0, 0, 0] = 1
    for level in range(1, depth + 1):
        plain = meshes.index((level, 0))
        mix[level, :, plain : plain + 2] = [[0.5, 0.5], [-0.5, 0.5]]
        mix[level, 0, meshes.index((level - 1, 0))] = -1
    rows = np.delete(mix.reshape(-1, len(meshes)), 1, axis=0)  # level 0 has no twin
    legs = as_legs(meshes, rows)
    return lambda size, rng: np.insert(problem.combine(legs, size, rng), 1, 0, axis=0)


def mesh_covariance(problem: Problem, settings: Settings) -> dict[str, Any]:
    """The covariance of the features of all levels to the finest mesh, as (BATCHES, m, m).

    Few paths can go that deep, so the block of the shallow levels is measured again, on more.
    """
    if not problem.couples:
        return {"covariance": None}
    rng, finest = settings.stream("mesh"), settings.mesh_depth
    width = 1 if problem.telescopes else 2
    covariance = np.zeros((BATCHES, width * (finest + 1), width * (finest + 1)))
    tiers = {}
    for depth in sorted({finest, *(tier for tier in (3, 5, 7, 10) if tier < finest)}, reverse=True):
        levels, sample = tuple(range(-1, depth + 1)), _features(problem, depth)
        draws = _draws(4 * settings.pilot_work, problem.cost(levels))
        chunk, block = min(problem.chunk(levels), 4096), width * (depth + 1)
        for batch in range(BATCHES):
            seen = _Covariance()
            for start in range(0, draws, chunk):
                seen.add(sample(min(chunk, draws - start), rng))
            covariance[batch, :block, :block] = seen.result()[1]
        tiers[depth] = BATCHES * draws
    if not np.isfinite(covariance).all():
        raise ValueError(f"{settings.name} gave NaN or infinity when its levels were coupled")
    return {"features_per_level": width, "paths": tiers, "covariance": covariance}


def _sums(e: Floats, c: Floats, deepest: Ints) -> Floats:
    columns = (np.ones_like(e), e, e**2, e**3, e**4, c, c**2, c * e, c * e**2)  # shards.COLUMNS
    return np.stack([np.bincount(deepest, column) for column in columns], axis=1).astype(float)


def cells(
    settings: Settings, tuning: dict[str, Any], scale: str, n: int, runs: range
) -> dict[str, Floats]:
    """A shard's sums. They depend on the arguments alone, not on what else runs, or where."""
    designs = [replace(d, n=n, scheme=scheme) for d in read_designs(tuning) for scheme in SCHEMES]
    rng = settings.stream("runs", scale, n, runs.start)
    results = replicate(settings.load_problem(), designs, len(runs), rng=rng)
    return {
        f"{design.estimator}/{design.scheme}": _sums(estimates - tuning["centre"], costs, deepest)
        for design, estimates, costs, deepest in zip(designs, *results, strict=True)
    }
