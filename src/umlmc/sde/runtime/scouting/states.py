"""Where some paths go. No bound says where jumps or random inputs lead."""

from collections.abc import Sequence

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.mesh import LOOK, NO_DATE
from umlmc.sde.runtime.course import Course
from umlmc.sde.runtime.hooks.recording import Recording

PATHS, _LOOKS = 256, 8  # and even times at which they are seen, with as many of the jumps' own


def level_of(course: Course, finer: int) -> int:
    """So many beyond the least."""
    return 0 if course.compiled.scheme.convergence.is_exact else course.timing.min_level + finer


def at(course: Course, times: Floats, variables: Sequence[int], finer: int) -> Floats:
    """These variables, as (variables, times, paths)."""
    knots = course.timing.mesh.knots
    whole = mesh.through(times, knots[knots < times[-1]])
    recording = Recording(variables, 1 + np.flatnonzero(whole.dates >= 0), PATHS)
    looked_at = whole._replace(dates=np.where(whole.dates >= 0, LOOK, NO_DATE))
    course.on(looked_at, recording).scout(level_of(course, finer), PATHS)
    return recording.states


def seen(course: Course, end: float, fixed: Floats) -> Floats:
    """The components, at a few times up to the `end`. Jumps come at the `fixed` times."""
    fixed = np.unique(fixed[(fixed > 0) & (fixed < end)])
    looks = np.append(np.linspace(0, end, _LOOKS + 1), fixed[:: 1 + len(fixed) // _LOOKS])
    times = mesh.through(np.array([end]), looks).knots
    states = at(course, times, range(course.compiled.scheme.programs.size), 1)
    return np.nan_to_num(states, posinf=0, neginf=0)
