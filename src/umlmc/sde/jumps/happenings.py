"""What happens to an `SDE`'s paths besides its equation: random inputs, and jumps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from umlmc.compiler.functions import Function
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.jumps.clock import can_be_clocked
from umlmc.sde.jumps.stage import JumpEvents
from umlmc.sde.jumps.user import Course, StatedJumps, scouted
from umlmc.sde.laws import inputs, variety
from umlmc.sde.observers import trajectory
from umlmc.sde.payoffs import Named
from umlmc.sde.payoffs.function import PayoffFunction
from umlmc.sde.rewriting import throughout
from umlmc.sde.stages import Payoff, Step, Surroundings, Timing
from umlmc.sde.terrain.reach import Extent
from umlmc.sde.terrain.slivers import has_sliver
from umlmc.sde.terrain.summary import Terrain, combined

_SCOUTS, _LOOKS = 256, 8  # paths; and even times at which they are seen, with as many of the jumps'


def _states(step: Step, rows: int, dates: Floats) -> Floats:
    """Of some paths, as (rows, times, paths). No bound says where jumps or random inputs lead."""
    timing, end = step.timing(dates) if step.timing else Timing(mesh.through(dates)), dates[-1]
    fixed = np.concatenate([each.times for each in step.events])
    fixed = np.unique(fixed[(fixed > 0) & (fixed < end)])
    looks = np.append(np.linspace(0, end, _LOOKS + 1), fixed[:: 1 + len(fixed) // _LOOKS])
    looks = mesh.through(dates[-1:], looks).knots
    timing = timing._replace(mesh=mesh.through(looks, timing.mesh.knots))
    step, paid = replace(step, timing=lambda _: timing), trajectory.payoff(len(looks), rows)
    states = scouted(step, looks, paid, 1, _SCOUTS)
    return np.nan_to_num(states, posinf=0, neginf=0).reshape(len(looks), rows, -1).swapaxes(0, 1)


class _Among:
    """An equation's `Surroundings`, and the terrain that the jumps add to it."""

    def __init__(
        self, find: Callable[..., Surroundings], added: Terrain, *given: Any, **named: Any
    ) -> None:
        self._own, self._added = find(*given, **named), added

    def reach(self) -> list[Extent]:
        return self._own.reach()

    def terrain(self) -> Terrain:
        return combined([self._added, self._own.terrain()])


class Happenings:
    """From an SDE's `arguments`, in which `inputs.drawn` has marked those that are random."""

    def __init__(self, arguments: Mapping[str, Any], course: Course) -> None:
        self._course, self._x0 = course, arguments["x0"]
        self._values = [arguments[name] for name in course.parameters]
        self._jumps = StatedJumps.of(arguments.get("jumps"), course)
        # Those that a number does not stand for, to be kept and shown.
        names = [name for name in ("x0", *course.parameters) if inputs.is_random(arguments[name])]
        self.arguments = {name: arguments[name] for name in names}
        if self._jumps:
            self.arguments["jumps"] = self._jumps
        self.may_jump = self._jumps.may_jump
        self.far_values = variety.far_values(self._values)
        self.random_parameters = frozenset(
            index for index, value in enumerate(self._values) if inputs.is_random(value)
        )

    def rough_in(self, functions: Sequence[Function]) -> dict[str, str]:
        """The arguments that they leave with no derivative, and why."""
        names = list(self._course.parameters)
        switching = variety.switching(functions, names, self.random_parameters)
        found = dict.fromkeys(switching, "it moves a jump that a random parameter sets")
        found |= self._jumps.rough_in(self._course) if self._jumps else {}
        for name in self.arguments.keys() - {"jumps"}:
            found[name] = "it is random; write it as a parameter plus a random one"
        # An array is differentiated as a whole, and so by its own name.
        return {getattr(name, "field", name): why for name, why in found.items()}

    def fit(self, step: Step) -> bool:
        """Whether they can be added to this step."""
        return not self.arguments or can_be_clocked(step)

    def let_look_into(self, named: Named) -> bool:
        """Whether it may integrate over the step before a date. A jump can bend that step's law."""
        is_barrier = "-and-" in named.style and not named.is_continuous
        if not (is_barrier or named.style == "digital-") or not self._jumps.bend_on(named.dates):
            return True
        if is_barrier:
            raise ValueError(
                "jumps: one comes on a date of the barrier, so its effect must be linear in x. "
                "Otherwise move it a little before the date"
            )
        return False

    def added(self, dates: Floats, step: Step) -> Step:
        """For paths that end on the last of `dates`, which may be infinite."""
        step = inputs.randomised(step, self._x0, self._values)
        step = self._jumps.added(step, self._course, dates)
        if not (step.events and step.surroundings):
            return step
        dates = dates if np.isfinite(dates[-1]) else np.array([self._course.horizon])
        seen = cache(partial(_states, step, self._course.start.size, dates))
        find = partial(_Among, step.surroundings, self._jumps.terrain, seen=seen)
        return throughout(step, lambda each: replace(each, surroundings=find))

    def paying(self, paid: Payoff, payoff: Any, step: Step) -> Payoff:
        """`paid` is what the user's `payoff` became, and `step` has had them `added`."""
        if isinstance(payoff, PayoffFunction) and paid.pay is payoff.loop.kernel:
            return inputs.paying(paid, payoff.loop.program, step)
        return paid

    def _has_sliver(self, function: Function, index: int) -> bool:
        """In one random parameter, halfway to the horizon and with the state at its start."""
        course, signature = self._course, function.signature
        first = signature.inputs - len(signature.parameters)
        if not signature.parameters:
            return False
        state = np.resize(course.start, first - signature.timed)
        times = [course.horizon / 2] if signature.timed else []
        point = np.concatenate([times, state, np.array(self._values, dtype=float)])
        return has_sliver(function, point, first + index, self._values[index].law.at)

    def cautions(self, step: Step, functions: Sequence[Function]) -> tuple[str, ...]:
        stages = [each for each in step.events if isinstance(each, JumpEvents)]
        found = [caution for each in stages for caution in each.cautions]
        for index, name in enumerate(self._course.parameters):
            is_random = index in self.random_parameters
            if is_random and any(self._has_sliver(function, index) for function in functions):
                found.append(
                    f"A function has a window in the random parameter {name} so narrow that a run "
                    "may miss it, and then the interval is wrong. Estimate that range by itself."
                )
        return (*found, *self._jumps.cautions(self._course))
