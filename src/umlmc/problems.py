"""What the estimators need from a problem, and the two ways to give one in NumPy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc import _checks
from umlmc._jit import Floats

Levels = tuple[int, ...]
"""Increasing levels. A leading −1 stands for Y₋₁ = 0."""

MAX_OUTPUTS = 4096
SOBOL_DIMENSIONS = 64


class SampleError(ValueError):
    """A sampler returned something that cannot be averaged."""


class NonFiniteError(SampleError):
    """A sampler returned NaN or infinity. Dropping such draws would bias the mean."""


def describe(levels: Levels) -> str:
    """Name the levels of a draw in a message."""
    if len(levels) == 2:
        return f"level {levels[1]}"
    return "levels " + ", ".join(str(level) for level in levels[1:])


class Problem(ABC):
    """A source of multilevel differences. Subclasses override what differs from these defaults."""

    shape: tuple[int, ...] = ()  # of one output
    couples = False  # can one draw serve any increasing levels?
    telescopes = False  # is each difference Y_b − Y_a, so that a run of them collapses?
    starts_anywhere = False  # can it draw Y_f alone, as levels (−1, f)?
    compiled = False  # does a unit of cost take nanoseconds, with the GIL released?
    folds = False  # has it `sample_sums`?
    variance_rate: float | None = None  # a β that theory guarantees: E Δ_ℓ² = O(2^(−βℓ))
    best_rate = math.inf  # the most that β can be trusted to be, whatever a pilot suggests
    name = ""  # if not empty, it identifies the problem
    cautions: tuple[str, ...] = ()  # reasons to doubt that β, for the user

    @abstractmethod
    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        """Coupled differences between successive `levels`, as (len(levels) − 1, outputs, size).

        `uniforms`, if given, holds the leading coordinates as (dimension(levels), size).
        """

    def sample_sums(self, levels: Levels, size: int, fold: int, rng: Generator) -> Floats:
        """As `sample`, but each of the `size` values is the sum of `fold` independent draws."""
        raise NotImplementedError

    @abstractmethod
    def cost(self, levels: Levels) -> float:
        """The cost of one draw of `sample(levels, …)`."""

    def dimension(self, levels: Levels) -> int:
        """How many quasi-random coordinates a draw can use."""
        return 0

    def chunk(self, levels: Levels) -> int:
        """The most draws to ask for at once. It bounds memory."""
        outputs = len(levels) * math.prod(self.shape)
        relative_cost = self.cost(levels) / self.cost((-1, 0))
        return max(1, int(min(2**16, 2**21 / outputs, 2**18 / relative_cost)))


def _position(rng: Generator) -> str:
    """It changes when `rng` is drawn from, or spawns."""
    bits = rng.bit_generator
    return f"{bits.state} {getattr(bits.seed_seq, 'n_children_spawned', 0)}"


class _NumPyProblem(Problem):
    def __init__(
        self,
        sample: Callable[..., Any],
        cost: Callable[[int], float],
        *,
        uniforms: int | Callable[[int], int] = 0,
        variance_rate: float | None = None,
    ) -> None:
        for name, function in (("sample", sample), ("cost", cost)):
            if not callable(function):
                raise ValueError(f"{name} must be a function, not {function!r}")
        if not callable(uniforms):
            _checks.integer("uniforms", uniforms, 0, SOBOL_DIMENSIONS)
        if variance_rate is not None:
            self.variance_rate = _checks.positive("variance_rate", variance_rate)
        self._sample, self._cost, self._uniforms = sample, cost, uniforms
        self._shape_known = False

    def _level_cost(self, level: int) -> float:
        return _checks.positive(f"cost({level})", self._cost(level))

    def dimension(self, levels: Levels) -> int:
        wanted = self._uniforms(levels[-1]) if callable(self._uniforms) else self._uniforms
        return _checks.integer(f"uniforms({levels[-1]})", wanted, 0, SOBOL_DIMENSIONS)

    def _call(
        self,
        argument: object,
        levels: Levels,
        leading: tuple[int, ...],
        rng: Generator,
        uniforms: Floats | None,
    ) -> Floats:
        """Call the user's sampler and check its shape. The result has one axis of outputs, last."""
        size, untouched = leading[0], _position(rng)
        if self._uniforms:
            points = rng.random((size, self.dimension(levels))) if uniforms is None else uniforms.T
            returned = self._sample(argument, size, rng, points)
        else:
            returned = self._sample(argument, size, rng)
        where = f"sample at {describe(levels)}"
        if np.ma.is_masked(returned):
            raise SampleError(f"{where} returned masked values; draws cannot be left out")
        try:
            values = np.asarray(returned)
        except ValueError as error:
            raise SampleError(f"{where} did not return a rectangular array") from error
        if values.dtype.kind not in "biuf":
            found = "None" if returned is None else f"{values.dtype} values"
            raise SampleError(f"{where} returned {found}, not real numbers")
        shape = self.shape if self._shape_known else values.shape[len(leading) :][:1]
        if values.shape != leading + shape or 0 in shape:
            raise SampleError(f"{where} returned shape {values.shape}, not {leading + shape}")
        if shape and shape[0] > MAX_OUTPUTS:
            raise SampleError(f"{where} returned {shape[0]} outputs; the limit is {MAX_OUTPUTS}")
        # A sampler with its own fixed seed would repeat its draws, and seem far too accurate.
        unused = not self._uniforms and _position(rng) == untouched
        if unused and np.ptp(values.astype(float), axis=0).max() > 1e-9 * np.abs(values).max():
            raise SampleError(f"{where} is random, but did not draw from the rng that it was given")
        self.shape, self._shape_known = shape, True
        return values.astype(np.float64, copy=False).reshape(*leading, -1)


class Differences(_NumPyProblem):
    """A problem given by its level differences.

    `sample(level, size, rng)` returns independent draws of Δ_level, shaped (size,) or (size, k).
    Their means must add up, over all levels, to the value wanted. `cost(level)` is the cost of one.

    With `uniforms=d` (or a function of the level), `sample` gets a fourth argument of shape
    (size, d), which may then be Sobol points. `variance_rate` states a β that you can prove.
    """

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        if len(levels) != 2 or levels[1] != levels[0] + 1:
            raise ValueError(
                "Differences gives one level at a time, from level 0; "
                "use Approximations to couple or skip levels"
            )
        values = self._call(levels[1], levels, (size,), rng, uniforms)
        return np.ascontiguousarray(values.T)[None]

    def cost(self, levels: Levels) -> float:
        return self._level_cost(levels[-1])


class Approximations(_NumPyProblem):
    """A problem given by coupled approximations Y_level, whose means converge to the value wanted.

    `sample(levels, size, rng)` returns (size, len(levels)) or (size, len(levels), k): each row
    evaluates the increasing `levels` on the same randomness. `cost(level)` is the cost of one
    Y_level. `uniforms` and `variance_rate` are as in `Differences`.
    """

    couples = telescopes = starts_anywhere = True

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        real = [level for level in levels if level >= 0]
        values = self._call(real, levels, (size, len(real)), rng, uniforms).transpose(1, 2, 0)
        rows = [np.zeros_like(values[0])] * (levels[0] < 0) + list(values)
        with np.errstate(invalid="ignore"):  # the caller reports non-finite draws by level
            return np.ascontiguousarray([fine - coarse for coarse, fine in pairwise(rows)])

    def cost(self, levels: Levels) -> float:
        return sum(self._level_cost(level) for level in levels if level >= 0)
