"""Milstein's step for any SDE, on symbols. The user gives no derivative."""

from umlmc.compiler.facts.tangents import tangent
from umlmc.compiler.symbols import Value, apply
from umlmc.sde.coefficients import Coefficients, bends, derivative, dot, squared, total, trace
from umlmc.sde.programs import State, Tick

_NUDGE = 2.0**-10  # of a step's noise, or of its drift


def noise(c: Coefficients, x: State, tick: Tick, w: State, tamed: bool = False) -> State:
    """The noise of a step, without Lévy areas.

    Its derivatives multiply terms of mean zero, and any nudge shrinks with √h, so they cause no
    bias. If `tamed`, it fades where the diffusion changes by more than itself within the step.
    """
    b, h = c.diffusion(x), tick.h
    slopes = list(bends(c, x, b, _NUDGE * tick.root_h))
    second: State = [0.0] * len(x)
    for d, u in slopes:
        for r in (r for r in range(len(x)) if d[r]):
            second[r] = second[r] + (dot(d[r], w) * dot(u[r], w) - h * trace(c, d[r], u[r]))
    steps = [dot(row, w) + 0.5 * more for row, more in zip(b, second, strict=True)]
    if not tamed:
        return steps
    change = squared(entry for d, _ in slopes for row in d for entry in row.values())
    bend = h * change / (squared(v for row in b for v in row.values()) + 1e-300)
    share = 1 / (1 + bend * bend)
    return [share * step for step in steps]


def strain(c: Coefficients, x: State, h: Value) -> tuple[State, Value, Value]:
    """The drift a; and of h·J·a / |a|, the part that pulls against a, and its whole square."""
    a = c.drift(x)
    if len(x) == 1 and c.has_tangents:
        pull = -h * tangent(c.drift, x, [1.0])[0]
        return a, apply("larger", pull, 0.0), pull * pull
    change = [h * slope for slope in derivative(c, c.drift, x, a, _NUDGE * h)]
    along, unit = total(d * s for d, s in zip(change, a, strict=True)), 1 / (squared(a) + 1e-290)
    return a, apply("larger", -along * unit, 0.0), squared(change) * unit


def shortened(a: State, length: Value) -> State:
    """Where the drift overflows, which makes `length` NaN or 0, only the noise moves a path.

    A drift that is itself NaN stays so.
    """
    still = [apply("select", slope == slope, 0.0, slope) for slope in a]
    return [apply("select", length > 0, s * length, z) for s, z in zip(a, still, strict=True)]


def drift(c: Coefficients, x: State, h: Value, tamed: bool = False) -> State:
    """The drift of a step.

    If `tamed`, it is shortened by how much the drift a changes along it, which is h·J·a. Where that
    pulls back, the step is the trapezoidal rule's, linearised. Where it turns or pushes on, the
    step falls as 1/(hJ)². So a drift of any growth cannot throw a path ever further out, as it does
    under Euler's step (Hutzenthaler, Jentzen and Kloeden). No scale has to be chosen.
    """
    if not tamed:
        return [slope * h for slope in c.drift(x)]
    a, back, whole = strain(c, x, h)
    length = h * (1 + 0.5 * back) / (1 + back + 0.25 * whole)
    return shortened(a, length)
