"""What holds of an SDE over the range of its random parameters, and not only at their medians.

Facts are read from programs whose parameters are numbers. At one set of those, a pulse or a jump
may be switched off, as by a median of 0. So they are read at several, and the worst is kept.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from umlmc.compiler.facts.bounds import deciding, open_edges
from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.laws.inputs import Drawn
from umlmc.sde.stages import Roughness, Surroundings, Timing
from umlmc.sde.terrain.reach import Extent, Reach
from umlmc.sde.terrain.summary import Terrain, combined

_FAR = 3.7  # deviations, which one draw in 10⁴ passes


def far_values(parameters: Sequence[Any]) -> list[Floats]:
    """All of them high, all low, and each pair apart. None if no parameter is random."""
    random = [index for index, value in enumerate(parameters) if isinstance(value, Drawn)]
    if not random:
        return []
    order = np.arange(len(random))
    signs = [np.ones(len(random))]
    signs += [1 - 2 * (order >> bit & 1) for bit in range((len(random) - 1).bit_length())]
    found = np.tile(np.array(parameters, dtype=float), (2 * len(signs), 1))
    # No two go equally far, so that two with one law do not cancel.
    normals = np.vstack([signs, np.negative(signs)]) * _FAR * (1 + order / (8 * len(random)))
    for index, column in zip(random, normals.T, strict=True):
        found[:, index] = parameters[index].law.at(column)
    return list(found)


def switching(
    functions: Sequence[Function], names: Sequence[str], random: Collection[int]
) -> set[str]:
    """The arguments that can take a draw across a jump, as `p.a` does in `p.drawn > p.a`.

    With numbers for the parameters, such a jump is a constant, which no other search sees. If it
    comes at a random time, it has no knot, so whatever moves the mesh is among them.
    """
    found, timing, has_random_time = set[str](), {"horizon"}, False
    for function in functions if random else ():
        program, signature = function.program, function.signature
        reads, first = program.node_reads(), signature.inputs - len(signature.parameters)
        for index, flaw in open_edges(program).items():
            read = frozenset[int]().union(*(reads[k] for k in deciding(program.nodes[index])))
            if any(signature.timed <= k < first for k in read):
                continue  # the state's own jumps are looked for where paths go
            own, is_timed = {k - first for k in read if k >= first}, signature.timed and 0 in read
            if is_timed:
                timing |= {names[k] for k in own}
            if flaw == Flaw.JUMP and not own.isdisjoint(random):
                found |= {names[k] for k in own}
                has_random_time |= is_timed
    return found | timing if has_random_time else found


def in_time(surveys: Sequence[Callable[[Floats], Timing]], moving: bool, dates: Floats) -> Timing:
    """The first survey is the medians'. Knots that are `moving` with a parameter are no use."""
    first, *others = found = [survey(dates) for survey in surveys]
    times = first.mesh
    if not moving:
        added = np.setdiff1d(np.concatenate([each.mesh.knots for each in others]), times.knots)
        times = mesh.including(times, dates, added)
    return Timing(
        times,
        max(each.min_level for each in found),
        all(each.steady for each in found),
        tuple(dict.fromkeys(caution for each in found for caution in each.cautions)),
    )


class InTheState:
    """The `Surroundings` of the medians, which come first, and what the others add to them."""

    def __init__(
        self, finders: Sequence[Callable[..., Surroundings]], *given: Any, **named: Any
    ) -> None:
        self._each = [find(*given, **named) for find in finders]

    def reach(self) -> list[Extent]:
        return self._each[0].reach()

    def terrain(self) -> Terrain:
        terrain = combined([each.terrain() for each in self._each])
        return terrain._replace(remarks=tuple(dict.fromkeys(terrain.remarks)))


def of_payoff(finders: Sequence[Any], reach: Reach) -> tuple[Roughness, Terrain]:
    """From the `roughness` that a payoff function has at each set of values."""
    found, terrains = zip(*(find(reach) for find in finders), strict=True)
    terrain = combined(terrains)
    return max(found, key=lambda each: each.value), terrain._replace(
        is_ramp=terrain.is_ramp
        and all(t.is_ramp for r, t in zip(found, terrains, strict=True) if r == Roughness.JUMP),
        remarks=tuple(dict.fromkeys(terrain.remarks)),
    )
