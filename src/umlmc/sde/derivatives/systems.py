"""An SDE and its payoff on symbols, and the systems whose means are its derivatives."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from umlmc.compiler.facts.tangents import tangent, tangents
from umlmc.compiler.symbols import Graph, Value, apply, is_zero
from umlmc.sde.programs import State

Effect = Callable[[Value, State, Value, State], State]
"""Of t, the state, a draw of the size and the parameters: the change in each component."""


class System(NamedTuple):
    """In Itô's form. Every function takes the parameters last."""

    start: list[float]
    values: list[float]  # of the parameters
    motions: int
    # Of t and the state: for each component its drift, and then its diffusion by each Brownian
    # motion.
    coefficients: Callable[[Value, State, State], State]
    payoff: Callable[[list[State], State], State]  # of the state on each date
    effects: tuple[Effect, ...] = ()  # of each kind of jump, whose rate must not read the state


class Seed(NamedTuple):
    """What a tangent follows: a component's start, or the parameters that one argument sets."""

    component: int | None
    parameters: tuple[int, ...] = ()


def moved_rows(system: System, directions: Sequence[Seed]) -> list[list[int]]:
    """For each, those whose tangent may ever differ from zero. In a basket, that is one asset."""
    graph, rows, width = Graph(), len(system.start), 1 + system.motions
    *inputs, t, z = graph.inputs("x", range(rows + len(system.values) + 2))
    x, p = inputs[:rows], inputs[rows:]
    entries = graph.program(system.coefficients(t, x, p)).reads()
    reads = [(k // width, read) for k, read in enumerate(entries)]
    for effect in system.effects:
        reads += enumerate(graph.program(effect(t, x, z, p)).reads())
    readers = defaultdict[int, set[int]](set)
    for row, read in reads:
        for index in read:
            readers[index].add(row)
    found = []
    for direction in directions:
        moved = {rows + index for index in direction.parameters} or {direction.component or 0}
        latest = set(moved)
        while latest := {row for index in latest for row in readers[index]} - moved:
            moved |= latest
        found.append([row for row in range(rows) if row in moved])
    return found


def with_tangents(system: System, directions: Sequence[Seed]) -> System:
    """Each direction adds the derivatives of the components. The payoff must be continuous."""
    rows = len(system.start)
    moved = moved_rows(system, directions)
    seeds = [[float(k in d.parameters) for k in range(len(system.values))] for d in directions]

    def split(state: State) -> list[State]:
        """For each direction, the tangent of every component."""
        added = iter(state[rows:])
        return [[next(added) if row in own else 0.0 for row in range(rows)] for own in moved]

    def extended(own: Callable[[State, State], State], width: int, state: State, p: State) -> State:
        """A function of x and p that has `width` entries for each component, with its tangents."""
        along = [[*change, *seed] for change, seed in zip(split(state), seeds, strict=True)]
        slopes = tangents(lambda both: own(both[:rows], both[rows:]), [*state[:rows], *p], along)
        found = own(state[:rows], p)
        for each, kept in zip(slopes, moved, strict=True):
            found += [each[row * width + k] for row in kept for k in range(width)]
        return found

    def coefficients(t: Value, state: State, p: State) -> State:
        return extended(lambda x, p: system.coefficients(t, x, p), 1 + system.motions, state, p)

    def effect(own: Effect) -> Effect:
        return lambda t, state, z, p: extended(lambda x, p: own(t, x, z, p), 1, state, p)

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

    pairs = zip(directions, moved, strict=True)
    start = system.start + [float(row == d.component) for d, own in pairs for row in own]
    effects = tuple(map(effect, system.effects))
    return system._replace(start=start, coefficients=coefficients, payoff=payoff, effects=effects)


def with_weight(system: System, first_date: float) -> System:
    """The derivative in the start of a scalar SDE, for any payoff (Bismut; Elworthy and Li 1994).

    It is E[payoff · M], where M is the mean of Y/b dB up to the first date, and Y the tangent. M
    has mean zero, so the payoff of a path that stays at its start is taken off first. It holds
    given the jumps and any random parameter, and so with them.
    """
    pathwise = with_tangents(system, [Seed(0)])

    def coefficients(t: Value, state: State, p: State) -> State:
        both = pathwise.coefficients(t, state[:2], p)
        return [*both, 0.0, state[1] / both[1]]

    def payoff(states: list[State], p: State) -> State:
        still: State = [system.start[0]]
        usual = system.payoff([still] * len(states), list(system.values))
        paid, weight = system.payoff([state[:1] for state in states], p), states[0][2] / first_date
        finite = (apply("select", abs(value) < float("inf"), value, 0.0) for value in usual)
        return [(value - base) * weight for value, base in zip(paid, finite, strict=True)]

    def effect(own: Effect) -> Effect:
        return lambda t, state, z, p: [*own(t, state[:2], z, p), 0.0]

    start, effects = [*pathwise.start, 0.0], tuple(map(effect, pathwise.effects))
    return system._replace(start=start, coefficients=coefficients, payoff=payoff, effects=effects)


def with_shifted_drift(system: System) -> System:
    """The derivative in the start of a scalar SDE with no jumps, for a continuous last payoff.

    A kink in the diffusion b would make the tangent's own diffusion discontinuous. But the
    derivative solves the backward equation of the drift a + b·b′, with the potential a′, in which
    only drifts are.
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
