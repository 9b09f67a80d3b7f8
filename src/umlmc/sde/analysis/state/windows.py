"""Windows in a random input, or in the time of a jump, that too few paths meet to show them."""

from collections.abc import Callable

import numpy as np

from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Value
from umlmc.numerics.jit import Floats
from umlmc.sde.analysis.regularity import MATERIAL
from umlmc.sde.analysis.state.reach import Extent
from umlmc.sde.analysis.state.singularities import has_features, singularities

_NORMALS = np.linspace(-5, 5, 81)
_NARROW = 14  # the depth of a window that about one path in a thousand meets


def has_window(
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
    found = singularities(program, [extent], np.zeros(3)).singularities
    return any(s.flaw == Flaw.POLE and s.depth >= _NARROW and s.chance > MATERIAL for s in found)
