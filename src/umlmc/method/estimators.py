"""The general estimator of Theorem 7: Z = Σᵢ (sum of Nᵢ draws of Δᵢ) / E Nᵢ.

A `Design` says what the Nᵢ are, and how the Δᵢ are coupled. `streams` lists the draws to make.
"""

from collections.abc import Iterable, Iterator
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
    """One of the paper's estimators, fully specified. `tune` finds a good one.

    A run picks n random terms R. Term i is the difference Δᵢ between the (i − 1)-th and the i-th of
    the levels kept. `dataclasses.replace(design, n=…, scheme=…)` gives another size or scheme.

    Args:
        estimator: What a pick R = i gives. For "single" (Theorem 3), one Δᵢ. For "independent-sum"
            (Theorem 5), independent Δ₀, …, Δᵢ. For "coupled-sum" (Theorem 5), Δ₀, …, Δᵢ from one
            path, with each level simulated once. "coupled-sum-all-levels" (Algorithm 1) has that
            law too, but charges each term for both its levels.
        distribution: The `LevelDistribution` of R.
        n: The number of picks in one run, up to 2⁴⁸.
        scheme: How the picks are spread: "iid", "stratified", "systematic", "residual", "poisson",
            "hybrid" or "low-discrepancy"; or "mlmc", which rounds the mean counts down and is the
            only one with a bias.
        kept: The first levels to use, increasing and at most 40. All after the last are used too.

    Example:
        >>> design = umlmc.Design("single", umlmc.LevelDistribution((4, 2), 2, 1), n=16)
        >>> design.mean_counts(4).tolist()
        [8.0, 4.0, 2.0, 1.0]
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
        if not isinstance(self.distribution, LevelDistribution):
            raise ValueError(f"distribution must be a LevelDistribution, not {self.distribution!r}")
        if not self.kept or any(a >= b for a, b in pairwise(self.kept)):
            raise ValueError(f"kept must be increasing levels, not {self.kept}")
        if self.estimator == "single" and 0 in self.distribution.head:
            raise ValueError("distribution gives a term probability 0, which would bias the mean")

    @property
    def coupled(self) -> bool:
        return self.estimator.startswith("coupled")

    def check(self, problem: Problem) -> None:
        """Raise if `problem` cannot give this design's terms."""
        skips = self.kept[-1] - self.kept[0] >= len(self.kept)
        if (self.coupled or skips) and not problem.couples:
            what = f"The estimator {self.estimator}" if self.coupled else "Skipping levels"
            raise ValueError(
                f"{what} needs a problem that couples all levels, as Approximations does. This "
                "one couples only neighbours, so use single or independent-sum, on every level."
            )
        if self.kept[0] > 0 and not problem.starts_anywhere:
            raise ValueError(
                f"This problem gives only differences, so it cannot start at level {self.kept[0]}."
            )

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


def listed(design: Design | Iterable[Design], problem: Problem) -> list[Design]:
    """One design or several, as a list, once it is checked that `problem` can run them."""
    designs = list(design) if isinstance(design, Iterable) else [design]
    if not designs or not all(isinstance(each, Design) for each in designs):
        raise ValueError(
            f"design must be a Design, such as tune returns, or a list of them, not {design!r}"
        )
    for each in designs:
        each.check(problem)
    return designs


class Stream(NamedTuple):
    """Draws of one kind. Run r takes sizes[r] of them, and weighs their terms by `weights`."""

    levels: Levels
    sizes: Ints
    weights: Floats


def streams(design: Design, problem: Problem, drawn: Ints) -> Iterator[Stream]:
    """What must be simulated for the counts `drawn`."""
    depth = drawn.shape[1]
    levels, means = design.levels(depth), design.mean_counts(depth)
    design.check(problem)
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
