"""The two ways to give a problem in NumPy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.problems.interface import (
    SOBOL_DIMENSIONS,
    Coupling,
    Levels,
    Problem,
    SampleError,
    describe,
)
from umlmc.support import checks

MAX_OUTPUTS = 4096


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
        max_level: int | None = None,
    ) -> None:
        for name, function in (("sample", sample), ("cost", cost)):
            if not callable(function):
                raise ValueError(f"{name} must be a function, not {function!r}")
        if not callable(uniforms):
            checks.integer("uniforms", uniforms, 0, SOBOL_DIMENSIONS)
        if variance_rate is not None:
            rate = checks.positive("variance_rate", variance_rate)
            self.known = replace(self.known, variance_rate=rate)
        if max_level is not None:
            last = checks.integer("max_level", max_level, 0, 40)
            if last == 0 and variance_rate is not None:
                raise ValueError(
                    "variance_rate would have no effect, because with max_level=0 there are no "
                    "differences to decay. Leave it out"
                )
            self.known = replace(self.known, max_level=last)
            self.name = f"a sampler with max_level={last}"
            self.remarks = (f"unbiased for level {last}",)
        self._sample, self._cost, self._uniforms = sample, cost, uniforms
        self._shape_known = False

    @property
    def definition(self) -> dict[str, object]:
        """`cost` and `variance_rate` only steer a run, so they are no part of it."""
        return {
            "kind": "Approximations" if self.starts_anywhere else "Differences",
            "sample": self._sample,
            "uniforms": self._uniforms,
            "max_level": self.known.max_level,
        }

    def _level_cost(self, level: int) -> float:
        with self._reaching("cost", level):
            return checks.positive(f"cost({level})", self._cost(level))

    @contextmanager
    def _reaching(self, name: str, level: int) -> Iterator[None]:
        try:
            yield
        except LookupError as error:
            if level and self.known.max_level is None:
                error.add_note(
                    f"umlmc asked {name} for level {level}. If the levels end, give max_level."
                )
            raise

    def dimension(self, levels: Levels) -> int:
        wanted = self._uniforms(levels[-1]) if callable(self._uniforms) else self._uniforms
        return checks.integer(f"uniforms({levels[-1]})", wanted, 0, SOBOL_DIMENSIONS)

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
        points = []
        if self._uniforms:
            points = [
                rng.random((size, self.dimension(levels))) if uniforms is None else uniforms.T
            ]
        with self._reaching("sample", levels[-1]):
            returned = self._sample(argument, size, rng, *points)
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
    """A problem given by its level differences, whose means add up to the value wanted.

    Args:
        sample: `sample(level, size, rng)` returns independent draws of Δ_level, shaped (size,) or
            (size, k).
        cost: `cost(level)` is the cost of one draw.
        uniforms: If it is d, or a function of the level that gives d, `sample` gets a fourth
            argument of shape (size, d), which may then be Sobol points. It is at most 64.
        variance_rate: A β that you can prove, in E Δ_level² = O(2^(−β·level)).
        max_level: No deeper level is asked for, and the estimate is unbiased for this one.

    Example:
        >>> def sample(level, size, rng):
        ...     return rng.exponential(size=size) / 4**level
        >>> series = umlmc.Differences(sample, cost=lambda level: 2**level)
        >>> print(f"{umlmc.estimate(series, tol=0.003, rng=1).mean:.1f}")
        1.3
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
    """A problem given by coupled approximations Y_level, whose means tend to the value wanted.

    Args:
        sample: `sample(levels, size, rng)` returns (size, len(levels)) or (size, len(levels), k).
            Each row evaluates the increasing `levels` on the same randomness.
        cost: `cost(level)` is the cost of one Y_level.
        uniforms: If it is d, or a function of the level that gives d, `sample` gets a fourth
            argument of shape (size, d), which may then be Sobol points. It is at most 64.
        variance_rate: A β that you can prove, in E Δ_level² = O(2^(−β·level)).
        max_level: No deeper level is asked for, and the estimate is unbiased for this one.

    Example:
        >>> def sample(levels, size, rng):
        ...     steps = [2**level for level in levels]
        ...     return (1 + rng.random((size, 1)) / steps) ** steps
        >>> growth = umlmc.Approximations(sample, cost=lambda level: 2**level)
        >>> print(f"{umlmc.estimate(growth, tol=0.003, rng=1).mean:.1f}")  # e − 1
        1.7
    """

    coupling = Coupling.TELESCOPING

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
