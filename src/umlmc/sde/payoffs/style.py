"""What a named payoff must provide. It is written once, on symbols, for every scheme and model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from umlmc.compiler.symbols import Value, apply
from umlmc.sde.programs import Changes, Roughness, Variables


class Passage(NamedTuple):
    """One step of component 0."""

    start: Value
    end: Value
    h: Value
    statistic: Value  # of the path between the two, as the payoff `monitors` it


class NormalLaw(NamedTuple):
    """Component 0 on a date, or its logarithm, is mean + deviation·normal given all else."""

    mean: Value
    deviation: Value
    normal: Value
    is_log: bool

    def transformed(self, level: Value) -> Value:
        return apply("log", apply("larger", level, 0.0)) if self.is_log else level

    def value_at(self, normal: Value) -> Value:
        moved = self.mean + self.deviation * normal
        return apply("exp", moved) if self.is_log else moved


LAW = ("law.mean", "law.deviation", "law.normal")  # the variables that hold a `NormalLaw`


class Barrier(NamedTuple):
    side: int  # +1 if paths start above it, and −1 if below
    knocks_in: bool


@dataclass(frozen=True, eq=False)
class Style:
    """Its programs read `v.x[0]`, its own variables, and the numbers named in `terms`.

    They may also read "looks": the number of dates, or the horizon if it is monitored continuously.
    """

    pay: Callable[[Variables], Value]  # before discounting
    terms: tuple[str, ...] = ("strike",)
    roughness: Roughness = Roughness.KINK

    # A payoff that depends on the path has variables, which it updates on each date.
    start: Mapping[str, float] = field(default_factory=dict)
    at_date: Callable[[Variables], Changes] | None = None

    # If there are no dates, it updates them after each step, or else has an absorbing barrier.
    after_step: Callable[[Variables, Passage], Changes] | None = None
    monitors: Literal["ends", "integral", "lowest", "highest"] = "ends"
    barrier: Barrier | None = None

    # A discontinuous payoff may have a smooth form, for when the law of the last step is known.
    pay_given_law: Callable[[Variables, NormalLaw], Value] | None = None
    at_date_given_law: Callable[[Variables, NormalLaw], Changes] | None = None


def intrinsic(sign: float, value: Value, strike: Value) -> Value:
    """The sign is +1 for a call, and −1 for a put. NaN is kept."""
    return apply("larger", value - strike if sign > 0 else strike - value, 0.0)
