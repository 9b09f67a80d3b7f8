"""A drift, a diffusion and a correlation as people write them, checked and given full shapes."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Function, Python, points_around
from umlmc.compiler.symbols import Graph, apply
from umlmc.numerics.jit import Floats
from umlmc.support import checks
from umlmc.support.labels import refuse_labelled

MAX_DIMENSION, MAX_ENTRIES = (
    1024,
    2**16,
)  # components or Brownian motions; and of a matrix of noises
OWN_SAMPLER = "For a larger system, write a sampler of your own with umlmc.Approximations"


@dataclass(frozen=True, eq=False)
class Equation:
    """Its functions take t, the components and the parameters. It serves for any of those."""

    drift: Function
    diffusion: Function  # an entry for each component, or a matrix
    correlation: Floats
    parameters: tuple[str, ...]
    # Typical numbers, which only set the scale of the points at which its functions are tried.
    usual_start: Floats
    usual_values: Floats
    usual_horizon: float
    spread: Floats  # roughly how far each component moves
    is_stratonovich: bool = False
    base: "Equation | None" = None  # if it only adds tangents to another, which it grows like

    @property
    def size(self) -> int:
        return math.prod(self.drift.shape)


def usual_spread(start: Floats, drift: Floats, diffusion: Floats, horizon: float) -> Floats:
    """From the coefficients at the start."""
    sizes = np.abs(diffusion).reshape(len(start), -1).sum(axis=1)
    moves = np.nan_to_num(np.abs(drift).ravel() * horizon + sizes * horizon**0.5, posinf=0)
    return np.where(moves > 0, moves, np.where(start == 0, 1.0, np.abs(start)))


def _constant(value: Floats, t: Any, x: Any) -> Floats:
    return value


def _as_function(name: str, given: Any) -> Any:
    if callable(given):
        return given
    refuse_labelled(name, given)
    try:
        value = np.array(given)
    except ValueError:  # its rows differ in length
        value = np.array(None)
    if value.dtype.kind not in "iuf" or not np.isfinite(value).all():
        raise ValueError(f"{name} must be a function {name}(t, x), or numbers, not {given!r}")
    return partial(_constant, value.astype(float))


def _correlation(given: Any, factors: int) -> Floats:
    if given is None:
        return np.eye(factors)
    if factors == 1:
        raise ValueError("correlation needs a system with at least two Brownian motions")
    refuse_labelled("correlation", given)
    if np.isscalar(given):
        given = np.where(np.eye(factors), 1.0, checks.number("correlation", given, -1, 1))
    matrix = np.array(given, dtype=float)
    if matrix.shape != (factors, factors):
        raise ValueError(f"correlation must be {factors} × {factors}, not {matrix.shape}")
    symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise ValueError("correlation must be symmetric, positive semidefinite, with unit diagonal")
    return matrix


def _full_shape(state: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Of a diffusion. One value serves every component, and a scalar SDE may list noises."""
    if shape in ((), state):
        return state
    matrix = (1, *shape) if not state and len(shape) == 1 else shape
    if len(matrix) == 2 and matrix[:1] == (state or (1,)) and 1 <= matrix[1] <= MAX_DIMENSION:
        if math.prod(matrix) > MAX_ENTRIES:
            raise ValueError(
                f"diffusion may be a matrix of at most {MAX_ENTRIES:,} entries, not {shape}. If "
                "each component has its own Brownian motion, return only the diagonal. "
                f"{OWN_SAMPLER}"
            )
        return matrix
    also = f"({state[0]}, m)" if state else "(m,)"
    raise ValueError(
        f"diffusion must return the shape of x0, {state}, or {also} for m ≤ {MAX_DIMENSION} "
        f"Brownian motions, not {shape}"
    )


def _as_one_noise(diffusion: Function, correlation: Floats) -> Function:
    """Σ bₖ dBₖ has the law of √(bᵀ·correlation·b) dB, and one noise needs no Lévy area."""
    if len(correlation) == 1:
        return diffusion.broadcast(())
    graph, (variances, axes) = Graph(), np.linalg.eigh(correlation)
    entries = diffusion(graph.inputs("x", range(diffusion.signature.inputs)))
    mixes = (axes * np.sqrt(np.maximum(variances, 0))).T.tolist()
    independent = (sum(w * b for w, b in zip(mix, entries, strict=True)) for mix in mixes)
    size = apply("sqrt", sum(apply("square", each) for each in independent))
    return Function(graph.program([size]), diffusion.signature, ())


def read_equation(
    drift: Any,
    diffusion: Any,
    x0: Floats,
    horizon: float,
    parameters: dict[str, float],
    correlation: Any,
    calculus: str,
) -> Equation:
    state, start, values = x0.shape, x0.ravel(), np.array([*parameters.values()])
    signature, first = Signature(True, state, tuple(parameters)), np.hstack([0, start, values])
    slope = Python("drift", _as_function("drift", drift), signature, first)
    noise = Python("diffusion", _as_function("diffusion", diffusion), signature, first)
    if slope.shape not in ((), state):
        raise ValueError(f"drift must return the shape of x0, {state}, not {slope.shape}")
    shape = _full_shape(state, noise.shape)
    matrix = _correlation(correlation, shape[-1] if shape else 1)
    calculus = calculus.lower().replace("ô", "o") if isinstance(calculus, str) else calculus
    stratonovich = checks.choice("calculus", calculus, ("ito", "stratonovich")) != "ito"
    at_start = np.resize(slope.at_start, state), np.resize(noise.at_start, shape)
    spread = usual_spread(start, *at_start, horizon)
    points = points_around(start, spread, horizon, values)
    a, b = slope.translate(points).broadcast(state), noise.translate(points).broadcast(shape)
    if shape and not state:
        b, matrix = _as_one_noise(b, matrix), np.eye(1)
    return Equation(a, b, matrix, tuple(parameters), start, values, horizon, spread, stratonovich)
