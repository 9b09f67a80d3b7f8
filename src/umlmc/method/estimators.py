"""The general estimator of Theorem 7: Z = Σᵢ (sum of Nᵢ draws of Δᵢ) / E Nᵢ.

A `Design` says what the Nᵢ are, and how the Δᵢ are coupled. `streams` lists the draws to make.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.method import counts
from umlmc.method.levels import LevelDistribution
from umlmc.numerics.jit import Floats, Ints
from umlmc.problems import Levels, Problem
from umlmc.support import checks

ESTIMATORS = ("single", "independent-sum", "coupled-sum", "coupled-sum-all-levels")


@dataclass(frozen=True)
class Design:
    """One estimator, fully specified.

    Term i is the difference between the (i − 1)-th and i-th of the levels `kept`, which go on in
    steps of one after the last listed. `distribution` is over terms. The estimator is

    - "single" (Theorem 3): a draw R = i gives one Δᵢ;
    - "independent-sum" (Theorem 5): it gives independent Δ₀, …, Δᵢ;
    - "coupled-sum" (Theorem 5): it gives Δ₀, …, Δᵢ from one path, and simulates each level once;
    - "coupled-sum-all-levels" (Algorithm 1): the same law, but each term is charged for both its
      levels.
    """

    estimator: str
    distribution: LevelDistribution
    n: int
    scheme: str = "stratified"
    kept: tuple[int, ...] = (0,)

    def __post_init__(self) -> None:
        checked = {
            "estimator": checks.choice("estimator", self.estimator, ESTIMATORS),
            "scheme": checks.choice("scheme", self.scheme, counts.SCHEMES),
            "n": checks.integer("n", self.n, 1, 2**48),
            "kept": tuple(checks.integer("kept", level, 0, 40) for level in self.kept),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not self.kept or any(a >= b for a, b in pairwise(self.kept)):
            raise ValueError(f"kept must be increasing levels, not {self.kept}")
        if self.estimator == "single" and 0 in self.distribution.head:
            raise ValueError("distribution gives a term probability 0, which would bias the mean")

    @property
    def coupled(self) -> bool:
        return self.estimator.startswith("coupled")

    def levels(self, size: int) -> Levels:
        """−1, and then the finer level of each of the first `size` terms."""
        following = range(self.kept[-1] + 1, self.kept[-1] + 1 + size)
        return (-1, *self.kept, *following)[: size + 1]

    @property
    def _scheme(self) -> counts.Scheme:
        return (counts.SCHEMES if self.estimator == "single" else counts.SUM_SCHEMES)[self.scheme]

    def draw_counts(self, runs: int, rng: Generator) -> Ints:
        """The Nᵢ of `runs` runs, as deep as any of them reaches."""
        tail = self._scheme.draw(self.distribution, self.n, runs, rng)
        if self.estimator == "single":
            tail[:, :-1] -= tail[:, 1:].copy()
        return tail

    def mean_counts(self, size: int) -> Floats:
        """E Nᵢ for i < size."""
        tail = self._scheme.mean(self.distribution, self.n, size + 1)
        return tail[:-1] - tail[1:] if self.estimator == "single" else tail[:-1]

    def count_covariance(self, size: int) -> Floats:
        """cov(Nᵢ, Nₖ) for i, k < size."""
        tail = self._scheme.covariance(self.distribution, self.n, size + 1)
        return np.diff(np.diff(tail, axis=0)) if self.estimator == "single" else tail[:-1, :-1]

    def term_costs(self, problem: Problem, size: int) -> Floats:
        """κᵢ for i < size: what one more draw of term i is charged."""
        levels = self.levels(size)
        if self.estimator == "coupled-sum":
            return np.diff(
                [0, *(problem.cost(problem.within(levels[: i + 2])) for i in range(size))]
            )
        pairs = map(problem.within, pairwise(levels))
        return np.array([problem.cost(pair) if len(pair) == 2 else 0.0 for pair in pairs])


class Stream(NamedTuple):
    """Draws of one kind. Run r takes sizes[r] of them, and weighs their terms by `weights`."""

    levels: Levels
    sizes: Ints
    weights: Floats


def streams(design: Design, problem: Problem, drawn: Ints) -> Iterator[Stream]:
    """What must be simulated for the counts `drawn`."""
    depth = drawn.shape[1]
    levels, means = design.levels(depth), design.mean_counts(depth)
    if design.coupled and not problem.couples:
        raise ValueError(f"estimator {design.estimator} needs a problem that couples all levels")
    # Only nested counts occur in a sum, so a coupled draw is known by its deepest term.
    sizes = -np.diff(drawn, append=0) if design.coupled else drawn
    for last in map(int, np.flatnonzero(sizes.any(axis=0))):
        if not design.coupled:
            start, needed = levels[last], [last]
        else:
            # Telescoping terms of equal weight collapse, and the levels between them drop out.
            needed = [i for i in range(last) if not problem.telescopes or means[i] != means[i + 1]]
            start, needed = -1, [*needed, last]
        drawable = problem.within((start, *(levels[i + 1] for i in needed)))
        if len(drawable) > 1:
            yield Stream(drawable, sizes[:, last], 1 / means[needed[: len(drawable) - 1]])
