"""What the pilot changes in a problem to make it cheaper. None of it can move the mean."""

from typing import NamedTuple

from umlmc.numerics.jit import Floats
from umlmc.problems import Problem


class Adaptation(NamedTuple):
    """A plan keeps it, and applies what fits to any problem that it is run on."""

    tilt: object = None
    sharpened: bool = False
    axes: Floats | None = None
    in_teams: bool = False  # do batches share the level of their deep draw?

    def of(self, problem: Problem) -> Problem:
        if self.tilt is not None:
            problem = problem.tilted(self.tilt)
        if self.sharpened:
            problem = problem.sharpened() or problem
        return problem if self.axes is None else problem.turned(self.axes)
