"""A drift and a diffusion on symbols, and the little algebra that schemes do with them."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from umlmc.compiler.facts.tangents import Mapping, tangent
from umlmc.compiler.symbols import Value, apply, is_zero
from umlmc.numerics.jit import Floats
from umlmc.sde.programs import State

JUST_AFTER = 1 + 2.0**-48  # so that no rounding puts a step before the break in t that it follows
Matrix = list[dict[int, Value]]
"""For each component, its entries by Brownian motion. Those known to be zero are left out."""


class Coefficients(NamedTuple):
    """At the time of one step."""

    drift: Callable[[State], State]
    diffusion: Callable[[State], Matrix]
    correlation: Floats
    additive: bool  # is the diffusion the same at every state?
    separate: bool  # does each component's depend on that component alone?
    has_tangents: bool = False  # that are finite? Beside a root a difference is safer


def derivative(c: Coefficients, f: Mapping, x: State, direction: State, nudge: Value) -> State:
    """Of f along `direction`: its tangent, or else a difference over `nudge` times that."""
    if c.has_tangents:
        return tangent(f, x, direction)
    moved = f([at + nudge * by for at, by in zip(x, direction, strict=True)])
    return [(new - old) * (1 / nudge) for new, old in zip(moved, f(x), strict=True)]


def total(terms: Iterable[Value]) -> Value:
    return sum(terms, 0.0)


def squared(terms: Iterable[Value]) -> Value:
    return total(term * term for term in terms)


def correlated(correlation: Floats, z: State) -> State:
    """Increments with this correlation, which may be singular, from independent ones."""
    if np.array_equal(correlation, np.eye(len(z))):
        return z
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    if np.ptp(correlation[~np.eye(len(z), dtype=bool)]) == 0:  # one number for every pair
        shared = float(root[0, 1]) * total(z)
        return [float(root[0, 0] - root[0, 1]) * own + shared for own in z]
    return [
        total(weight * own for weight, own in zip(row, z, strict=True)) for row in root.tolist()
    ]


def bends(c: Coefficients, x: State, b: Matrix, nudge: Value) -> Iterator[tuple[Matrix, Matrix]]:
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
    if c.separate:  # likewise, and each component has one Brownian motion at most
        yield change([total(row.values()) for row in b]), [dict.fromkeys(row, 1.0) for row in b]
        return
    for m in range(len(c.correlation)):
        yield change([row.get(m, 0.0) for row in b]), [{m: 1.0}] * len(b)


def trace(c: Coefficients, d: dict[int, Value], u: dict[int, Value]) -> Value:
    """Σ d[j]·correlation[j, m]·u[m]."""
    related = ((j, m) for j in d for m in u if c.correlation[j, m])
    return total(float(c.correlation[j, m]) * d[j] * u[m] for j, m in related)


def dot(row: dict[int, Value], w: State) -> Value:
    return total(entry * w[j] for j, entry in row.items())


def from_stratonovich(c: Coefficients, h: Value) -> Coefficients:
    """The same SDE in Itô's form. Any differences are central, and their error vanishes with h."""
    nudge = 2.0**-6 * apply("sqrt", h)

    def corrected(x: State) -> State:
        a, b = list(c.drift(x)), c.diffusion(x)
        nudges = [nudge] if c.has_tangents else [nudge, -nudge]
        for each in nudges:
            for d, u in bends(c, x, b, each):
                for r in (r for r in range(len(x)) if d[r]):
                    a[r] = a[r] + 0.5 / len(nudges) * trace(c, d[r], u[r])
        return a

    return c._replace(drift=corrected)


def whitened(c: Coefficients, x: State) -> list[State]:
    """The diffusion, for independent Brownian motions."""
    columns = [
        correlated(c.correlation, State(unit)) for unit in np.eye(len(c.correlation)).tolist()
    ]
    return [[dot(row, column) for column in columns] for row in c.diffusion(x)]
