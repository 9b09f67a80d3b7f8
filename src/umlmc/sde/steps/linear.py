"""Steps for an SDE that is linear in X."""

from dataclasses import replace
from functools import partial

from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.elementary import exp
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import Step
from umlmc.sde.steps import recorded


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


def _flow(t: Value, h: Value, x: Value, w: Value, p: list[Value]) -> tuple[Value, Value, Value]:
    rate, growth, sigma = p
    middle = t + 0.5 * h
    trend = rate + growth * (middle * middle + h * h * (1 / 12)) - 0.5 * sigma * sigma
    return x * apply("exp", trend * h + sigma * w), (rate + growth * t * t) * x, sigma * x


def on_symbols(x0: float, rate: float, sigma: float, growth: float = 0.0) -> Step:
    """The exact step, for a stage that rewrites its programs."""
    return replace(recorded.step(_flow, x0, (rate, growth, sigma)), exact=True)
