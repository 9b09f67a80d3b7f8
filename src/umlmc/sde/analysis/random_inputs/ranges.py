"""What holds of an SDE over the range of its random parameters, and not only at their medians.

Facts are read from programs whose parameters are numbers. At one set of those, a pulse or a
discontinuity may be switched off, as by a median of 0. So they are read at several, and the worst
is kept.
"""

import math
from collections.abc import Collection, Sequence
from itertools import product

import numpy as np

from umlmc.compiler.facts.bounds import deciding, is_stepwise, open_edges
from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.mesh import Timing
from umlmc.sde.model.model import Model

_LINEAR = ("add", "subtract", "multiply", "select")
_MOST_STEPS = 2**16
_MOST_SETS = 16
_FAR = 3.7  # deviations, which one draw in 10⁴ passes


def every_value(model: Model) -> list[Floats]:
    """Each set that the parameters can take, if those are few; or else none."""
    laws = model.random_parameters
    if not laws or not all(law.is_listed for law in laws.values()):
        return []
    if math.prod(len(law.table.cells) for law in laws.values()) > _MOST_SETS:
        return []
    sets = list(product(*(law.at(law.table.edges[:-1]) for law in laws.values())))
    found = np.tile(model.values, (len(sets), 1))
    found[:, list(laws)] = sets
    return list(found)


def far_values(model: Model) -> list[Floats]:
    """All of them high, all low, and each pair apart. None if no parameter is random."""
    random = list(model.random_parameters)
    if not random:
        return []
    order = np.arange(len(random))
    signs = [np.ones(len(random))]
    signs += [1 - 2 * (order >> bit & 1) for bit in range((len(random) - 1).bit_length())]
    found = np.tile(model.values, (2 * len(signs), 1))
    # No two go equally far, so that two with one law do not cancel.
    normals = np.vstack([signs, np.negative(signs)]) * _FAR * (1 + order / (8 * len(random)))
    for index, column in zip(random, normals.T, strict=True):
        found[:, index] = model.random_parameters[index].at(column)
    return list(found)


def switching(
    functions: Sequence[Function], names: Sequence[str], random: Collection[int]
) -> set[str]:
    """The arguments that can take a draw across a discontinuity, as `p.a` in `p.drawn > p.a`.

    With numbers for the parameters, that is a constant, which no other search sees. If it
    comes at a random time, it has no knot, so whatever moves the mesh is among them.
    """
    found, timing, has_random_time = set[str](), {"horizon"}, False
    for function in functions if random else ():
        program, signature = function.program, function.signature
        reads, first = program.node_reads(), signature.inputs - len(signature.parameters)
        for index, flaw in open_edges(program).items():
            read = frozenset[int]().union(*(reads[k] for k in deciding(program.nodes[index])))
            if any(signature.timed <= k < first for k in read):
                continue  # the state's own discontinuities are looked for where paths go
            own, is_timed = {k - first for k in read if k >= first}, signature.timed and 0 in read
            if is_timed:
                timing |= {names[k] for k in own}
            if flaw == Flaw.JUMP and not own.isdisjoint(random):
                found |= {names[k] for k in own}
                has_random_time |= is_timed
    return found | timing if has_random_time else found


def moves_in_time(function: Function, random: Collection[int]) -> bool:
    """Whether these parameters may set when something happens in a function whose input 0 is t."""
    program, signature = function.program, function.signature
    first = signature.inputs - len(signature.parameters)
    flows: list[bool] = []  # with t, and not only at times that no parameter moves
    for node, read, is_flat in zip(
        program.nodes, program.node_reads(), is_stepwise(program), strict=True
    ):
        is_fed = any(flows[k] for k in node.operands)
        flows.append(not is_flat if read == {0} else is_fed)
        is_mixed = is_fed and any(first + index in read for index in random)
        if is_mixed and node.operation not in _LINEAR and read.isdisjoint(range(1, first)):
            return True
    return False


def anywhere_in_time(found: Timing, dates: Floats) -> Timing:
    """The knots are where things happen at the median. Every step must be as short as theirs."""
    lengths = np.diff(found.mesh.knots)
    level = found.min_level
    if not np.array_equal(found.mesh.knots, mesh.through(dates).knots):
        level += math.ceil(math.log2(lengths.max() / lengths[lengths > 0].min()))
    if found.mesh.stretches << level > _MOST_STEPS:
        raise ValueError(
            f"a random parameter sets the time of something too brief for {_MOST_STEPS:,} even "
            "steps to follow. Lengthen it"
        )
    return found._replace(min_level=level, steady=False)
