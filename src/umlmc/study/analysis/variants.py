"""The paper's CIR and Heston calls, each with one change to its time step."""

import math
from dataclasses import replace

from umlmc import models
from umlmc.models.calls import Claim
from umlmc.numerics.elementary import exp, square_root
from umlmc.numerics.jit import Floats, inner
from umlmc.problems import Problem
from umlmc.sde.stages import Advance
from umlmc.sde.steps.cir import guarded_root


@inner
def _cir_implicit(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Milstein with the drift taken at the end of the step. It stays positive if σ² ≤ 4κθ."""
    kappa, theta, sigma = p[0], p[1], p[2]
    inflow, keep = (kappa * theta - 0.25 * sigma * sigma) * h, 1 / (1 + kappa * h)
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            x[0, i] = keep * ((square_root(x[0, i]) + 0.5 * sigma * dw[k, 0, i]) ** 2 + inflow)


@inner
def _heston_implicit(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """That step for V, and the paper's for S."""
    kappa, theta, sigma, rate, rho = p[0], p[1], p[2], p[5], p[6]
    inflow, keep = (kappa * theta - 0.25 * sigma * sigma) * h, 1 / (1 + kappa * h)
    base, other = 1 + (rate - 0.25 * sigma * rho) * h, math.sqrt(1 - rho * rho)
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            v, w = x[1, i], dw[k ^ swap, 0, i]
            b, root = rho * w + other * dw[k ^ swap, 1, i], square_root(v)
            x[0, i] *= base + w * (root + 0.25 * sigma * b) + 0.5 * v * (w * w - h)
            x[1, i] = keep * ((root + 0.5 * sigma * b) ** 2 + inflow)


@inner
def _heston_log_price(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """The paper's step for V, and the same truncated Milstein step for log S in place of S."""
    kappa, theta, sigma, rate, rho = p[0], p[1], p[2], p[5], p[6]
    inflow, keep = (kappa * theta - 0.25 * sigma * sigma) * h, 1 - kappa * h
    base, other = (rate - 0.25 * sigma * rho) * h, math.sqrt(1 - rho * rho)
    for k in range(len(dw)):
        for i in range(x.shape[1]):
            v, w = x[1, i], dw[k ^ swap, 0, i]
            b, root = rho * w + other * dw[k ^ swap, 1, i], guarded_root(v, 0.0)
            s = x[0, i] * exp(base + w * (root + 0.25 * sigma * b) - 0.5 * root * root * h)
            moved = keep * v + inflow + b * sigma * (root + 0.25 * sigma * b)
            x[0, i] = -math.inf if v < 0 else s
            x[1, i] = -math.inf if v < 0 else moved


def _with_step(model: str, advance: Advance) -> Problem:
    paper = models.BY_NAME[model](negative_root="pay-zero")
    given = paper.arguments
    claim = Claim("call", given["x0"], None, 1.0, given["rate"], strike=given["strike"])
    return claim.on(replace(paper.step, advance=advance))


def implicit(model: str) -> Problem:
    """CIR, or Heston's variance, with an implicit drift."""
    return _with_step(model, {"cir": _cir_implicit, "heston": _heston_implicit}[model])


def log_price() -> Problem:
    return _with_step("heston", _heston_log_price)
