"""Look inside the steps of component 0, after Giles (MCQMC 2006).

Within a step the path is taken as a Brownian bridge with frozen diffusion, whose integral and
extreme have known laws. A coarse path gets both halves of each increment, which put its midpoint
where the fine path is. That leaves its own law unchanged, so the levels telescope in the mean.
"""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

from umlmc.compiler.symbols import Value, apply
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.coefficients import squared, total, whitened
from umlmc.sde.payoffs.style import LAW
from umlmc.sde.programs import PAIRED, Changes, Programs, State, Tick, Variables, component
from umlmc.sde.schemes.scheme import STATISTIC, Scheme

_BRIDGE_RATE = 2.0
_NOT_COMMUTING = (
    "The noise of this system does not commute, so a step knows the path, and its extreme, only to "
    "√h. Give the option dates."
)


def _integral(start: Value, end: Value, b: Value, h: Value, w: State) -> Value:
    return h * (0.5 * (start + end) + b * w[0] * math.sqrt(1 / 12))


def _extreme(side: int, start: Value, end: Value, b: Value, w: State) -> Value:
    """Half the sum of two squared normals is the exponential variable that its law needs."""
    reach = apply("sqrt", (end - start) ** 2 + b * b * squared(w))
    return 0.5 * (start + end - side * reach)


@lru_cache(maxsize=256)
def _by_bridge(programs: Programs, structure: Structure, monitors: str) -> Programs:
    inner, own = programs.step, programs.factors
    assert inner is not None

    def step(v: Variables, tick: Tick) -> Changes:
        changes = inner(v, tick.driven_by(tick.w[:own]))
        loads = whitened(structure.coefficients(tick.t, tick.h, v.p), v.x)[0]
        b = loads[0] if len(loads) == 1 else apply("sqrt", squared(loads))
        points = [v.x[0], changes[component(0)]]
        if len(tick.parts) == 2:
            terms = zip(loads, *tick.parts, strict=False)
            bulge = total(load * (early - late) for load, early, late in terms)
            points.insert(1, 0.5 * (points[0] + points[1] + bulge))
        arcs = [
            (*ends, part[own:]) for ends, part in zip(pairwise(points), tick.parts, strict=True)
        ]
        if monitors == "integral":
            h = tick.h * (1 / len(arcs))
            return changes | {STATISTIC: total(_integral(x, y, b, h, w) for x, y, w in arcs)}
        side = 1 if monitors == "lowest" else -1
        first, *others = (_extreme(side, x, y, b, w) for x, y, w in arcs)
        for other in others:
            first = apply("smaller" if side > 0 else "larger", other, first)
        return changes | {STATISTIC: first}

    normals = 1 if monitors == "integral" else 2
    return replace(programs, step=step, factors=own + normals, reading=PAIRED)


@lru_cache(maxsize=256)
def _by_ends(programs: Programs) -> Programs:
    inner = programs.step
    assert inner is not None

    def step(v: Variables, tick: Tick) -> Changes:
        changes = inner(v, tick)
        return changes | {STATISTIC: 0.5 * tick.h * (v.x[0] + changes[component(0)])}

    return replace(programs, step=step)


def monitored(scheme: Scheme, structure: Structure, monitors: str) -> Scheme:
    """With a step that also returns this `STATISTIC` of the path within it."""
    convergence = scheme.convergence
    convergence = convergence._replace(rate=min(convergence.rate, _BRIDGE_RATE), is_exact=False)
    # The trapezoidal rule keeps any antithetic path, which noise that does not commute needs.
    if monitors == "ends" or (monitors == "integral" and not structure.commutes):
        programs = _by_ends(scheme.programs)
    elif structure.commutes:
        programs = _by_bridge(scheme.programs, structure, monitors)
    else:
        programs = _by_bridge(scheme.programs, structure, monitors)
        convergence = convergence._replace(rate=1.0, slow_because=_NOT_COMMUTING)
    return replace(scheme, programs=programs, convergence=convergence, takes_price_jumps=False)


@lru_cache(maxsize=256)
def _leaving_law(programs: Programs, structure: Structure) -> Programs:
    inner = programs.step
    assert inner is not None

    def last_step(v: Variables, tick: Tick) -> Changes:
        c, (*known, (last,)) = structure.coefficients(tick.t, tick.h, v.p), tick.parts
        b, root = c.diffusion(v.x)[0].get(0, 0.0), tick.root_h * len(tick.parts) ** -0.5
        mean = v.x[0] + (c.drift(v.x)[0] * tick.h + b * total(half[0] for half in known))
        return dict(zip(LAW, (mean, b * root, last / root), strict=True))

    return replace(
        programs,
        step=lambda v, tick: inner(v, tick.driven_by(tick.w)),
        last_step=last_step,
        reading=PAIRED,
        start={**programs.start, **dict.fromkeys(LAW, 0.0)},
    )


def leaving_law(scheme: Scheme, structure: Structure) -> Scheme:
    """The last step before each date is Euler's, and leaves its normal law in place of a state.

    The coarse path is given the first half of its increment, so both end with the same uncertainty.
    """
    return replace(
        scheme, programs=_leaving_law(scheme.programs, structure), takes_price_jumps=False
    )
