"""Add the effects of jumps, and give each path a clock of its own.

Given its jumps, a path solves an SDE on a mesh that has knots there too, and level ℓ gives each
piece between two knots 2^ℓ steps. So β is as it would be without them. Paths with different jump
times share one loop because the driver's time s stands for t = origin + pace·s. A step of h is then
one of pace·h, and an increment dw one of √pace·dw.
"""

from dataclasses import replace
from functools import lru_cache, partial

from umlmc.compiler.symbols import Value
from umlmc.sde.model.jump_kinds import JumpFunctions
from umlmc.sde.payoffs.style import LAW
from umlmc.sde.programs import (
    Changes,
    JumpPrograms,
    Programs,
    State,
    Tick,
    Transition,
    Variables,
    moved_to,
)
from umlmc.sde.schemes.scheme import Needs, Scheme

# The last variables of the state, with their starts: the clock; a likelihood ratio; and the path's
# place in the memory of the jumps, by which that follows a driver that drops paths.
CLOCK = {"origin": 0.0, "pace": 1.0, "root of pace": 1.0, "jump weight": 1.0, "column": 0.0}
SHARE = "share"  # a number: of a kind's rate, that one band of its sizes has


def _clocked(step: Transition, has_time_integrals: bool, v: Variables, tick: Tick) -> Changes:
    origin, pace, root = v["origin"], v["pace"], v["root of pace"]

    def scaled(w: State) -> State:
        if has_time_integrals:
            plain, timed = w[: len(w) // 2], w[len(w) // 2 :]
            w = plain + [
                origin * one + pace * other for one, other in zip(plain, timed, strict=True)
            ]
        return [root * each for each in w]

    parts = [scaled(part) for part in tick.parts]
    return step(v, Tick(origin + pace * tick.t, pace * tick.h, root * tick.root_h, parts))


def _rate(functions: JumpFunctions, v: Variables) -> Value:
    assert functions.rate is not None
    return v[SHARE] * functions.rate([v["origin"], *v.x, *v.p])[0]


def _effect(functions: JumpFunctions, moves_law: bool, v: Variables, t: Value, z: Value) -> Changes:
    def after(x: State) -> State:
        return [old + by for old, by in zip(x, functions.changes(t, x, z, v.p), strict=True)]

    changes = moved_to(after(v.x))
    if moves_law:  # the effect is then linear, so the law stays normal
        mean, deviation, _ = LAW
        (centre,), (edge,) = after([v[mean]]), after([v[mean] + v[deviation]])
        changes |= {mean: centre, deviation: edge - centre}
    return changes


@lru_cache(maxsize=256)
def _jumping(
    programs: Programs, kinds: tuple[tuple[JumpFunctions, bool, bool], ...], has_clock: bool
) -> Programs:
    """Each kind says whether its rate varies, and whether it comes at fixed times."""
    jumps = tuple(
        JumpPrograms(
            partial(_rate, functions) if varies else None,
            partial(_effect, functions, is_fixed and programs.last_step is not None),
        )
        for functions, varies, is_fixed in kinds
    )
    if not has_clock:
        return replace(programs, jumps=jumps)
    step, last_step = (
        each and partial(_clocked, each, programs.has_time_integrals)
        for each in (programs.step, programs.last_step)
    )
    start = {**programs.start, **CLOCK}
    return replace(programs, step=step, last_step=last_step, start=start, jumps=jumps)


def with_jumps(scheme: Scheme, needs: Needs) -> Scheme:
    """Jumps that only scale a price commute with a scheme for its form, and need no clock."""
    report = needs.report
    if not needs.model.jumps or scheme.heston:
        return scheme
    kinds = tuple(
        (kind.functions, bool(report.jumps.rate_reads(index)), kind.times is not None)
        for index, kind in enumerate(needs.model.jumps)
    )
    has_clock = not (report.price_jumps and scheme.takes_price_jumps)
    return replace(scheme, programs=_jumping(scheme.programs, kinds, has_clock))
