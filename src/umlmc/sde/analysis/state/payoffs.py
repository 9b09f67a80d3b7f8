"""The worst that a user's payoff does, wherever paths can go."""

import math

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import edges
from umlmc.compiler.facts.lines import phases
from umlmc.compiler.facts.profiles import MOST_NODES
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats
from umlmc.problems.known import RareEvent
from umlmc.sde.analysis.regularity import COMMON, MATERIAL, Regularity, combined
from umlmc.sde.analysis.state.outliers import may_have_outliers, outliers
from umlmc.sde.analysis.state.reach import Extent, Reach, described
from umlmc.sde.analysis.state.singularities import Singularity, has_features, singularities
from umlmc.sde.programs import Roughness

_STEEPEST = 8  # the depth of a ramp 1/64 of a deviation wide. Any steeper, it is a discontinuity
_STEEPEST_FOLLOWED = 12  # 1/256. Fewer paths than that end on it for a pilot to see its slope
_USUAL = (-2.0, -1.0, 0.0, 1.0, 2.0)  # deviations, within which most paths stay
_RIM = 1e-14  # the chance where the reach ends. Chords are cut short there, so a crest seems steep
_NUDGE = 1e-3  # of a deviation
_HEAVY = 0.45  # the order of a pole. From ½ its square has no mean, and the rest is for rounding
_NEAR, _FAR = 2.0**4, 2.0**14  # from a pole, in the widths to which it was found

HEAVY_POLE = (
    "The payoff has a pole where paths go, so its variance may be infinite, and then no interval "
    "holds. Cap it there."
)


def _are_early(program: Program, breaks: list[Singularity], nudge: Floats) -> list[bool]:
    """Is each discontinuity still there when the last state has moved a little, either way?"""
    inputs, across = (
        np.array([getattr(s, part) for s in breaks]).T for part in ("inputs", "across")
    )
    evaluate, is_found = evaluator(program), ~np.isnan(inputs[1])
    inputs = np.where(is_found, inputs, inputs[:, [is_found.argmax()]])
    gap, *moved = (
        np.abs(evaluate(inputs + by + across) - evaluate(inputs + by)).max(axis=0)
        for by in np.multiply.outer([0, 1, -1], nudge[:, None])
    )
    reads_last = (across[nudge != 0] != 0).any(axis=0)
    return list(np.where(is_found, np.minimum(*moved) > gap / 2, ~reads_last))


def _is_heavy(program: Program, singularity: Singularity, extents: list[Extent]) -> bool:
    """Whether it is a pole with no finite variance, that paths are known to reach."""
    if singularity.kind != Flaw.POLE or singularity.depth or not singularity.chance > MATERIAL:
        return False
    if any(
        by and each.high == math.inf
        for each, by in zip(extents, singularity.across[1:], strict=True)
    ):
        return False
    steps = np.multiply.outer(singularity.across, [-_NEAR, _NEAR, -_FAR, _FAR])
    sizes = np.abs(evaluator(program)(singularity.inputs[:, None] + steps))
    return bool((sizes[:, :2] > (_FAR / _NEAR) ** _HEAVY * sizes[:, 2:]).any())


def _of_singularity(singularity: Singularity) -> Regularity:
    # A path must end in a narrow feature to feel it.
    chance = singularity.chance * 2.0 ** (-singularity.depth / 2)
    is_rare = 0 < chance < COMMON and (singularity.depth or singularity.kind > Flaw.KINK)
    rare = (RareEvent(chance),) if is_rare else ()
    if singularity.depth:
        is_resolved = singularity.depth <= _STEEPEST and singularity.chance > MATERIAL
        return Regularity(rate_from=singularity.depth if is_resolved else 0, rare_events=rare)
    return Regularity(is_sure=singularity.kind in (Flaw.KINK, Flaw.JUMP), rare_events=rare)


def _landmarks(found: list[Singularity], components: int) -> tuple[tuple[int, float], ...]:
    """Those of the singularities that lie along one component of the last state."""
    marks = []
    for singularity in found:
        (moved,) = np.nonzero(singularity.across[-components:])
        if len(moved) == np.count_nonzero(singularity.across) == 1 and not math.isnan(
            singularity.chance
        ):
            marks.append((int(moved[0]), float(singularity.inputs[-components:][moved[0]])))
    return tuple(marks)


def _has_two_edges(program: Program) -> bool:
    """In any one output. A list of calls has one in each, and they make no ramp."""
    marked, behind = edges(program), list[frozenset[int]]()
    for index, node in enumerate(program.nodes):
        own = frozenset([index] if index in marked else [])
        behind.append(own.union(*(behind[k] for k in node.operands)))
        if len(behind[-1]) > 1:
            return True
    return False


def _is_plain(program: Program, kinds: list[Flaw]) -> bool:
    """Whether it has kinks at worst, wherever paths go. It takes two of them to make a ramp."""
    if not program.is_transparent or any(node.table for node in program.nodes):
        return False
    can_be_steep = _has_two_edges(program) or bool(phases(program))
    is_kinked = max(kinds, default=Flaw.NONE) <= Flaw.KINK
    return is_kinked and (not can_be_steep or len(program.nodes) > MOST_NODES)


def _calmed(extent: Extent) -> Extent:
    """A payoff sees where paths end. A drift that is fierce far out only keeps them from there."""
    usual = np.interp(_USUAL, extent.deviations, extent.speeds).max()
    return extent._replace(speeds=np.minimum(extent.speeds, usual))


def huge_payoffs(
    program: Program, dates: int, reach: Reach, guess: list[Extent]
) -> tuple[RareEvent, ...]:
    """The inputs are as in `of_payoff`. A `guess` at the reach saves most payoffs the real one."""
    if not has_features(program):
        return ()
    is_plain = _is_plain(program, list(edges(program).values()))
    if is_plain and not may_have_outliers(program, guess, dates):
        return ()
    found = []
    for each in outliers(program, reach(), dates=dates):
        cause = f"the large payoff {described(each.inputs[-len(guess) :])}"
        found.append(RareEvent.bounded(each.chance, each.sizes, cause, each.is_narrow))
    return tuple(found)


def of_payoff(program: Program, dates: int, reach: Reach) -> Regularity:
    """The program's inputs are an unused time, and then the first components on each date."""
    kinds = list(edges(program).values())
    if _is_plain(program, kinds):
        return Regularity(roughness=Roughness.KINK if kinds else Roughness.SMOOTH)
    extents = [_calmed(each) for each in reach()]
    found = singularities(program, extents * dates, np.zeros(3), dates)
    parts = [*map(_of_singularity, found.singularities), Regularity(is_sure=found.is_complete)]
    if any(_is_heavy(program, singularity, extents * dates) for singularity in found.singularities):
        parts.append(Regularity(has_heavy_pole=True))
    if not program.is_transparent:
        parts.append(
            Regularity(remarks=("payoff not recorded, so only sampled for discontinuities",))
        )

    if any(part.rare_events for part in parts):
        parts.append(Regularity(landmarks=_landmarks(found.singularities, len(extents))))

    breaks = [
        singularity
        for singularity in found.singularities
        if singularity.kind == Flaw.JUMP and not singularity.depth
    ]
    is_steep = any(
        singularity.depth > _STEEPEST and singularity.chance > _RIM
        for singularity in found.singularities
    )
    if breaks and dates > 1:
        deviations = [float(each.at(1.0) - each.at(-1.0)) for each in extents]
        nudge = np.pad(deviations, (1 + (dates - 1) * len(extents), 0)) * _NUDGE
        early = [s for s, it in zip(breaks, _are_early(program, breaks, nudge), strict=True) if it]
        if early:
            is_met = any(singularity.chance > MATERIAL for singularity in early)
            met = Regularity(is_sure=is_met, is_early_met=is_met, roughness=Roughness.EARLY)
            return combined([*parts, met])
    if breaks or is_steep:
        is_ramp = not breaks and all(
            singularity.depth <= _STEEPEST_FOLLOWED for singularity in found.singularities
        )
        is_sure = not (is_steep and dates > 1)  # branching smooths only the last state
        own = Regularity(is_sure=is_sure, is_ramp=is_ramp, roughness=Roughness.DISCONTINUOUS)
        return combined([*parts, own])
    is_kinked = not found.is_complete or any(
        not singularity.depth for singularity in found.singularities
    )
    roughness = Roughness.KINK if is_kinked else Roughness.SMOOTH
    return combined([*parts, Regularity(roughness=roughness)])
