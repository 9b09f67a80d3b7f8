"""A mesh, a step and a payoff as a multilevel problem."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.numerics.lanes import aligned, seed_lanes
from umlmc.problems import SOBOL_DIMENSIONS, Coupling, Levels, Problem
from umlmc.problems.pace import Compiled
from umlmc.sde.driver import Legs, Stages, simulate
from umlmc.sde.mesh import Cells, Mesh, cells
from umlmc.sde.noise import Noise
from umlmc.sde.stages import PAIRED, PLAIN, TWIN, Payoff, PayoffKernels, Step, StepKernels

BRIDGE_CELLS = 32  # finer scales than this gain nothing from quasi-random points
_NO_UNIFORMS, _NO_CELLS = np.empty((0, 0)), Cells(np.empty(0), np.empty(0, dtype=np.int64))


def as_legs(paths: Sequence[tuple[int, int]], mix: Floats) -> Legs:
    """From each leg's level and reading."""
    levels, readings = np.array(paths, dtype=np.int64).T.copy()
    return Legs(levels, readings, np.ascontiguousarray(mix, dtype=float))


@lru_cache(maxsize=1024)
def _legs(levels: Levels, coupling: Coupling) -> Legs:
    """The paths that a draw needs, and the matrix that turns their payoffs into differences."""
    if coupling == Coupling.NEIGHBOURS and levels != (-1, levels[-1]):
        if levels != (levels[-1] - 1, levels[-1]):
            raise ValueError("a path payoff couples only neighbouring levels, two at a time")
        return as_legs([(levels[1], PAIRED), (levels[1], PLAIN)], np.array([[-1, 1]]))
    # A twin cancels an error between neighbouring levels. Across a jump it would only cost.
    twinned = [b for a, b in pairwise(levels) if coupling == Coupling.ANY and b == a + 1 > 0]
    paths = sorted([(n, PLAIN) for n in levels if n >= 0] + [(n, TWIN) for n in twinned])
    mix = np.zeros((len(levels) - 1, len(paths)))
    for term, (coarse, fine) in enumerate(pairwise(levels)):
        for column, path in enumerate(paths):
            share = 0.5 if fine in twinned else 1.0
            mix[term, column] = share * (path[0] == fine) - (path == (coarse, PLAIN))
    return as_legs(paths, mix)


@lru_cache(maxsize=1024)
def _steps(levels: Levels, coupling: Coupling) -> float:
    legs = _legs(levels, coupling)
    return float((2.0 ** (legs.levels - (legs.readings == PAIRED))).sum())


class PathProblem(Problem):
    """E payoff(X), where X solves an SDE. Cost is the time steps of every path simulated."""

    pace = Compiled()
    recipe: Callable[[], Problem]  # builds it again, so that other processes use their cache

    def __init__(self, mesh: Mesh, step: Step, payoff: Payoff) -> None:
        self._mesh, self._step, self._payoff, self.shape = mesh, step, payoff, payoff.shape
        self._factors = step.factors + payoff.observer.factors
        self._cells: dict[int, Cells] = {}
        if payoff.observer.follow is None:
            self.coupling = Coupling.ANY if step.antithetic else Coupling.TELESCOPING
        elif step.coefficients is None:
            raise ValueError("payoff: Asian, lookback, digital and barrier need a scalar SDE")
        else:
            self.coupling = Coupling.NEIGHBOURS
        # Where Lévy areas are left out, a kink in the payoff leaves 3/2.
        rate = min(payoff.variance_rate, 1.5 if step.factors > 1 else 2.0)
        self.variance_rate = self.best_rate = rate

    def __reduce__(self) -> tuple[Callable[[], Problem], tuple[()]]:
        return self.recipe, ()

    @cached_property
    def _kernels(self) -> tuple[StepKernels, PayoffKernels]:
        return self._step.kernels(self._payoff.observer.follow is not None), self._payoff.kernels()

    def prepare(self) -> None:
        self.sample((-1, 0), 1, np.random.default_rng(0))

    def cost(self, levels: Levels) -> float:
        return self._mesh.stretches * _steps(levels, self.coupling)

    def _bridged(self, level: int) -> Cells:
        if level not in self._cells:
            most = min((SOBOL_DIMENSIONS - self._step.extra) // self._factors, BRIDGE_CELLS)
            self._cells[level] = cells(self._mesh, level, most)
        return self._cells[level]

    def dimension(self, levels: Levels) -> int:
        return self._step.extra + self._factors * len(self._bridged(levels[-1]).ends)

    def chunk(self, levels: Levels) -> int:
        outputs = (len(levels) - 1) * math.prod(self.shape)
        # Output of more than half a megabyte would leave the cache, and fault its pages in anew.
        return max(min(2**16 // outputs, 2**24 // (self._mesh.stretches << levels[-1])), 64)

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        return self.combine(_legs(levels, self.coupling), size, rng, uniforms)

    def sample_sums(self, levels: Levels, size: int, fold: int, rng: Generator) -> Floats:
        return self.combine(_legs(levels, self.coupling), size, rng, fold=fold)

    def combine(
        self, legs: Legs, size: int, rng: Generator, uniforms: Floats | None = None, fold: int = 1
    ) -> Floats:
        """Any linear combinations of the payoffs of several legs on one Brownian path."""
        terms = len(legs.mix)
        out = aligned(terms * math.prod(self.shape) * size).reshape(terms, -1, size)
        if uniforms is None:
            points, bridged = _NO_UNIFORMS, _NO_CELLS
        else:
            points, bridged = (
                np.ascontiguousarray(uniforms, dtype=float),
                self._bridged(int(legs.levels[-1])),
            )
        noise = Noise(seed_lanes(rng), points, bridged, self._factors)
        simulate(Stages(self._mesh, noise, *self._kernels), legs, fold, out)
        return out
