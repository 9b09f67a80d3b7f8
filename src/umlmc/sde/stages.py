"""What a step, an observer and a payoff must provide.

A tile of paths has the state x, shaped (rows, paths): the step's rows, and then the observer's.
Increments dw are shaped (steps, factors, paths): the step's factors, and then the observer's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numba
import numpy as np
from numba import types

from umlmc.compiler.emit import signatures
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats
from umlmc.numerics.pointers import address, caller
from umlmc.sde.mesh import Mesh
from umlmc.sde.terrain.reach import Extent, Reach
from umlmc.sde.terrain.summary import Terrain

# How a path reads the increments: as they come, with each pair swapped, or two for each step.
PLAIN, TWIN, PAIRED = range(3)
_NONE = np.empty(0)


class Span(NamedTuple):
    """Where some increments lie in time, and how to read them."""

    t: float
    h: float
    reading: int
    closing: bool  # do they end on a date?


class Arc(NamedTuple):
    """One step of a scalar path, as a Brownian bridge."""

    start: Floats
    end: Floats
    diffusion: Floats
    h: float


class StepKernels(NamedTuple):
    """A `Step`, as kernels take it: with addresses for functions."""

    advance: int
    coefficients: int
    finish: int
    reshape: int
    values: int
    parameters: Floats
    terms: Floats  # the parameters of `coefficients`
    start: Floats
    paired: int = 0
    paired_parameters: Floats = _NONE


class PayoffKernels(NamedTuple):
    """A `Payoff` and its `Observer`, likewise."""

    follow: int
    watch: int
    record: int
    pay: int
    terms: Floats
    start: Floats
    scratch: int
    settle: int = 0
    settle_terms: Floats = _NONE


Advance = Callable[[Floats, Floats, float, float, int, Floats], None]
"""advance(x, dw, t, h, swap, parameters) moves x through dw[k ^ swap], for k = 0, 1, …"""
Finish = Callable[[Floats, float, Floats], None]
"""finish(x, elapsed, parameters) makes x fit to be read, `elapsed` after the date before."""
Evaluate = Callable[[Floats, float, Floats, Floats], None]
"""evaluate(x, t, parameters, out) writes functions of x into the rows of out."""
Follow = Callable[[StepKernels, PayoffKernels, Floats, Floats, Span], None]
"""follow(step, payoff, x, dw, span) has the step move x, and looks on."""
Watch = Callable[[Floats, Arc, Floats, Floats], None]
"""watch(seen, arc, dw, terms) takes in one step; see `observers.bridge`."""
Record = Callable[[Floats, int, Floats], None]
"""record(x, date, terms) takes in the state at a date, given by its index."""

_VECTOR, _MATRIX, _CUBE = signatures.VECTOR, signatures.MATRIX, signatures.CUBE
ADVANCE, EVALUATE = signatures.ADVANCE, signatures.EVALUATE
FINISH = types.void(_MATRIX, types.float64, _VECTOR)
FOLLOW = types.void(
    numba.typeof(StepKernels(0, 0, 0, 0, 0, _NONE, _NONE, _NONE)),
    numba.typeof(PayoffKernels(0, 0, 0, 0, _NONE, _NONE, 0)),
    _MATRIX,
    _CUBE,
    numba.typeof(Span(0.0, 0.0, 0, False)),
)
WATCH = types.void(_VECTOR, numba.typeof(Arc(_NONE, _NONE, _NONE, 0.0)), _MATRIX, _VECTOR)
RECORD = types.void(_MATRIX, types.int64, _VECTOR)
call_advance, call_finish, call_evaluate = map(caller, (ADVANCE, FINISH, EVALUATE))
call_follow, call_watch, call_record = map(caller, (FOLLOW, WATCH, RECORD))


def _address(function: object, signature: object) -> int:
    return 0 if function is None else address(function, signature)


class Timing(NamedTuple):
    """How an SDE's coefficients vary in time."""

    mesh: Mesh  # with a knot wherever they jump
    min_level: int = 0  # that resolves the rest of their variation
    steady: bool = True  # are they constant on each stretch?
    cautions: tuple[str, ...] = ()
    # Paths that end at random have their own driver. `mesh` is then only where most of them do.
    simulate: Callable[..., None] | None = None
    lifetime: float | None = None  # the mean number of stretches that they cross


class Events(ABC):
    """What happens to a path besides its steps. The driver calls it back; see `events`."""

    times: Floats = _NONE  # that must be knots
    pieces = 0.0  # the mean number of stretches that it adds to a path
    work = 0.0  # and of simple steps that it takes besides, at any level
    leading = 0  # of its `coordinates` come before those of the Brownian motion
    is_discrete = False  # does a draw jump, as a function of those?
    weighs = False  # does it multiply what a path pays, beyond a baseline, by a likelihood ratio?

    @abstractmethod
    def coordinates(self, factors: int) -> int:
        """How many quasi-random normals it can use, best first. It may be given fewer."""

    @abstractmethod
    def hook(self, setting: Any) -> tuple[Callable[..., None], Any]:
        """A kernel and a named tuple of its data, for one `events.Setting`."""


class Surroundings(Protocol):
    """Where an SDE's paths can go, and what its coefficients do there."""

    def reach(self) -> list[Extent]: ...

    def terrain(self) -> Terrain: ...


@dataclass(frozen=True)
class Step:
    """How to move an SDE through time. Row 0 of a finished state is what named payoffs read."""

    advance: Advance
    parameters: tuple[float, ...] | Floats | Callable[[], Floats]  # if they take long to make
    start: tuple[float, ...]
    coefficients: Evaluate | None = None  # the drift and diffusion, if the SDE is scalar
    terms: Floats | None = None  # their parameters, if not the same
    finish: Finish | None = None
    reshape: Advance | None = None  # changes the finest increments, given the finest state
    values: int = 0  # factors that it makes a process's values, of which coarser levels skip some
    factors: int = 1  # independent Brownian motions
    antithetic: bool = False  # average each fine path with its twin
    exact: bool = False  # has it the right law at the knots of a steady mesh, at any level?
    lognormal: bool = False  # does `finish` leave the law of log X last? See `observers.last_step`
    variance_rate: float = 2.0  # for a Lipschitz payoff
    proven: bool = True  # or is that only the most that can be hoped for?
    rate_from: int = 0  # the level from which it holds
    early_rate: float = 1.0  # for a payoff that jumps on an early date: as a rule, the strong order
    weight: float = 1.0  # its work, in simple scalar steps
    timing: Callable[[Floats], Timing] | None = None  # from the dates, if it is not known
    # From the mesh, and whether a path `roams` beyond what the coefficients say.
    surroundings: Callable[..., Surroundings] | None = None
    sharper: "Callable[[], Step] | None" = None  # one of higher order, for the pilot to try
    # With its parameters, an `advance` for a coarse path that needs both halves of an increment.
    # It gets them as twice the factors, and the path is then `PAIRED` with the fine one.
    paired: tuple[Advance, Floats] | None = None
    looks_between: bool = True  # is it paired for that, as at a wall? Or only to stay near
    takes_tilt: bool = True  # a driver of its own may not
    # What `advance`, `coefficients` and `paired` were made from, if they were recorded.
    program: Program | None = None
    coefficient_program: Program | None = None
    paired_program: Program | None = None
    slow_because: str = ""  # why its variance rate is too low, if it is
    events: tuple[Events, ...] = ()
    remarks: tuple[str, ...] = ()  # what it recognised in the SDE's form

    @property
    def is_watched(self) -> bool:
        return self.paired is not None and self.looks_between

    def kernels(self, looked_into: bool) -> StepKernels:
        made = self.parameters() if callable(self.parameters) else self.parameters
        parameters = np.array(made, dtype=float)
        paired, paired_parameters = self.paired or (None, _NONE)
        return StepKernels(
            address(self.advance, ADVANCE),
            _address(self.coefficients if looked_into else None, EVALUATE),
            _address(self.finish, FINISH),
            _address(self.reshape, ADVANCE),
            self.values,
            parameters,
            parameters if self.terms is None else self.terms,
            np.array(self.start, dtype=float),
            _address(paired, ADVANCE),
            paired_parameters,
        )


@dataclass(frozen=True)
class Observer:
    """What is kept of a path. By default, only its last state.

    One that has a `follow` looks inside the steps. It needs the step's `coefficients`, and its
    coarse path is `PAIRED` with the fine one.
    """

    start: tuple[float, ...] = ()  # of the last rows of the state
    scratch: int = 0  # rows before those, which need no start
    follow: Follow | None = None
    watch: Watch | None = None
    record: Record | None = None
    factors: int = 0  # normals that it needs for each step
    integrates: bool = False  # is its last row an integral over time?


class Roughness(Enum):
    """The worst that a payoff does, as a function of the path."""

    SMOOTH = auto()
    KINK = auto()
    SMOOTHED_JUMP = auto()  # which its observer integrates over
    JUMP = auto()  # that moves with the last state
    EARLY_JUMP = auto()  # that does not


@dataclass(frozen=True)
class Payoff:
    """What a path pays."""

    pay: Evaluate
    terms: tuple[float, ...] | Floats = ()  # the parameters of `pay`, and of the observer
    observer: Observer = Observer()
    shape: tuple[int, ...] = ()
    labels: tuple[str | float, ...] = ()  # the name, or the date, of each output
    roughness: Roughness | Callable[[Reach], tuple[Roughness, Terrain]] = Roughness.KINK
    precision: float = 0.0  # see `Problem.precision`
    less: "Payoff | None" = None  # another, of the same make, to subtract on the same noise
    settle: tuple[Evaluate, Floats] | None = None  # amends what `pay` wrote; and its parameters

    def kernels(self) -> PayoffKernels:
        settle, settle_terms = self.settle or (None, _NONE)
        return PayoffKernels(
            _address(self.observer.follow, FOLLOW),
            _address(self.observer.watch, WATCH),
            _address(self.observer.record, RECORD),
            address(self.pay, EVALUATE),
            np.array(self.terms, dtype=float),
            np.array(self.observer.start, dtype=float),
            self.observer.scratch,
            _address(settle, EVALUATE),
            settle_terms,
        )
