"""An SDE, a scheme and a payoff as a multilevel problem. Level ℓ has 2^ℓ time steps."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from umlmc import _checks
from umlmc._jit import Floats
from umlmc.problems import SOBOL_DIMENSIONS, Levels, Problem
from umlmc.sde import payoffs
from umlmc.sde.lanes import aligned, seed_lanes
from umlmc.sde.monitored import AUXILIARY_FACTORS, simulate_monitored
from umlmc.sde.paths import simulate
from umlmc.sde.pointers import ADVANCE, EVALUATE, FINISH, address
from umlmc.sde.schemes import Scheme

Mesh = tuple[int, int]
"""A level, and 1 for its antithetic twin."""

BRIDGE_INTERVALS = 32  # finer scales than this gain nothing from quasi-random points
_NO_UNIFORMS = np.empty((0, 0))


@lru_cache(maxsize=1024)
def _differences(levels: Levels, antithetic: bool) -> tuple[tuple[Mesh, ...], Floats]:
    """The meshes that a draw needs, and the matrix that turns their payoffs into differences."""
    # A twin cancels an error between neighbouring levels. Across a jump it would only cost.
    twinned = [b for a, b in pairwise(levels) if antithetic and b == a + 1 > 0]
    meshes = sorted([(level, 0) for level in levels if level >= 0] + [(t, 1) for t in twinned])
    mix = np.zeros((len(levels) - 1, len(meshes)))
    for term in range(len(mix)):
        coarse, fine = levels[term : term + 2]
        for column, mesh in enumerate(meshes):
            share = 0.5 if fine in twinned else 1.0
            mix[term, column] = share * (mesh[0] == fine) - (mesh == (coarse, 0))
    return tuple(meshes), mix


class PathProblem(Problem):
    """E payoff(X), where X solves an SDE. Cost is the time steps of every path simulated."""

    starts_anywhere = compiled = True
    recipe: Callable[[], Problem]  # builds it again, so that other processes use their cache

    def __init__(
        self,
        scheme: Scheme,
        parameters: Sequence[float],
        start: Sequence[float],
        horizon: float,
        payoff: payoffs.Payoff,
    ) -> None:
        self._scheme, self._payoff, self.shape = scheme, payoff, payoff.shape
        self._horizon = _checks.positive("horizon", horizon)
        self._parameters = np.array(parameters, dtype=float)
        self._start = np.array(start, dtype=float)
        self._factors = scheme.factors + AUXILIARY_FACTORS.get(payoff.kind, 0)
        self.couples = self.folds = payoff.kind == payoffs.TERMINAL
        self._antithetic = scheme.antithetic and self.couples
        self.telescopes = self.couples and not self._antithetic
        if not self.couples and scheme.coefficients is None:
            raise ValueError("payoff: Asian, lookback, digital and barrier need a scalar SDE")
        # Milstein gives 2 for Lipschitz payoffs. Jumps in the payoff, or a kink where Lévy
        # areas are left out, leave 3/2.
        rough = payoff.kind in (payoffs.DIGITAL, payoffs.KNOCK_OUT, payoffs.KNOCK_IN)
        self.variance_rate = self.best_rate = 1.5 if rough or scheme.factors > 1 else 2.0

    def __reduce__(self) -> tuple[Callable[[], Problem], tuple[()]]:
        return self.recipe, ()

    def cost(self, levels: Levels) -> float:
        return float(sum(2**level for level, _ in _differences(levels, self._antithetic)[0]))

    def dimension(self, levels: Levels) -> int:
        fitting = min((SOBOL_DIMENSIONS - self._scheme.extra) // self._factors, BRIDGE_INTERVALS)
        intervals = 1 << min(levels[-1], fitting.bit_length() - 1)
        return self._scheme.extra + self._factors * intervals

    def chunk(self, levels: Levels) -> int:
        outputs = (len(levels) - 1) * math.prod(self.shape)
        # Output of more than half a megabyte would leave the cache, and fault its pages in anew.
        return max(min(2**16 // outputs, 2**24 >> levels[-1]), 64)

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        if self.couples:
            return self.combine(*_differences(levels, self._antithetic), size, rng, uniforms)
        if len(levels) != 2 or levels[0] not in (-1, levels[1] - 1):
            raise ValueError("a path payoff couples only neighbouring levels, two at a time")
        out = np.empty(size)
        simulate_monitored(
            address(self._scheme.advance, ADVANCE),
            address(self._scheme.coefficients, EVALUATE),
            self._start[0],
            self._parameters,
            self._payoff.kind,
            np.array(self._payoff.terms),
            self._horizon,
            self._factors,
            levels[1],
            bool(levels[0] >= 0),
            seed_lanes(rng),
            _NO_UNIFORMS if uniforms is None else np.ascontiguousarray(uniforms),
            out,
        )
        return out[None, None]

    def sample_sums(self, levels: Levels, size: int, fold: int, rng: Generator) -> Floats:
        return self.combine(*_differences(levels, self._antithetic), size, rng, fold=fold)

    def combine(
        self,
        meshes: Sequence[Mesh],
        mix: Floats,
        size: int,
        rng: Generator,
        uniforms: Floats | None = None,
        fold: int = 1,
    ) -> Floats:
        """Linear combinations `mix` of the payoffs on increasing `meshes` of one Brownian path."""
        scheme = self._scheme
        out = aligned(len(mix) * math.prod(self.shape) * size).reshape(len(mix), -1, size)
        simulate(
            address(scheme.advance, ADVANCE),
            address(scheme.finish, FINISH),
            address(self._payoff.pay, EVALUATE),
            self._start,
            self._parameters,
            np.array(self._payoff.terms, dtype=float),
            self._horizon,
            self._factors,
            scheme.extra,
            np.array(meshes, dtype=np.int64),
            np.ascontiguousarray(mix),
            seed_lanes(rng),
            _NO_UNIFORMS if uniforms is None else np.ascontiguousarray(uniforms),
            fold,
            out,
        )
        return out
