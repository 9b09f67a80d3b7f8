"""Windows in a random input, or in the time of a jump, that too few paths meet to show them."""

from collections.abc import Callable

import numpy as np

from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Value
from umlmc.numerics.jit import Floats
from umlmc.sde.terrain.reach import Extent
from umlmc.sde.terrain.spots import has_features, spots
from umlmc.sde.terrain.summary import MATERIAL

_NORMALS = np.linspace(-5, 5, 81)
_NARROW = 14  # the depth of a window that about one path in a thousand meets


def has_sliver(
    function: Function, point: Floats, index: int, value_at: Callable[[Floats], Floats]
) -> bool:
    """Along one input from `point`. That input is random, and is `value_at` a standard normal."""
    graph, inputs = Graph(), list[Value](point.tolist())
    (inputs[index],) = graph.inputs("x", [1])
    program = graph.program(function(inputs))
    if not (program.is_transparent and has_features(program)):
        return False
    places = np.unique(value_at(_NORMALS))
    if len(places) < len(_NORMALS):  # it has atoms, which a window holds whole or not at all
        return False
    scales = np.gradient(places, _NORMALS)
    extent = Extent(places, _NORMALS, scales, 0 * scales, places[0], places[-1])
    found = spots(program, [extent], np.zeros(3)).spots
    return any(s.flaw == Flaw.POLE and s.depth >= _NARROW and s.chance > MATERIAL for s in found)
