"""Steps for an SDE that is linear in X."""

from functools import cache, partial

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.symbols import Graph, apply
from umlmc.numerics.elementary import exp
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import Step


@inner
def linear_milstein(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """dX = (rate + growth·t²) X dt + σ X dB, with t at the left end of the step."""
    rate, growth, sigma = p[0], p[1], p[2]
    curvature = 0.5 * sigma * sigma
    for k in range(len(dw)):
        base = 1 + (rate + growth * (t + k * h) ** 2 - curvature) * h
        for i in range(x.shape[1]):
            w = dw[k, 0, i]
            x[0, i] *= base + w * (sigma + curvature * w)


@inner
def linear_coefficients(x: Floats, t: float, p: Floats, out: Floats) -> None:
    slope, sigma = p[0] + p[1] * t * t, p[2]
    for i in range(x.shape[1]):
        out[0, i], out[1, i] = slope * x[0, i], sigma * x[0, i]


@inner
def _taylor(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """The same to second order: Itô's series for the growth over a step, which stays positive."""
    rate, growth, sigma = p[0], p[1], p[2]
    for k in range(len(dw)):
        middle = t + (k + 0.5) * h
        trend = (rate + growth * (middle * middle + h * h / 12) - 0.5 * sigma * sigma) * h
        for i in range(x.shape[1]):
            y = trend + sigma * dw[k, 0, i]
            x[0, i] *= 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24))))


def milstein(x0: float, rate: float, growth: float, sigma: float) -> Step:
    shared = ((rate, growth, sigma), (x0,), linear_coefficients)
    return Step(linear_milstein, *shared, sharper=partial(Step, _taylor, *shared, variance_rate=3))


@inner
def _exact(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    sigma = p[1]
    growth = (p[0] - 0.5 * sigma * sigma) * h
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            x[0, i] *= exp(growth + sigma * dw[k, 0, i])


def exact(x0: float, rate: float, sigma: float) -> Step:
    return Step(_exact, (rate, sigma), (x0,), exact=True)


@cache
def _loops() -> tuple[loops.Loop, loops.Loop]:
    graph = Graph()
    (x,), (w,), (h,) = (graph.inputs(kind, [0]) for kind in "xwh")
    rate, sigma = graph.inputs("p", [0, 1])
    moved = x * apply("exp", (rate - 0.5 * sigma * sigma) * h + sigma * w)
    both = graph.program([rate * x, sigma * x])
    return loops.advancing(graph.program([moved]), 2), loops.evaluating(both, 2)


def on_symbols(x0: float, rate: float, sigma: float) -> Step:
    """`exact`, with its coefficients and the programs of both, for a stage that rewrites them."""
    (move, both), values = _loops(), np.array([rate, sigma], dtype=float)
    return Step(
        move.kernel,
        move.parameters(values),
        (x0,),
        both.kernel,
        both.parameters(values),
        exact=True,
        program=move.program,
        coefficient_program=both.program,
    )
