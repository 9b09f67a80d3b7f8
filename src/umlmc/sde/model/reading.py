"""Record a user's function, and compare the record with the Python near where paths go."""

from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Function, Python, points_around
from umlmc.numerics.jit import Floats


class Reader(NamedTuple):
    """For functions that take what an SDE's do."""

    start: Floats  # x0, with its shape
    spread: Floats  # roughly how far each component moves
    horizon: float  # finite, if only nominal
    parameters: dict[str, float]

    @property
    def values(self) -> Floats:
        return np.array([*self.parameters.values()], dtype=float)

    def points(self) -> Floats:
        """Of t, x and the parameters."""
        return points_around(self.start.ravel(), self.spread, self.horizon, self.values)

    def of_time_and_state(self, name: str, function: Any, t: float = 0.0) -> Function:
        """It must be defined at the start, at this time."""
        signature = Signature(True, self.start.shape, tuple(self.parameters))
        first = np.concatenate([[t], self.start.ravel(), self.values])
        # Whether a path is inside is decided by comparing a boundary's value with 0.
        python = Python(name, function, signature, first, is_compared=name == "absorb")
        return python.translate(self.points())

    def of_time(self, name: str, function: Any) -> Function:
        """A boundary, with which the state is compared."""
        signature, first = Signature(False, (), tuple(self.parameters)), np.append(0, self.values)
        points = np.delete(self.points(), slice(1, 1 + self.start.size), axis=0)
        try:
            return Python(name, function, signature, first, is_compared=True).translate(points)
        except ValueError as error:
            message = str(error).replace(f"{name}(x", f"{name}(t").replace("at x0", "at t = 0")
            raise ValueError(message) from error
