"""When the jumps of one kind come, and what they do.

Candidates come at a rate μ, and each is accepted with a chance p. All coupled paths share both, so
they jump together. A coupled path whose true rate is λ, and which alone would have drawn candidates
at the rate ν, is weighed by

    exp ∫(μ − ν) dt,   λ/(μp) for each that is accepted,   (ν − λ)/(μ(1 − p)) for each that is not.

Its mean is then that of thinning from ν, whatever μ and p were, so the levels telescope. That holds
even where λ exceeds ν, by a negative weight. With μ and p from the coupled paths' mean, the weights
of one coupled path are 1, and those of two differ only as their states do: β is that of the step.
Thinning each coupled path apart would give β = 1, and a fixed μ (Xia and Giles) weights that stay
wide at every level.

A rare kind is drawn more often than it should be, and the same weights put that right.
"""

import math

from umlmc.compiler.emit.signatures import call_advance, call_evaluate
from umlmc.numerics.elementary import exp, log, normal_cdf
from umlmc.numerics.jit import Floats, Ints, inlined, kernel
from umlmc.numerics.lanes import carve
from umlmc.numerics.normals import fill_normals
from umlmc.sde.kernels.loops import ACCEPTED, SIZE, TIME
from umlmc.sde.laws.table import draw, locate
from umlmc.sde.laws.warps import apply_warp
from umlmc.sde.runtime.jumps.records import (
    ADAPTIVE,
    CANDIDATES,
    CEILING,
    CHANCES,
    EXCESS,
    LEAST_RATE,
    LEFT,
    NEXT,
    ORDINAL,
    ORIGIN,
    PROPOSED,
    RATIO,
    ROOM,
    SCHEDULED,
    SUM,
    Kind,
    Party,
)


@kernel
def draw_normals(party: Party, places: Ints, ordinals: Floats, out: Floats) -> None:
    """One for each path: quasi-random if its ordinal has a place, and otherwise pseudo-random."""
    paths, state, normals, draws = party
    fill_normals(state, out, len(paths), 1.0)
    if len(normals):
        for j in range(len(paths)):
            ordinal = int(ordinals[paths[j]])
            if ordinal < len(places) and places[ordinal] < len(normals):
                out[j] = normals[places[ordinal], int(draws[paths[j]])]


@inlined
def split(total: float, fresh: float, share: float) -> tuple[float, float]:
    """Part of a normal sum, which has this `share` of its variance, and the rest: both standard.

    It is a rotation, so any share keeps the law. The right one lets one coordinate fix the sum.
    """
    near, far = math.sqrt(share), math.sqrt(1 - share)
    return near * total + far * fresh, far * total - near * fresh


@kernel
def schedule(kind: Kind, own: Floats, party: Party, places: Ints, scratch: Floats) -> None:
    """Draw the next candidate. An ADAPTIVE one has no time until its `forecast`."""
    paths = party.paths
    draw_normals(party, places[TIME], own[ORDINAL], scratch)
    for j in range(len(paths)):
        scratch[j] = -log(normal_cdf(scratch[j]))
    if kind.timing == ADAPTIVE:
        for j in range(len(paths)):
            own[ROOM, paths[j]] = scratch[j]
        return
    for j in range(len(paths)):
        scratch[j] /= max(own[LEFT, paths[j]], 1.0)
    for j in range(len(paths)):  # the share of the room that the least of so many uniforms leaves
        scratch[j] = exp(-scratch[j])
    edges, heights, areas = kind.edges, kind.heights, kind.areas
    for j in range(len(paths)):
        i = paths[j]
        own[ROOM, i] *= scratch[j]
        area = areas[-1] - own[ROOM, i]
        cell = locate(areas, area)
        time = min(edges[cell] + (area - areas[cell]) / (heights[cell] + 1e-300), edges[cell + 1])
        own[NEXT, i] = time if own[LEFT, i] > 0 else math.inf
        own[PROPOSED, i] = heights[cell]


@kernel
def begin(kind: Kind, own: Floats, party: Party, places: Ints, scratch: Floats) -> None:
    """For a whole tile."""
    count = len(party.paths)
    for i in range(count):
        own[NEXT, i], own[LEFT, i], own[ORDINAL, i] = math.inf, 0.0, 0.0
        own[RATIO, i] = 1.0
    if kind.has_random_size:
        draw_normals(party, places[SIZE], own[ORDINAL], own[SUM])
    if kind.timing == SCHEDULED:
        draw_normals(party, places[TIME], own[ORDINAL], own[LEFT])
        draw(kind.number, own[LEFT, :count])
        for i in range(count):
            own[ROOM, i] = kind.areas[-1]
    for i in range(count):
        own[ORDINAL, i] = 1
    if kind.timing == SCHEDULED or kind.timing == ADAPTIVE:
        schedule(kind, own, party, places, scratch)


@kernel
def _read_rates(kind: Kind, x: Floats, rates: Floats, tally: Floats) -> None:
    """Of each coupled path. A coarse step may overshoot to a negative rate, so that counts as 0."""
    least = tally[LEAST_RATE]
    for which in range(len(x)):
        row = rates[which]
        if kind.rate:
            out = carve(row, 0, (1, len(row)))
            call_evaluate(kind.rate, (x[which], 0.0, kind.rate_terms, out))
        for j in range(len(row)):
            rate = row[j] if kind.rate else 0.0
            least = min(least, rate)
            row[j] = 0.0 if rate < 0 else rate
    tally[LEAST_RATE] = least


@kernel
def forecast(
    kind: Kind,
    own: Floats,
    paths: Ints,
    x: Floats,
    clock: int,
    span: float,
    spare: Floats,
    tally: Floats,
) -> None:
    """Set the rate of ADAPTIVE candidates from x, the state of `paths` at its ORIGIN."""
    coupled = len(x)
    rates = carve(spare, 0, (coupled, len(paths)))
    _read_rates(kind, x, rates, tally)
    for j in range(len(paths)):
        i, total = paths[j], 0.0
        for which in range(coupled):
            own[CEILING + which, i] = kind.headroom * rates[which, j] + kind.floor
            total += own[CEILING + which, i]
        proposed, now = total / coupled, x[0, clock + ORIGIN, j]
        if len(kind.heights) and proposed < kind.heights[locate(kind.edges, now)]:
            proposed = kind.heights[locate(kind.edges, now)]
        time = now + own[ROOM, i] / proposed
        # A coupled path that has overflowed ends the jumps, and `wait` then makes the weights NaN.
        own[NEXT, i] = time if proposed < math.inf else math.inf
        own[LEFT, i] = 1 + proposed * (span - time) if time < span else 0.0
        own[PROPOSED, i] = proposed
        tally[EXCESS] += 0 * proposed  # and so are the scouts told


@kernel
def wait(own: Floats, paths: Ints, lengths: Floats, x: Floats, row: int) -> None:
    """Let time pass for an ADAPTIVE kind. The weights are in this `row` of the tile's state."""
    for j in range(len(paths)):
        i = paths[j]
        own[ROOM, i] = max(own[ROOM, i] - own[PROPOSED, i] * lengths[j], 0.0)
        for which in range(len(x)):
            gap = own[PROPOSED, i] - own[CEILING + which, i]
            if gap != 0:
                x[which, row, i] *= exp(gap * lengths[j])


@kernel
def thin(
    kind: Kind,
    own: Floats,
    paths: Ints,
    x: Floats,
    accepted: Floats,
    rates: Floats,
    tally: Floats,
) -> None:
    """Turn the normals in `accepted` into 0 or 1, and leave each path's weight in `rates`."""
    coupled, adapts = len(x), kind.timing == ADAPTIVE
    _read_rates(kind, x, rates, tally)
    for j in range(len(paths)):
        accepted[j] = normal_cdf(accepted[j])
    for j in range(len(paths)):
        i, wanted, unwanted = paths[j], 0.0, 0.0
        proposed = own[PROPOSED, i]
        for which in range(coupled):
            ceiling = own[CEILING + which, i] if adapts else proposed / kind.boost
            wanted += rates[which, j]
            unwanted += abs(ceiling - rates[which, j])
        chance = wanted / (wanted + unwanted)
        tally[CHANCES] += chance
        tally[EXCESS] += ((wanted + unwanted) * kind.boost / (coupled * proposed)) ** 2 - 1
        if 0 < chance < kind.least_chance:
            chance = kind.least_chance
        accepted[j] = 1.0 if accepted[j] <= chance else 0.0
        for which in range(coupled):
            ceiling = own[CEILING + which, i] if adapts else proposed / kind.boost
            if accepted[j]:
                rates[which, j] /= proposed * chance
            else:
                rates[which, j] = (ceiling - rates[which, j]) / (proposed * (1 - chance))
    tally[CANDIDATES] += len(paths)


@kernel
def strike(
    kind: Kind, own: Floats, party: Party, places: Ints, x: Floats, kick: Floats, sizes: Floats
) -> None:
    """Draw sizes, and apply the effect to x, the party's state. `kick` has its other factors.

    If the kind has a warp, the weights are left in `sizes`.
    """
    paths = party.paths
    if kind.has_random_size:
        draw_normals(party, places[SIZE], own[ORDINAL], sizes)
    for j in range(len(paths)):
        i, z = paths[j], 0.0
        if kind.has_random_size:
            z, own[SUM, i] = split(own[SUM, i], sizes[j], 1 / max(own[LEFT, i], 1.0))
        kick[0, SIZE, j] = z if kick[0, ACCEPTED, j] else 0.0
        own[LEFT, i] -= 1
        own[ORDINAL, i] += 1
    if len(kind.warp.drawn):
        apply_warp(kind.warp, kick[0, SIZE], sizes)
    draw(kind.size, kick[0, SIZE])
    for which in range(len(x)):
        call_advance(kind.effect, (x[which], kick, 0.0, 0.0, 0, kind.effect_terms))
