"""Measure the moments of the level differences, alone and coupled.

Both pilots keep BATCHES independent estimates, whose scatter gives the error of any prediction.
If a problem has several outputs, they are on the last axis of each statistic.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.numerics.moments import Summary
from umlmc.problems import Levels, NonFiniteError, Problem
from umlmc.sampling.tally import segment_sums
from umlmc.sde.problem import PathProblem
from umlmc.sde.runtime.coupled import as_coupled

BATCHES = 16
_LEAST_DRAWS = 16
_TIERS = (3, 5, 7, 10)  # depths to which the coupled levels are measured again, on more paths


class Effort(NamedTuple):
    """The cost to spend on each level.

    The first levels are known well enough long before that, so no draw counts as less than
    `cheapest`.
    """

    cost: float
    cheapest: float

    def draws(self, each: float) -> int:
        """In one batch, if a draw costs `each`."""
        return max(int(self.cost / BATCHES / max(each, self.cheapest)), _LEAST_DRAWS)


def level_statistics(
    problem: Problem, levels: Levels, effort: Effort, rng: Generator
) -> dict[str, Any]:
    """The means and variances of the terms of `levels`, as (BATCHES, terms), and their kurtosis."""
    pairs = list(pairwise(levels))
    costs = [problem.cost(pair) for pair in pairs]
    draws = [effort.draws(cost) for cost in costs]
    batches = [[Summary() for _ in pairs] for _ in range(BATCHES)]
    for batch in batches:
        for pair, size, seen in zip(pairs, draws, batch, strict=True):
            segment_sums(problem, pair, np.array([size]), rng, watch=seen.add)
    pooled = [sum(level, Summary()) for level in zip(*batches, strict=True)]
    shape = (len(pairs), *problem.shape)
    return {
        "costs": costs,
        "draws": draws,
        "means": np.reshape([[seen.mean for seen in row] for row in batches], (-1, *shape)),
        "variances": np.reshape([[seen.variance for seen in row] for row in batches], (-1, *shape)),
        "kurtosis": np.reshape([seen.kurtosis for seen in pooled], shape),
    }


def _covariance(
    sample: Callable[[int, Generator], Floats], draws: int, chunk: int, rng: Generator
) -> Floats:
    """Of `sample`'s features, as (features, features, outputs). It sums about the first draw."""
    origin = sums = products = np.zeros(())
    for start in range(0, draws, chunk):
        values = sample(min(chunk, draws - start), rng).swapaxes(0, 1)
        if start == 0:
            origin = values[..., :1].copy()
        rows = values - origin
        sums = sums + rows.sum(axis=-1, keepdims=True)
        products = products + rows @ rows.mT
    return np.moveaxis((products - (sums / draws) @ sums.mT) / (draws - 1), 0, -1)


def _antithetic_parts(problem: Problem, levels: Levels) -> Callable[[int, Generator], Floats]:
    """A sampler of the differences between successive `levels` on one path, with two features each.

    Antithetic differences are Ȳ_ℓ − Y_(ℓ−1), so each is followed by Ȳ_ℓ − Y_ℓ. From the two, the
    difference between any two levels can be put together.
    """
    assert isinstance(problem, PathProblem)
    first, *rest = levels[1:]
    meshes = [(first, 0), *((level, antithetic) for level in rest for antithetic in (0, 1))]
    mix = np.zeros((len(levels) - 1, 2, len(meshes)))
    mix[0, 0, 0] = 1
    for term, level in enumerate(rest, 1):
        plain = meshes.index((level, 0))
        mix[term, :, plain : plain + 2] = [[0.5, 0.5], [-0.5, 0.5]]
        mix[term, 0, meshes.index((level - 1, 0))] = -1
    rows = np.delete(mix.reshape(-1, len(meshes)), 1, axis=0)  # the first has no antithetic path
    coupled = as_coupled(meshes, rows)
    return lambda size, rng: np.insert(problem.combine(coupled, size, rng), 1, 0, axis=0)


def mesh_covariance(
    problem: Problem, levels: Levels, effort: Effort, rng: Generator
) -> dict[str, Any]:
    """The covariance of the features of all `levels` on one path, as (BATCHES, m, m).

    Few paths can go that deep, so the block of the shallow levels is measured again, on more.
    """
    finest, paths = len(levels) - 2, {}
    is_antithetic = isinstance(problem, PathProblem) and not problem.telescopes
    width = 2 if is_antithetic and levels[-1] - levels[1] == finest else 1
    covariance = np.zeros(0)
    for depth in sorted({finest, *(tier for tier in _TIERS if tier < finest)}, reverse=True):
        drawn, size = levels[: depth + 2], width * (depth + 1)
        draws = effort._replace(cost=4 * effort.cost).draws(problem.cost(drawn))
        sample = _antithetic_parts(problem, drawn) if width == 2 else partial(problem.sample, drawn)
        chunk = min(problem.chunk(drawn), 4096)
        block = np.array([_covariance(sample, draws, chunk, rng) for _ in range(BATCHES)])
        if depth == finest:
            covariance = block
        covariance[:, :size, :size] = block
        paths[depth] = BATCHES * draws
    if not np.isfinite(covariance).all():
        raise NonFiniteError("The problem gave NaN or infinity when its levels were coupled.")
    covariance = covariance.reshape(*covariance.shape[:3], *problem.shape)
    return {"features_per_level": width, "paths": paths, "covariance": covariance}
