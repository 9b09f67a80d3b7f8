"""An SDE and its payoff on symbols, and the systems whose means are its derivatives."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from umlmc.compiler.facts.tangents import tangent, tangents
from umlmc.compiler.symbols import Graph, Value, apply, is_zero

State = list[Value]


class System(NamedTuple):
    """In Itô's form. Every function takes the parameters last."""

    start: list[float]
    values: list[float]  # of the parameters
    motions: int
    # Of t and the state: for each row its drift, and then its diffusion by each Brownian motion.
    coefficients: Callable[[Value, State, State], State]
    payoff: Callable[[list[State], State], State]  # of the state on each date


class Direction(NamedTuple):
    """One of these is None."""

    row: int | None
    parameter: int | None


def _unit(size: int, index: int | None) -> State:
    return [float(k == index) for k in range(size)]


def _moved_rows(system: System, direction: Direction) -> list[int]:
    """Those whose tangent may ever differ from zero. In a basket, that is one for each asset."""
    graph, rows, width = Graph(), len(system.start), 1 + system.motions
    inputs = graph.inputs("x", range(rows + len(system.values) + 1))
    program = graph.program(system.coefficients(inputs[-1], inputs[:rows], inputs[rows:-1]))
    reads = program.reads()
    moved = {rows + direction.parameter if direction.parameter is not None else direction.row}
    while more := {k // width for k, read in enumerate(reads) if read & moved} - moved:
        moved |= more
    return [row for row in range(rows) if row in moved]


def with_tangents(system: System, directions: Sequence[Direction]) -> System:
    """Each direction adds the derivatives of the rows. The payoff must not jump."""
    rows, width = len(system.start), 1 + system.motions
    moved = [_moved_rows(system, direction) for direction in directions]
    seeds = [_unit(len(system.values), direction.parameter) for direction in directions]

    def split(state: State) -> list[State]:
        """For each direction, the tangent of every row."""
        added = iter(state[rows:])
        return [[next(added) if row in own else 0.0 for row in range(rows)] for own in moved]

    def coefficients(t: Value, state: State, p: State) -> State:
        def own(inputs: State) -> State:
            return system.coefficients(t, inputs[:rows], inputs[rows:])

        along = [[*change, *seed] for change, seed in zip(split(state), seeds, strict=True)]
        found = own([*state[:rows], *p])
        for slopes, kept in zip(tangents(own, [*state[:rows], *p], along), moved, strict=True):
            found += [slopes[row * width + k] for row in kept for k in range(width)]
        return found

    def payoff(states: list[State], p: State) -> State:
        size = rows * len(states)

        def own(inputs: State) -> State:
            return system.payoff(
                [inputs[k : k + rows] for k in range(0, size, rows)], inputs[size:]
            )

        changes = [split(state) for state in states]
        along = [[*(v for date in changes for v in date[k]), *seed] for k, seed in enumerate(seeds)]
        inputs = [*(value for state in states for value in state[:rows]), *p]
        return [slope for slopes in tangents(own, inputs, along) for slope in slopes]

    starts = [float(row == d.row) for d, own in zip(directions, moved, strict=True) for row in own]
    return system._replace(start=system.start + starts, coefficients=coefficients, payoff=payoff)


def with_weight(system: System, first_date: float) -> System:
    """The derivative in the start of one row, for any payoff (Bismut; Elworthy and Li 1994).

    It is E[payoff · M], where M is the mean of Y/b dB up to the first date, and Y the tangent. M
    has mean zero, so the payoff of a path that stays at its start is taken off first.
    """
    pathwise = with_tangents(system, [Direction(0, None)])

    def coefficients(t: Value, state: State, p: State) -> State:
        both = pathwise.coefficients(t, state[:2], p)
        return [*both, 0.0, state[1] / both[1]]

    def payoff(states: list[State], p: State) -> State:
        still: State = [system.start[0]]
        usual = system.payoff([still] * len(states), list(system.values))
        paid, weight = system.payoff([state[:1] for state in states], p), states[0][2] / first_date
        finite = (apply("select", abs(value) < float("inf"), value, 0.0) for value in usual)
        return [(value - base) * weight for value, base in zip(paid, finite, strict=True)]

    return system._replace(start=[*pathwise.start, 0.0], coefficients=coefficients, payoff=payoff)


def with_shifted_drift(system: System) -> System:
    """The derivative in the start of one row, for a payoff of its last state that does not jump.

    A kink in the diffusion b would make the tangent's own diffusion jump. But the derivative solves
    the backward equation of the drift a + b·b′, with the potential a′, where only drifts jump.
    """

    def coefficients(t: Value, state: State, p: State) -> State:
        a, b = system.coefficients(t, state[:1], p)
        da, db = tangent(lambda x: system.coefficients(t, x, p), state[:1], [1.0])
        return [a + b * db, b, da, 0.0]

    def payoff(states: list[State], p: State) -> State:
        ((x, growth),) = states
        slopes = tangent(lambda last: system.payoff([last], p), [x], [1.0])
        return [slope if is_zero(slope) else slope * apply("exp", growth) for slope in slopes]

    return system._replace(start=[*system.start, 0.0], coefficients=coefficients, payoff=payoff)
