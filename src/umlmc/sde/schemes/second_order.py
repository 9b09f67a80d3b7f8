"""A step of weak order 2 on symbols, for additive noise or for one Brownian motion.

It is a step of strong order 3/2, with ∫B dt replaced by its mean given the increment: Itô's series
if the coefficients are smooth, or else Platen's explicit form, whose differences feel a kink; and
for additive noise, Heun's. What that leaves out changes sign when two increments are swapped, so an
antithetic path cancels it, and β is 3 or more for smooth coefficients. They are read in the middle
of the step.
"""

from umlmc.compiler.facts.tangents import tangent, tangents
from umlmc.compiler.symbols import Value, apply
from umlmc.sde.coefficients import Coefficients, dot
from umlmc.sde.programs import State, Tick
from umlmc.sde.schemes.milstein import strain


def _heun(c: Coefficients, x: State, h: Value, w: State) -> State:
    a, noise = c.drift(x), [dot(row, w) for row in c.diffusion(x)]
    ahead = c.drift([v + (slope * h + more) for v, slope, more in zip(x, a, noise, strict=True)])
    return [(a[r] + ahead[r]) * (0.5 * h) + noise[r] for r in range(len(x))]


def taylor(c: Coefficients, x: State, h: Value, w: Value, area: Value) -> State:
    """The change by Itô's series to order 3/2, for one Brownian motion. `area` is its ∫B dt."""
    rows = len(x)

    def both(state: State) -> State:
        return [*c.drift(state), *(row.get(0, 0.0) for row in c.diffusion(state))]

    here = both(x)
    a, b = here[:rows], here[rows:]
    by_a, by_b = tangents(both, x, [a, b])
    bends = tangent(lambda state: tangent(both, state, b), x, b)
    by_bb = tangent(both, x, by_b[rows:])
    square, cube = 0.5 * (w * w - h), (w * w * (1 / 6) - 0.5 * h) * w
    changes: State = []
    for r, s in enumerate(range(rows, 2 * rows)):
        drift = a[r] * h + by_b[r] * area + (by_a[r] + 0.5 * bends[r]) * (0.5 * h * h)
        noise = b[r] * w + by_b[s] * square + (by_a[s] + 0.5 * bends[s]) * (w * h - area)
        changes.append(drift + noise + (bends[s] + by_bb[s]) * cube)
    return changes


def _platen(c: Coefficients, x: State, h: Value, root: Value, w: Value, lag: Value) -> State:
    def column(state: State) -> State:
        return [row.get(0, 0.0) for row in c.diffusion(state)]

    def around(centre: State, b: State) -> list[State]:
        return [[v + s * (root * by) for v, by in zip(centre, b, strict=True)] for s in (1, -1)]

    a, b = c.drift(x), column(x)
    supports = around([v + slope * h for v, slope in zip(x, a, strict=True)], b)
    (a_up, a_down), (b_up, b_down) = map(c.drift, supports), map(column, supports)
    far_up, far_down = map(column, around(supports[0], b_up))
    inverse = 1 / root
    square, cube = (w * w - h) * inverse, (w * w * (1 / 3) - h) * w * (inverse * inverse)
    changes: State = []
    for r in range(len(x)):
        slope = b_up[r] - b_down[r]
        drift = (a_up[r] + 2 * a[r] + a_down[r]) * h + (a_up[r] - a_down[r]) * (root * w)
        noise = (b_up[r] + 2 * b[r] + b_down[r]) * w + slope * square
        bend = (a_up[r] - a_down[r]) - (b_up[r] - 2 * b[r] + b_down[r]) * inverse
        change = 0.25 * (drift + noise + (far_up[r] - far_down[r] - slope) * cube)
        changes.append(change + bend * (0.5 * inverse * lag))
    return changes


def step(
    c: Coefficients, x: State, tick: Tick, w: State, tamed: bool, smooth: bool, lag: Value = 0.0
) -> State:
    """The next state. If `tamed`, time slows where the drift changes by more than itself.

    One component then takes Newton's step. A system, which may be turning, slows further. For one
    Brownian motion that is not additive, `lag` is what ∫B dt has beyond its mean, if it is known.
    """
    h, root = tick.h, tick.root_h
    if tamed:
        pace = apply("brake", strain(c, x, h)[2], 1.0)
        pace = pace if len(x) == 1 else pace * pace
        h, root, w = h * (pace * pace), root * pace, [pace * each for each in w]
        lag = lag * (pace * pace * pace)
    if c.additive:
        changes = _heun(c, x, h, w)
    elif smooth:
        changes = taylor(c, x, h, w[0], 0.5 * h * w[0] + lag)
    else:
        changes = _platen(c, x, h, root, w[0], lag)
    return [v + change for v, change in zip(x, changes, strict=True)]


def within_domain(c: Coefficients, moved: State, otherwise: State) -> State:
    """`moved`, unless it or a coefficient there is not finite, as beyond the zero of a root."""
    values = [*moved, *c.drift(moved), *(v for row in c.diffusion(moved) for v in row.values())]
    finite = apply("less", abs(sum(values)), float("inf"))
    return [apply("select", finite, *pair) for pair in zip(moved, otherwise, strict=True)]
