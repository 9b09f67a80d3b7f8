"""Narrow windows that no draw can be steered into, because their place is not known beforehand.

One kind is a window in a draw that moves with the time, the state or another draw. The other is a
window in the state, in the rate or the effect of a jump. The standard error allows for each.
"""

import math
from collections.abc import Iterator

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import edges
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph
from umlmc.problems.known import RareEvent
from umlmc.sde.analysis.random_inputs import scenes
from umlmc.sde.analysis.random_inputs.draws import Draws, uniform
from umlmc.sde.analysis.random_inputs.scenes import Scene
from umlmc.sde.laws import Law
from umlmc.sde.laws.bands import Bands, cuts_of
from umlmc.sde.laws.search import cells_of, features
from umlmc.sde.model.jump_kinds import JumpKind
from umlmc.sde.model.model import Model


def _can_have_one(scene: Scene) -> bool:
    """It takes two kinks or steps to make a window."""
    found, flaws = features(scene.program), edges(scene.program)
    return len(found) > 1 or any(flaws.get(k, Flaw.POLE) == Flaw.POLE for k in found)


def _windows(
    scene: Scene, index: int, law: Law, must_move: bool, scale: float = 1.0
) -> Iterator[tuple[float, float]]:
    """The chance and the root mean square size of some, where an input is `scale` times a draw."""
    reads = scene.steep_reads(index)
    if law.is_constant or not any(len(read) > 1 or not must_move for read in reads):
        return
    graph = Graph()
    (draw,) = graph.inputs("x", [0])
    cells = cells_of(law, graph.program(scene.outputs(index, scale * draw)))
    sizes = cells.deviations.reshape(2, -1, len(cells.masses)).max(axis=1)
    are_far = [row > min(cuts_of(cells.masses, row, 1), default=math.inf) for row in sizes]
    for row, is_far, is_far_elsewhere in zip(sizes, are_far, are_far[::-1], strict=True):
        (usual,) = np.nonzero(~is_far)
        is_inside = is_far & ~(is_far_elsewhere & must_move)
        is_inside[: usual[0]] = is_inside[usual[-1] :] = False  # those are tails
        if chance := float(cells.masses[is_inside].sum()):
            yield chance, math.sqrt(cells.masses[is_inside] @ row[is_inside] ** 2 / chance)


def _event(model: Model, scene: Scene, chance: float, move: float, where: str) -> RareEvent:
    """For a window that moves the state so far, or else what is paid."""
    if scene.name not in (scenes.PAYOFF, scenes.ON_EXIT):
        moves = scenes.paid_after(model, np.array([-move, move]))
        move = float(np.nan_to_num(moves, posinf=move).max())
    return RareEvent(min(chance, 1.0), move, f"a narrow window in {where} of {scene.name}")


def _count(model: Model, kind: JumpKind) -> float:
    """Roughly, of its jumps in a path."""
    if kind.times is not None:
        return float(np.count_nonzero(kind.times <= model.dates[-1]))
    rate = kind.rate(0.0, model.start.tolist(), model.values.tolist())
    assert isinstance(rate, float)
    return rate * model.equation.usual_horizon if 0 < rate < math.inf else 1.0


def _state_laws(model: Model) -> list[Law]:
    """A rough normal law for each component, as wide as the noise and the usual jumps make it."""
    spreads = model.equation.spread.copy()
    for kind in model.jumps:
        scene = scenes.of_effect(model, kind)
        changes = np.abs(evaluator(scene.program)(scene.points.T))
        spreads += _count(model, kind) * np.nan_to_num(changes.max(axis=1), posinf=0)
    return list(map(Law.normal, model.start.tolist(), spreads.tolist()))


def _of_kind(model: Model, kind: JumpKind, effect: Scene | None) -> Iterator[RareEvent]:
    horizon, found = model.equation.usual_horizon, list[tuple[Scene, float, float]]()
    if effect and _can_have_one(effect):
        count = _count(model, kind)
        for chance, size in _windows(effect, 1 + model.size, kind.law, must_move=True):
            yield _event(model, effect, count * chance, size, "z")
        if kind.times is None and effect.steep_reads(0):
            for chance, size in _windows(effect, 0, uniform(), True, horizon):
                yield _event(model, effect, count * chance, size, "t")
        found.append((effect, count, 1.0))
    if kind.functions.rate and _can_have_one(rate := scenes.of_rate(model, kind.functions.rate)):
        # A candidate in a spike of the rate has a weight of about the spike's height × the horizon.
        found.append((rate, 1.0, horizon * float(model.equation.spread.max())))
    for scene, count, unit in found:
        read = [k for k in range(model.size) if scene.steep_reads(1 + k)]
        laws = _state_laws(model) if read else []
        for k in read:
            for chance, size in _windows(scene, 1 + k, laws[k], must_move=False):
                yield _event(model, scene, count * chance, unit * size, "x")


def _rare_sizes(model: Model, kind: JumpKind, found: Bands) -> Iterator[RareEvent]:
    scene, cells = scenes.of_effect(model, kind), found.cells
    points = np.repeat(scene.points[:1].T, len(cells.masses), axis=1)
    points[1 + model.size] = kind.law.at(cells.middles)
    squares = np.nan_to_num(evaluator(scene.program)(points) ** 2, posinf=0).max(axis=0)
    chances, parts = (np.bincount(found.of_cells, cells.masses * by) for by in (1, squares))
    for chance, part in zip(chances[1:].tolist(), parts[1:].tolist(), strict=True):
        if chance:
            yield RareEvent(found.draws * chance, math.sqrt(part / chance), "a rare size of a jump")


def rare_events(model: Model, draws: Draws) -> Iterator[RareEvent]:
    if model.is_monitored and model.size > 1:  # Heston's own driver weighs no jump at a fixed time
        for index, found in draws.rare_at_fixed_times.items():
            yield from _rare_sizes(model, model.jumps[index], found)
    for kind, effect in zip(model.jumps, draws.effects, strict=True):
        yield from _of_kind(model, kind, effect)
    for scene in filter(_can_have_one, draws.scenes):
        for index, law in model.random_parameters.items():
            where = f"the parameter {model.equation.parameters[index]}"
            for chance, size in _windows(scene, scene.first_parameter + index, law, must_move=True):
                yield _event(model, scene, chance, size, where)
