"""Kernels, a mesh and some events: all that one call of the driver needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.numerics.lanes import aligned, seed_lanes
from umlmc.sde import mesh
from umlmc.sde.kernels.binding import Compiled, Kernels, Routine
from umlmc.sde.mesh import Cells, Mesh, Timing
from umlmc.sde.programs import PLAIN
from umlmc.sde.runtime.coupled import CoupledPaths, for_levels
from umlmc.sde.runtime.driver import Stages, extras_for, simulate
from umlmc.sde.runtime.events import Agenda, Events, Setting
from umlmc.sde.runtime.importance import NO_TILT, Tilt
from umlmc.sde.runtime.noise import Noise

_NONE = np.empty((0, 0))


class Steering(NamedTuple):
    """All that decides a draw besides its pseudo-random numbers. By default, nothing."""

    points: Floats = _NONE  # see `Noise`
    cells: Cells = Cells(np.empty(0), np.empty(0, dtype=np.int64))
    normals: Floats = _NONE  # of the events
    tilt: Tilt = NO_TILT
    baselines: Floats = np.empty(0)  # see `Setting`
    forks: int = 0


@dataclass(frozen=True)
class Course:
    compiled: Compiled
    timing: Timing
    events: tuple[Events, ...] = ()
    drive: Callable[[Stages, CoupledPaths, int, Floats], None] = simulate
    # If paths are dropped: the part of the mesh in which most of them leave, where quasi-random
    # points act; the part in which any is likely to; and the mean number of stretches they cross.
    head: Mesh | None = None
    lived: Mesh | None = None
    lifetime: float | None = None

    @cached_property
    def agenda(self) -> Agenda:
        return Agenda(self.events, self.compiled.scheme.programs.factors)

    def on(self, times: Mesh, *added: Events) -> "Course":
        """The same paths on another mesh, with more events."""
        return replace(self, timing=self.timing._replace(mesh=times), events=(*self.events, *added))

    def _run(
        self,
        kernels: Kernels,
        coupled: CoupledPaths,
        noise: Noise,
        steering: Steering,
        fold: int,
        out: Floats,
    ) -> None:
        times = mesh.branched(self.timing.mesh, steering.forks)
        extras = extras_for(len(noise.cells.ends) > 0, len(noise.tilt.shares) > 0, times.forks > 0)
        stages = Stages(times, noise, kernels, extras)
        if not self.events:
            return self.drive(stages, coupled, fold, out)
        setting = Setting(
            stages, self.timing.mesh, coupled, out, steering.normals, steering.baselines
        )
        with self.agenda.hooked(setting) as hooked:
            self.drive(hooked, coupled, fold, out)

    def _noise(self, rng: Generator, steering: Steering) -> Noise:
        factors = self.compiled.scheme.programs.factors
        return Noise(seed_lanes(rng), steering.points, steering.cells, factors, steering.tilt)

    def draw(
        self,
        coupled: CoupledPaths,
        outputs: int,
        size: int,
        rng: Generator,
        steering: Steering,
        fold: int = 1,
    ) -> Floats:
        """As (terms, outputs, size). Each value is the sum of `fold` draws."""
        (own, *less), noise = self.compiled.kernels, self._noise(rng, steering)
        shape = (len(coupled.mix), outputs, size)
        out, state = aligned(math.prod(shape)).reshape(shape), less and noise.state.copy()
        self._run(own, coupled, noise, steering, fold, out)
        for kernels in less:
            other = aligned(out.size).reshape(shape)
            unshifted = steering._replace(baselines=np.zeros_like(steering.baselines))
            self._run(kernels, coupled, noise._replace(state=state), unshifted, fold, other)  # type: ignore[arg-type]
            out -= other
        return out

    def scout(self, level: int, paths: int, steering: Steering | None = None) -> None:
        """Run paths that pay nothing, for what the events note. They never vary."""
        steering = steering or Steering()
        own = self.compiled.kernels[0]
        kernels = own._replace(pay=Routine(), dates=0, kept=own.kept[:0])
        noise, out = self._noise(np.random.default_rng(0), steering), np.empty((1, 0, paths))
        self._run(kernels, for_levels((-1, level), PLAIN), noise, steering, 1, out)
