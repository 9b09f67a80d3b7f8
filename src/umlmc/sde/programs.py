"""What a path does, as programs over named variables. Schemes make these, and passes add to them.

A program is a Python function on symbols. It reads variables by name, and returns those that it
changes. A variable that has a `start` belongs to the path's state. Any other is one of the
problem's numbers, such as a strike. So programs hold no numbers, and compile once for all of them.
"""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from umlmc.compiler.symbols import Value

State = list[Value]
Changes = dict[str, Value]

# How a path reads the increments: as they come; with each pair swapped, as an antithetic path
# does; or two for each step, as a coarse path does if it must know where the fine one is.
PLAIN, ANTITHETIC, PAIRED = range(3)


def component(index: int) -> str:
    """The name of a component of X."""
    return f"x[{index}]"


def parameter(name: str) -> str:
    """The name of a user's parameter, which no variable of ours can have."""
    return f"p.{name}"


def moved_to(x: State) -> Changes:
    return {component(index): value for index, value in enumerate(x)}


@dataclass(frozen=True)
class Variables:
    """All that a program can read: `v["strike"]`, or the lists `v.x` and `v.p`."""

    x: State  # the components of X
    p: State  # the parameters, as a user's functions take them
    named: Mapping[str, Value]

    def __getitem__(self, name: str) -> Value:
        return self.named[name]

    def after(self, changes: Changes) -> "Variables":
        x = [changes.get(component(index), value) for index, value in enumerate(self.x)]
        named: Any = self.named
        return Variables(x, self.p, ChainMap(changes, named))


class Tick(NamedTuple):
    """The time and the noise of one step. On a date, h is the time since the date before."""

    t: Value
    h: Value
    root_h: Value
    parts: list[State]  # the increment of each factor; or for a PAIRED path, its two halves

    @property
    def w(self) -> State:
        """The increment of each factor over the whole step."""
        return [sum(halves, 0.0) for halves in zip(*self.parts, strict=True)]

    def driven_by(self, w: State) -> "Tick":
        return self._replace(parts=[w])


Transition = Callable[[Variables, Tick], Changes]
Pay = Callable[[Variables, list[State]], State]
"""From the last state, and the variables that were `kept` on each date."""


class JumpPrograms(NamedTuple):
    """One kind of jump."""

    rate: Callable[[Variables], Value] | None  # unless it is a number
    effect: Callable[[Variables, Value, Value], Changes]  # of the time and the size too


@dataclass(frozen=True, eq=False)
class Programs:
    size: int  # the number of components
    parameters: tuple[str, ...]
    step: Transition | None  # None if the scheme brings a kernel of its own
    factors: int  # independent Brownian motions
    reading: int = PLAIN  # of the coarse path if PAIRED, or of a second fine one if ANTITHETIC
    start: Mapping[str, float] = field(default_factory=dict)  # of the state's other variables
    has_time_integrals: bool = False  # is the second half of the factors ∫t dB, for the first?
    last_step: Transition | None = None  # in place of `step`, for the last one before a date
    settle: Transition | None = None  # brings the components up to date, if `step` does not
    at_date: Transition | None = None
    kept: tuple[str, ...] = ()  # the variables that are stored on every date
    dates: int = 0  # how many times they are stored
    pay: Pay | None = None  # if None, the outputs are all that was kept
    jumps: tuple[JumpPrograms, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """Of the state, in the order in which kernels hold them."""
        return (*map(component, range(self.size)), *self.start)


class Roughness(IntEnum):
    """The worst that a payoff does, as a function of the path."""

    SMOOTH = 0
    KINK = 1
    SMOOTHED = 2  # it is discontinuous, but is integrated over the law of the last step
    DISCONTINUOUS = 3  # in the last state
    EARLY = 4  # it is discontinuous in the state on a date before the last
