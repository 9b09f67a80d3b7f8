"""A ufunc of NumPy's or SciPy's for which there is no rule, as something that a program can call.

It is one node with no bounds and no tangent, and the rest of its function is recorded as usual.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit import store
from umlmc.compiler.emit.signatures import EVALUATE
from umlmc.compiler.symbols import Node, Program
from umlmc.numerics.jit import Floats
from umlmc.numerics.simd.routines import Routine


@cache
def _kernel(routine: Routine) -> Any:
    count = routine.ufunc.nin
    inputs = (Node("input", (), ("x", k)) for k in range(count))
    return store.kernel(
        Program((*inputs, Node("ufunc", tuple(range(count)), routine)), (count,)), EVALUATE
    )


class Ufunc(NamedTuple):
    """The label of a "call", as `jitting.Jitted` is."""

    routine: Routine
    outputs: int = 1

    @property
    def address(self) -> int:
        return int(_kernel(self.routine).address)

    def evaluate(self, points: Floats) -> Floats:
        """From (inputs, n) to (1, n)."""
        with np.errstate(all="ignore"):
            return np.array([self.routine.ufunc(*points)])
