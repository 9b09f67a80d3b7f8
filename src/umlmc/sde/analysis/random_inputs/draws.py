"""The rare values of all that is drawn besides the Brownian motion.

The size of a jump, its time, a random start and a random parameter are treated alike. All that the
model's functions work out from the draw becomes one program, and `laws.bands` parts the draw's
range by that. The run then draws the rare bands more often.
"""

from functools import cache, cached_property

import numpy as np

from umlmc.compiler.symbols import Program, Value, apply
from umlmc.numerics.jit import Floats
from umlmc.sde.analysis.random_inputs import scenes
from umlmc.sde.analysis.random_inputs.scenes import Scene, of_one_number
from umlmc.sde.laws import Law, law_of
from umlmc.sde.laws.bands import Bands, bands
from umlmc.sde.model.model import Model
from umlmc.sde.programs import State, parameter

_LOG_LIVES = 14.0  # with no horizon, time is searched for e to this power times a usual life
_MOST_UNUSUAL = 4  # values of each parameter


@cache
def uniform() -> Law:
    return law_of("a time", lambda u: u)


class Draws:
    def __init__(self, model: Model) -> None:
        self._model = model

    # Jumps.

    @cached_property
    def effects(self) -> list[Scene | None]:
        """For each kind, unless its effect is its size, or a built-in model's."""
        return [
            scenes.of_effect(self._model, kind)
            if (kind.functions.effect or kind.functions.size) and not kind.is_log_size
            else None
            for kind in self._model.jumps
        ]

    def of_size(self, index: int) -> Program | None:
        """All that this kind works out from a draw of its law."""
        scene, place = self.effects[index], 1 + self._model.size
        if scene is None or self._model.jumps[index].law.is_constant:
            return None
        return of_one_number(lambda z: [z, *scene.signals(place, z), *scene.outputs(place, z)])

    @cached_property
    def rare_at_fixed_times(self) -> dict[int, Bands]:
        """For each such kind that has rare sizes, by its index."""
        found, horizon = {}, self._model.dates[-1]
        for index, kind in enumerate(self._model.jumps):
            count = 0 if kind.times is None else int((kind.times <= horizon).sum())
            if count and (own := bands(kind.law, count, self.of_size(index))).needs_warp:
                found[index] = own
        return found

    def pulses(self, index: int, span: float, count: float) -> tuple[Floats, Floats] | None:
        """Times from 0 on, and the band of each spell between them, if the effect has rare ones.

        A path has this `count` of jumps in the `span`, which is the horizon or a usual life.
        """
        scene = self.effects[index]
        if scene is None or not scene.steep_reads(0):
            return None
        is_endless = self._model.is_endless

        def outputs(u: Value) -> State:
            t = span * (apply("exp", _LOG_LIVES * u) - 1 if is_endless else u)
            return [*scene.signals(0, t), *scene.outputs(0, t)]

        found = bands(uniform(), count, of_one_number(outputs))
        if not found.cuts:
            return None
        (changes,) = np.nonzero(np.diff(found.of_cells))
        u = np.concatenate([[0], uniform().at(found.cells.ends[changes + 1]), [1]])
        times = span * (np.expm1(_LOG_LIVES * u) if is_endless else u)
        return times, found.of_cells[np.append(0, changes + 1)].astype(float)

    # Random inputs.

    @cached_property
    def scenes(self) -> list[Scene]:
        return scenes.of_parameters(self._model)

    def _of_parameter(self, index: int, value: Value) -> State:
        found = [value]
        for scene in self.scenes:
            place = scene.first_parameter + index
            if reads := scene.steep_reads(place):
                found += scene.signals(place, value)
                # A threshold that the state moves may be far at these points, and near at others.
                if all(len(read) == 1 for read in reads) or not scene.program.is_transparent:
                    found += scene.outputs(place, value)
        return found

    @cached_property
    def of_parameters(self) -> dict[int, Program]:
        """All that is worked out from each random one, unless that is a polynomial."""
        found = {
            index: of_one_number(lambda value, k=index: self._of_parameter(k, value))  # type: ignore[misc]
            for index in self._model.random_parameters
        }
        return {index: program for index, program in found.items() if program}

    @cached_property
    def inputs(self) -> dict[str, Bands]:
        """Of each variable that starts at random, by its name."""
        names = self._model.equation.parameters
        programs = {parameter(names[index]): each for index, each in self.of_parameters.items()}
        return {name: bands(law, 1, programs.get(name)) for name, law in self._model.laws.items()}

    @cached_property
    def rare_inputs(self) -> dict[str, Bands]:
        return {name: each for name, each in self.inputs.items() if each.needs_warp}

    def unusual_values(self) -> list[Floats]:
        """Sets of the parameters that switch on what neither their medians nor their tails do."""
        model, found = self._model, list[Floats]()
        for index, law in model.random_parameters.items():
            own = self.inputs[parameter(model.equation.parameters[index])]
            cells, normals = own.cells, list[float]()
            if own.needs_warp and not own.is_tail:
                normals.append(cells.middles[np.argmax(cells.masses * (own.of_cells > 0))])
            _, firsts = np.unique(cells.pieces[cells.is_window], return_index=True)
            for chance in cells.pieces[cells.is_window][firsts]:
                normals.append(cells.middles[np.argmax(cells.masses * (cells.pieces == chance))])
            for rank, normal in enumerate([*dict.fromkeys(normals)][:_MOST_UNUSUAL]):
                found += [model.values.copy()] * (rank == len(found))
                found[rank][index] = law.at(normal)
        return found
