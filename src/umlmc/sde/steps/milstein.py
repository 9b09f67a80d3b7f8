"""Milstein's step for any SDE, on symbols. The user gives no derivative."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from umlmc.compiler.facts.tangents import Mapping, tangent
from umlmc.compiler.symbols import Value, apply, is_zero
from umlmc.numerics.jit import Floats

State = list[Value]
Matrix = list[dict[int, Value]]
"""For each row, its entries by Brownian motion. Those known to be zero are left out."""

_NUDGE = 2.0**-10  # of a step's noise, or of its drift


class Coefficients(NamedTuple):
    """At the time of one step."""

    drift: Callable[[State], State]
    diffusion: Callable[[State], Matrix]
    correlation: Floats
    additive: bool  # is the diffusion the same at every state?
    separate: bool  # does each row's depend on that row alone?
    has_tangents: bool = False  # that are finite? Beside a root a difference is safer


def derivative(c: Coefficients, f: Mapping, x: State, direction: State, nudge: Value) -> State:
    """Of f along `direction`: its tangent, or else a difference over `nudge` times that."""
    if c.has_tangents:
        return tangent(f, x, direction)
    moved = f([at + nudge * by for at, by in zip(x, direction, strict=True)])
    return [(new - old) * (1 / nudge) for new, old in zip(moved, f(x), strict=True)]


def _sum(terms: Iterable[Value]) -> Value:
    return sum(terms, 0.0)


def squared(terms: Iterable[Value]) -> Value:
    return _sum(term * term for term in terms)


def correlated(correlation: Floats, z: State) -> State:
    """Increments with this correlation, which may be singular, from independent ones."""
    if np.array_equal(correlation, np.eye(len(z))):
        return z
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    if np.ptp(correlation[~np.eye(len(z), dtype=bool)]) == 0:  # one number for every pair
        shared = float(root[0, 1]) * _sum(z)
        return [float(root[0, 0] - root[0, 1]) * own + shared for own in z]
    return [_sum(weight * own for weight, own in zip(row, z, strict=True)) for row in root.tolist()]


def _bends(c: Coefficients, x: State, b: Matrix, nudge: Value) -> Iterator[tuple[Matrix, Matrix]]:
    """Pairs (d, u). The derivative of b[r][j] along column m is Σ d[r][j]·u[r][m]."""

    def entries(state: State) -> State:
        rows = zip(c.diffusion(state), b, strict=True)
        return [new.get(j, 0.0) for new, old in rows for j in old]

    def change(direction: State) -> Matrix:
        slopes = iter(derivative(c, entries, x, direction, nudge))
        rows = [{j: next(slopes) for j in row} for row in b]
        return [{j: slope for j, slope in row.items() if not is_zero(slope)} for row in rows]

    if c.additive:
        return
    if c.separate and any(len(row) > 1 for row in b):  # then one evaluation serves every column
        sizes = [apply("sqrt", squared(row.values())) for row in b]
        units = [1 / (size + 1e-300) for size in sizes]
        yield (
            change(sizes),
            [{m: v * u for m, v in row.items()} for row, u in zip(b, units, strict=True)],
        )
        return
    for m in range(len(c.correlation)):
        yield change([row.get(m, 0.0) for row in b]), [{m: 1.0}] * len(b)


def _trace(c: Coefficients, d: dict[int, Value], u: dict[int, Value]) -> Value:
    """Σ d[j]·correlation[j, m]·u[m]."""
    related = ((j, m) for j in d for m in np.flatnonzero(c.correlation[j]).tolist() if m in u)
    return _sum(float(c.correlation[j, m]) * d[j] * u[m] for j, m in related)


def dot(row: dict[int, Value], w: State) -> Value:
    return _sum(entry * w[j] for j, entry in row.items())


def noise(c: Coefficients, x: State, h: Value, w: State, tamed: bool = False) -> State:
    """The noise of a step, without Lévy areas.

    Its derivatives multiply terms of mean zero, and any nudge shrinks with √h, so they cause no
    bias. If `tamed`, it fades where the diffusion changes by more than itself within the step.
    """
    b, nudge = c.diffusion(x), _NUDGE * apply("sqrt", h)
    bends = list(_bends(c, x, b, nudge))
    second: State = [0.0] * len(x)
    for d, u in bends:
        for r in (r for r in range(len(x)) if d[r]):
            second[r] = second[r] + (dot(d[r], w) * dot(u[r], w) - h * _trace(c, d[r], u[r]))
    steps = [dot(row, w) + 0.5 * more for row, more in zip(b, second, strict=True)]
    if not tamed:
        return steps
    change = squared(entry for d, _ in bends for row in d for entry in row.values())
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
    along, unit = _sum(d * s for d, s in zip(change, a, strict=True)), 1 / (squared(a) + 1e-290)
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


def from_stratonovich(c: Coefficients, h: Value) -> Coefficients:
    """The same SDE in Itô's form. Any differences are central, and their error vanishes with h."""
    nudge = 2.0**-6 * apply("sqrt", h)

    def corrected(x: State) -> State:
        a, b = list(c.drift(x)), c.diffusion(x)
        nudges = [nudge] if c.has_tangents else [nudge, -nudge]
        for each in nudges:
            for d, u in _bends(c, x, b, each):
                for r in (r for r in range(len(x)) if d[r]):
                    a[r] = a[r] + 0.5 / len(nudges) * _trace(c, d[r], u[r])
        return a

    return c._replace(drift=corrected)
