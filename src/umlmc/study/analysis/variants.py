"""The paper's CIR and Heston calls, each with one change to its time step."""

from functools import partial

from umlmc import models
from umlmc.compiler.symbols import Value, apply
from umlmc.problems import Problem
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.programs import State, Tick, Variables
from umlmc.sde.schemes import paper


def _implicit(v: Variables, value: Value, h: Value, w: Value) -> Value:
    """Milstein with the drift taken at the end of the step. It stays positive if σ² ≤ 4κθ."""
    kappa, theta, sigma = paper.values(v, "kappa", "theta", "sigma")
    inflow, keep = (kappa * theta - 0.25 * sigma * sigma) * h, 1 / (1 + kappa * h)
    return keep * ((apply("sqrt", value) + 0.5 * sigma * w) ** 2 + inflow)


def _log_return(v: Variables, tick: Tick, root: Value) -> Value:
    """Of Heston's price, but for the terms in the variance itself."""
    rate, sigma, rho = paper.values(v, "rate", "sigma", "rho")
    w, b = paper.heston_increments(v, tick)
    return (rate - 0.25 * sigma * rho) * tick.h + w * (root + 0.25 * sigma * b)


def _cir_implicit(structure: Structure, v: Variables, tick: Tick) -> State:
    return [_implicit(v, v.x[0], tick.h, tick.w[0])]


def _heston_implicit(structure: Structure, v: Variables, tick: Tick) -> State:
    """That step for V, and the paper's for S."""
    (price, value), (w, b) = v.x, paper.heston_increments(v, tick)
    growth = 1 + _log_return(v, tick, apply("sqrt", value)) + 0.5 * value * (w * w - tick.h)
    return [price * growth, _implicit(v, value, tick.h, b)]


def _heston_log_price(structure: Structure, v: Variables, tick: Tick) -> State:
    """The paper's step for V, and the same truncated Milstein step for log S in place of S."""
    (price, value), (_, b) = v.x, paper.heston_increments(v, tick)
    root = paper.guarded_root(v, value)
    moved = price * apply("exp", _log_return(v, tick, root) - 0.5 * root * root * tick.h)
    return paper.unless_dead(v, value, [moved, paper.variance_milstein(v, value, tick.h, b)])


def _with_step(model: str, move: paper.Move) -> Problem:
    usual = models.BY_NAME[model](negative_root="pay-zero")
    return usual.altered(scheme=partial(paper.explicit, move, "pay-zero"))


def implicit(model: str) -> Problem:
    """CIR, or Heston's variance, with an implicit drift."""
    return _with_step(model, {"cir": _cir_implicit, "heston": _heston_implicit}[model])


def log_price() -> Problem:
    return _with_step("heston", _heston_log_price)
