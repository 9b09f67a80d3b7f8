"""What the estimators need from a problem."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats, Ints
from umlmc.problems.known import Known
from umlmc.problems.pace import Interpreted, Pace

Levels = tuple[int, ...]
"""Increasing levels. A leading −1 stands for Y₋₁ = 0."""

SOBOL_DIMENSIONS = 64

IMPORTANCE_SAMPLING = "importance sampling"  # among the `remarks` of a problem that uses it


class SampleError(ValueError):
    """A sampler returned something that cannot be averaged."""


class NonFiniteError(SampleError):
    """A sampler returned NaN or infinity. Dropping such draws would bias the mean."""


class NoMeanError(ValueError):
    """The payoff's mean is infinite, or rests on values too rare to draw."""


def describe(levels: Levels) -> str:
    """Name the levels of a draw in a message."""
    if len(levels) == 2:
        return f"level {levels[1]}"
    return "levels " + ", ".join(str(level) for level in levels[1:])


class Coupling(IntEnum):
    """Which levels one draw can serve. Each kind can do all that those before it can."""

    DIFFERENCES = 0  # (ℓ − 1, ℓ)
    NEIGHBOURS = 1  # and (−1, ℓ), which is Y_ℓ alone
    ANY = 2  # any increasing levels
    TELESCOPING = 3  # and each difference is Y_b − Y_a, so that a run of them collapses


class Problem(ABC):
    """A source of multilevel differences. Subclasses override what differs from these defaults."""

    name = ""  # if not empty, it identifies the problem
    shape: tuple[int, ...] = ()  # of one output
    labels: tuple[str | float, ...] = ()  # the name, or the date, of each output
    remarks: tuple[str, ...] = ()  # what a result should say of how it was made
    coupling = Coupling.DIFFERENCES
    pace: Pace = Interpreted()
    has_normal_noise = False  # behind its uniforms, so that it can be `tilted` and `turned`
    weight = 1.0  # the work of a unit of cost, beside that of a `sharpened` problem
    bias: Floats | float = 0.0  # the estimated distance from its limit to the value wanted
    fallback: "Callable[[], Quotient] | None" = None  # for a derivative, if it decays too slowly

    @property
    def definition(self) -> Mapping[str, object]:
        """What its author wrote, by name: the functions, numbers and choices that fix its mean."""
        return {}

    @cached_property
    def known(self) -> Known:
        """Set it, or override `find_known` to have it found when it is first needed."""
        return self.find_known()

    def find_known(self) -> Known:
        return Known()

    @property
    def starts_anywhere(self) -> bool:
        return self.coupling >= Coupling.NEIGHBOURS

    @property
    def couples(self) -> bool:
        return self.coupling >= Coupling.ANY

    @property
    def telescopes(self) -> bool:
        return self.coupling >= Coupling.TELESCOPING

    def within(self, levels: Levels) -> Levels:
        """The levels to draw for `levels`. Those past the last are the last, and do not repeat."""
        last = self.known.max_level
        if last is None or levels[-1] <= last:
            return levels
        return tuple(dict.fromkeys(min(level, last) for level in levels))

    def why_slow(self, beta: float) -> str:
        """The likely cause of a slow decay, and the remedies that only this problem has."""
        if beta < 0.25:
            return "Check that both levels of a difference use the same randomness."
        return (
            "Euler's scheme and a jump in the payoff are the usual causes: use a scheme of higher "
            "order, or smooth the jump, or give max_level."
        )

    def leads(self, level: int) -> Floats:
        """Normals behind the uniforms of Y_level that take a path to where its payoff switches.

        They are the columns, shaped (dimension((−1, level)), n). A search for a tilt starts there.
        """
        return np.empty((self.dimension((-1, level)), 0))

    def tilt(self, level: int, shifts: Floats, shares: Floats, baselines: Floats) -> object:
        """A change of measure for `tilted`, or None if the problem has none.

        It mixes, by `shares`, the `shifts` of the normals that stand behind `level`'s uniforms.
        """
        return None

    def tilted(self, tilt: object) -> "Problem":
        """The same means by importance sampling; or this problem, if `tilt` does not fit it."""
        return self

    def sharpened(self) -> "Problem | None":
        """The same limit by a scheme of higher order, if there is one to try."""
        return None

    def turned(self, axes: Floats) -> "Problem":
        """The same draws in law, with the leading normals along `axes`, which are its columns."""
        return self

    def prepare(self) -> None:  # noqa: B027
        """Do what is needed once in each process, before anything is timed."""

    @abstractmethod
    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        """Coupled differences between successive `levels`, as (len(levels) − 1, outputs, size).

        `uniforms`, if given, holds the leading coordinates as (dimension(levels), size).
        """

    def sample_sums(self, levels: Levels, size: int, fold: int, rng: Generator) -> Floats:
        """As `sample`, but each of the `size` values is the sum of `fold` independent draws."""
        draws = self.sample(levels, size * fold, rng)
        sums: Floats = draws.reshape(*draws.shape[:2], size, fold).sum(axis=-1)
        return sums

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


class Quotient(Problem):
    """Derivatives as difference quotients, whose widths a solver is still to choose.

    Its flattened outputs are those of each derivative in turn.
    """

    widths: Floats  # for each derivative, the widest that suits the problem

    @abstractmethod
    def at(self, widths: Floats, bias: Floats | float = 0.0) -> Problem:
        """The quotients of these widths."""

    @abstractmethod
    def probe(self, widths: Floats, which: Ints, scales: Floats) -> Problem:
        """Four measures of `which` derivatives, times `scales`, which are (which, 4, outputs).

        They are the quotient; its bias, as wider quotients show it; the same, as a narrower one
        does; and its bias if the mean has a kink within reach.
        """

    @abstractmethod
    def refusal(self, index: int, width: float) -> ValueError:
        """For a derivative whose quotients have not converged by this width."""
