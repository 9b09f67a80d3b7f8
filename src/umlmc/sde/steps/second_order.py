"""A step of weak order 2 on symbols, for additive noise or for one Brownian motion.

It is Platen's explicit step of strong order 3/2, with ∫B dt replaced by its mean given the
increment; for additive noise, Heun's. What that leaves out changes sign when two increments are
swapped, so an antithetic twin cancels it, and β is 3 or more. The coefficients are those of the
middle of the step, and must be smooth for that to hold.
"""

from umlmc.sde.compiler.symbols import Value, apply
from umlmc.sde.steps.milstein import Coefficients, State, dot, strain


def _heun(c: Coefficients, x: State, h: Value, w: State) -> State:
    a, noise = c.drift(x), [dot(row, w) for row in c.diffusion(x)]
    ahead = c.drift([v + (slope * h + more) for v, slope, more in zip(x, a, noise, strict=True)])
    return [(a[r] + ahead[r]) * (0.5 * h) + noise[r] for r in range(len(x))]


def _platen(c: Coefficients, x: State, h: Value, root: Value, w: Value) -> State:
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
        changes.append(0.25 * (drift + noise + (far_up[r] - far_down[r] - slope) * cube))
    return changes


def step(c: Coefficients, x: State, h: Value, w: State, tamed: bool) -> State:
    """The next state. If `tamed`, time slows where the drift changes much within a step."""
    root = apply("sqrt", h)
    if tamed:
        whole = strain(c, x, h)[2]
        pace = 1 / apply("sqrt", apply("sqrt", 1 + 0.25 * whole * whole))
        h, root, w = h * pace * pace, root * pace, [pace * each for each in w]
    changes = _heun(c, x, h, w) if c.additive else _platen(c, x, h, root, w[0])
    return [v + change for v, change in zip(x, changes, strict=True)]


def within_domain(c: Coefficients, moved: State, otherwise: State) -> State:
    """`moved`, unless it or a coefficient there is not finite, as beyond the zero of a root."""
    values = [*moved, *c.drift(moved), *(v for row in c.diffusion(moved) for v in row.values())]
    finite = apply("less", abs(sum(values)), float("inf"))
    return [apply("select", finite, *pair) for pair in zip(moved, otherwise, strict=True)]
