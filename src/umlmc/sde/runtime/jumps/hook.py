"""What the driver calls back.

As a tile enters a stretch, the paths that have a candidate in it are packed together, taken to it
and through it, and put back; until none has. Their clocks are then set so that the driver's own
crossing covers what is left of the stretch. Jumps at fixed times come as the tile leaves it.
"""

import math
from typing import Any

from umlmc.numerics.jit import Floats, Ints, inlined, inner, kernel
from umlmc.numerics.lanes import carve
from umlmc.numerics.pointers import load
from umlmc.sde.kernels.loops import ACCEPTED, TIME
from umlmc.sde.laws.table import locate
from umlmc.sde.mesh import stretch_of
from umlmc.sde.runtime.driver import ARRIVED, BEGIN, ENTER, LEAVE, PAID, Visit
from umlmc.sde.runtime.hooks.random_inputs import weigh
from umlmc.sde.runtime.jumps.arrivals import (
    begin,
    draw_normals,
    forecast,
    schedule,
    strike,
    thin,
    wait,
)
from umlmc.sde.runtime.jumps.pieces import exchange, length, set_clocks, travel
from umlmc.sde.runtime.jumps.records import (
    ADAPTIVE,
    CEILING,
    COLUMN,
    DRAW,
    FIXED,
    LEFT,
    NEXT,
    NOISE_SUM,
    NOW,
    ORDINAL,
    ORIGIN,
    PIECE,
    PROPOSED,
    RATIO,
    SCHEDULED,
    WEIGHT,
    Party,
    Plan,
    load_kind,
)

MOST_CANDIDATES = 2**19
# A rate that runs away is caught sooner: after this many, at a pace of so many in the horizon.
_MANY_CANDIDATES, _RUNAWAY_PACE = 2**12, 2**26
_EXPLODED = (
    "Jumps: on some paths the rate runs away, so that infinitely many jumps may come before the "
    f"horizon. Cap the rate. A path can meet at most {MOST_CANDIDATES:,} candidates for a jump"
)
_EVERYONE, _WAITING, _PARTY = range(3)  # the plan's lists
_TIMES, _LENGTHS, _NORMALS, SCRATCH_ROWS = range(4)


@inner
def _begin(plan: Plan, everyone: Party, first: int) -> None:
    for i in range(len(everyone.paths)):
        plan.shared[NOW, i], plan.shared[PIECE, i], plan.shared[DRAW, i] = 0.0, 0.0, first + i
    for k in range(len(plan.kinds)):
        kind = load_kind(plan.kinds[k])
        begin(kind, plan.own[k], everyone, plan.places[k], plan.scratch[_NORMALS])
    noise = plan.stages.noise
    for factor in range(noise.factors if len(noise.cells.ends) else 0):
        sums = plan.shared[NOISE_SUM + factor]
        draw_normals(everyone, plan.places[-1, factor], plan.shared[PIECE], sums)
    for i in range(len(everyone.paths)):
        plan.shared[PIECE, i] = 1


@inner
def _start_weights(plan: Plan, x: Floats) -> None:
    """With all of exp ∫(μ − ν) dt that is known beforehand."""
    exponent = 0.0
    for k in range(len(plan.kinds)):
        kind = load_kind(plan.kinds[k])
        if kind.timing == SCHEDULED:
            exponent += kind.areas[-1] * (1 - 1 / kind.boost)
    start = math.exp(exponent)
    for which in range(len(x)):
        weights = x[which, plan.clock + WEIGHT] if plan.clock >= 0 else plan.weights[which]
        for i in range(x.shape[2]):
            weights[i] = start


@kernel
def _close_up(memory: Floats, columns: Floats) -> None:
    """Keep only these `columns`, which increase."""
    for row in range(len(memory)):
        for i in range(len(columns)):
            memory[row, i] = memory[row, int(columns[i])]


@kernel
def _forecast_all(plan: Plan, paths: Ints, x: Floats) -> None:
    for k in range(len(plan.kinds)):
        kind = load_kind(plan.kinds[k])
        if kind.timing == ADAPTIVE:
            forecast(kind, plan.own[k], paths, x, plan.clock, plan.span, plan.spare, plan.tally[k])


@inner
def _wait_all(plan: Plan, paths: Ints, lengths: Floats, whole: Floats) -> None:
    for k in range(len(plan.kinds)):
        if load_kind(plan.kinds[k]).timing == ADAPTIVE:
            wait(plan.own[k], paths, lengths, whole, plan.clock + WEIGHT)


@inner
def _meet(plan: Plan, visit: Visit, k: int, party: Party, start: float) -> None:
    """Take a party to their next candidate, which is of the kind k, and through it."""
    kind, own, paths, whole = load_kind(plan.kinds[k]), plan.own[k], party.paths, visit.tile.x
    coupled, rows, count = len(whole), len(visit.stages.kernels.start), len(paths)
    moving = plan.clock if plan.clock >= 0 else rows
    x = carve(plan.packed, 0, (coupled, rows, count))
    exchange(whole, x, paths, moving, False)

    times, lengths = plan.scratch[_TIMES], plan.scratch[_LENGTHS]
    if plan.clock >= 0:
        for j in range(count):
            times[j] = max(plan.shared[NOW, paths[j]], start)
            lengths[j] = length(plan, times[j], own[NEXT, paths[j]])
        travel(plan, visit, party, x, times, lengths)
        _wait_all(plan, paths, lengths, whole)
    kick = carve(plan.spare, 0, (1, ACCEPTED + 1, count))
    for j in range(count):
        i = paths[j]
        kick[0, TIME, j], kick[0, ACCEPTED, j] = own[NEXT, i], 1.0
        plan.shared[NOW, i] = own[NEXT, i]
        plan.shared[PIECE, i] += 1
    met, pace = plan.shared[PIECE, paths[0]], own[CEILING, paths[0]] * plan.span
    is_running_away = kind.timing == ADAPTIVE and met > _MANY_CANDIDATES and pace > _RUNAWAY_PACE
    if met > MOST_CANDIDATES or is_running_away:
        raise ValueError(_EXPLODED)
    for which in range(coupled if plan.clock >= 0 else 0):
        for j in range(count):
            x[which, plan.clock + ORIGIN, j] = kick[0, TIME, j]

    normals, ratios = plan.scratch[_NORMALS], carve(plan.spare, kick.size, (coupled, count))
    if kind.rate:
        draw_normals(party, plan.places[k, ACCEPTED], own[ORDINAL], normals)
        thin(kind, own, paths, x, normals, ratios, plan.tally[k])
        for j in range(count):
            kick[0, ACCEPTED, j] = normals[j]
    is_lifted = kind.timing == ADAPTIVE and len(kind.heights) > 0
    for which in range(coupled if kind.rate or is_lifted or kind.boost != 1 else 0):
        weights = whole[which, plan.clock + WEIGHT] if plan.clock >= 0 else plan.weights[which]
        for j in range(count):
            if kind.rate:
                weights[paths[j]] *= ratios[which, j]
            elif is_lifted:
                weights[paths[j]] *= kind.floor / own[PROPOSED, paths[j]]
            else:
                weights[paths[j]] *= 1 / kind.boost
    strike(kind, own, party, plan.places[k], x, kick, normals)
    schedule(kind, own, party, plan.places[k], normals)
    _forecast_all(plan, paths, x)
    exchange(whole, x, paths, moving, True)


@inlined
def _earliest(own: Floats, path: int) -> int:
    kind = 0
    for k in range(1, len(own)):
        if own[k, NEXT, path] < own[kind, NEXT, path]:
            kind = k
    return kind


@kernel
def _due(own: Floats, paths: Ints, end: float, wanted: int, out: Ints) -> int:
    """List those whose next candidate comes before `end`, and is of the kind `wanted` unless −1."""
    count = 0
    for j in range(len(paths)):
        i = paths[j]
        kind = _earliest(own, i)
        out[count] = i
        count += int((own[kind, NEXT, i] < end) & ((wanted < 0) | (kind == wanted)))
    return count


@inner
def _enter(plan: Plan, visit: Visit, everyone: Party, start: float, end: float) -> None:
    whole, waiting, chosen = visit.tile.x, plan.lists[_WAITING], plan.lists[_PARTY]
    if plan.clock >= 0:
        for which in range(len(whole)):
            for i in range(whole.shape[2]):
                whole[which, plan.clock + ORIGIN, i] = start
        _forecast_all(plan, everyone.paths, whole)
    count = _due(plan.own, everyone.paths, end, -1, waiting)
    while count:
        for k in range(len(plan.kinds)):
            size = _due(plan.own, waiting[:count], end, k, chosen)
            if size:
                party = Party(chosen[:size], everyone.state, everyone.normals, everyone.draws)
                _meet(plan, visit, k, party, start)
        count = _due(plan.own, waiting[:count], end, -1, waiting)
    if plan.clock >= 0:
        times, lengths, now = plan.scratch[_TIMES], plan.scratch[_LENGTHS], plan.shared[NOW]
        for i in range(whole.shape[2]):
            times[i] = max(now[i], start)
            lengths[i] = length(plan, times[i], end)
        _wait_all(plan, everyone.paths, lengths, whole)
        set_clocks(whole, plan.clock, times, lengths, start, end)


@inner
def _weigh_sizes(plan: Plan, x: Floats, last: Floats, now: float) -> None:
    """Each branch meets a jump at the horizon anew, and only weights in the state go back with it.

    So for the others, the ratio of the `last` branch is kept, to be divided out.
    """
    ratios = plan.scratch[_NORMALS]
    for which in range(len(x)):
        weights = x[which, plan.clock + WEIGHT] if plan.clock >= 0 else plan.weights[which]
        for i in range(x.shape[2]):
            weights[i] *= ratios[i] / last[i]
    for i in range(x.shape[2] if plan.clock < 0 and now == plan.span else 0):
        last[i] = ratios[i]


@inner
def _strike_fixed(plan: Plan, x: Floats, everyone: Party, now: float) -> None:
    for k in range(len(plan.kinds)):
        kind, own = load_kind(plan.kinds[k]), plan.own[k]
        ordinal = locate(kind.edges, now)
        if kind.timing == FIXED and kind.edges[ordinal] == now:
            kick = carve(plan.spare, 0, (1, ACCEPTED + 1, x.shape[2]))
            for i in range(x.shape[2]):
                kick[0, TIME, i], kick[0, ACCEPTED, i] = now, 1.0
                own[LEFT, i] = len(kind.edges) - 1 - ordinal
            strike(kind, own, everyone, plan.places[k], x, kick, plan.scratch[_NORMALS])
            if len(kind.warp.drawn):
                _weigh_sizes(plan, x, own[RATIO], now)


@inner
def act(data: Any, where: Any, moment: int, index: int) -> None:
    if moment == ARRIVED:
        return
    plan, visit = load(data), load(where)
    if moment == PAID:
        row = plan.clock + WEIGHT
        weights = visit.tile.x[index, row] if plan.clock >= 0 else plan.weights[index]
        weigh(plan.baselines, weights, visit.paid)
        return
    mesh, x, stretch = visit.stages.mesh, visit.tile.x, 0 if moment == BEGIN else index
    start, end, _, _ = stretch_of(mesh, stretch)
    # Branching cuts the last stretch into parts, which here count as one.
    last, is_first, is_last = len(mesh.dates) - 1 - mesh.forks, True, True
    if mesh.forks and stretch >= last:
        is_first, is_last = stretch == last, stretch == len(mesh.dates) - 1
        start, end = mesh.knots[last], mesh.knots[-1]
    paths = plan.lists[_EVERYONE, : x.shape[2]]
    everyone = Party(paths, visit.stages.noise.state, plan.normals, plan.shared[DRAW])
    if moment == BEGIN:
        _start_weights(plan, x)
        _begin(plan, everyone, index)
    if plan.clock >= 0 and (moment == BEGIN or len(paths) < plan.remembered[0]):
        columns = x[0, plan.clock + COLUMN]
        if moment != BEGIN:
            _close_up(plan.shared, columns)
            for k in range(len(plan.own)):
                _close_up(plan.own[k], columns)
        for i in range(len(columns)):
            columns[i] = i
        plan.remembered[0] = len(paths)
    if moment == BEGIN:
        _strike_fixed(plan, x, everyone, start)
    elif moment == ENTER and is_first and start < end:
        _enter(plan, visit, everyone, start, end)
    elif moment == LEAVE and is_last and start < end:
        _strike_fixed(plan, x, everyone, end)
