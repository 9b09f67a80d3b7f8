"""The built-in models' equations, written on symbols, so that there is nothing to check."""

from collections.abc import Callable
from functools import cache

import numpy as np

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Function
from umlmc.compiler.symbols import Graph, Value, apply
from umlmc.sde.model.equation import Equation
from umlmc.sde.model.jump_kinds import JumpFunctions
from umlmc.sde.model.payoffs import PayoffFunction
from umlmc.sde.programs import State

Coefficients = Callable[..., tuple[State, list[State]]]
"""From t, the components and the parameters by name, to the drift and the matrix of noises."""


def _equation(coefficients: Coefficients, size: int, *names: str) -> Equation:
    graph, signature = Graph(), Signature(True, (size,) if size > 1 else (), names)
    t, *inputs = graph.inputs("x", range(signature.inputs))
    drift, noises = coefficients(t, *inputs[:size], **dict(zip(names, inputs[size:], strict=True)))
    motions, entries = len(noises[0]), [entry for row in noises for entry in row]
    return Equation(
        Function(graph.program(drift), signature, signature.state),
        Function(graph.program(entries), signature, (size, motions) if size > 1 else ()),
        np.eye(motions),
        names,
        usual_start=np.ones(size),
        usual_values=np.full(len(names), 0.5),
        usual_horizon=1.0,
        spread=np.ones(size),
    )


def _root(variance: Value) -> Value:
    return apply("sqrt", apply("larger", variance, 0.0))


@cache
def gbm() -> Equation:
    def coefficients(t: Value, x: Value, **p: Value) -> tuple[State, list[State]]:
        return [(p["rate"] - p["dividend"] - p["compensator"]) * x], [[p["sigma"] * x]]

    return _equation(coefficients, 1, "rate", "dividend", "compensator", "sigma")


@cache
def modified_gbm() -> Equation:
    return _equation(lambda t, x, sigma: ([t * t * x], [[sigma * x]]), 1, "sigma")


@cache
def cir(with_integral: bool = False) -> Equation:
    def coefficients(t: Value, x: Value, *_: Value, **p: Value) -> tuple[State, list[State]]:
        drift, noise = p["kappa"] * (p["theta"] - x), [p["sigma"] * _root(x)]
        return ([drift, x], [noise, [0.0]]) if with_integral else ([drift], [noise])

    return _equation(coefficients, 1 + with_integral, "kappa", "theta", "sigma")


@cache
def heston() -> Equation:
    def coefficients(t: Value, price: Value, v: Value, **p: Value) -> tuple[State, list[State]]:
        growth, rho = p["rate"] - p["dividend"] - p["compensator"], p["rho"]
        loads = [rho * _root(v) * price, apply("sqrt", 1 - rho * rho) * _root(v) * price]
        return [growth * price, p["kappa"] * (p["theta"] - v)], [
            loads,
            [p["sigma"] * _root(v), 0.0],
        ]

    names = ("rate", "dividend", "compensator", "kappa", "theta", "sigma", "rho")
    return _equation(coefficients, 2, *names)


@cache
def bond() -> PayoffFunction:
    """For `cir` with its integral."""
    graph = Graph()
    program = graph.program([apply("exp", -graph.inputs("x", [1])[0])])
    return PayoffFunction(Function(program, Signature(False, (2,)), ()), 0, 2, is_smooth=True)


@cache
def log_jumps(size: int) -> JumpFunctions:
    """A jump multiplies component 0 by exp(z)."""
    graph, signature = Graph(), Signature(True, (size,), sized=True)
    _, price, *_, z = graph.inputs("x", range(signature.inputs))
    changes = [price * apply("expm1", z), *[0.0] * (size - 1)]
    return JumpFunctions(effect=Function(graph.program(changes), signature, (size,)))
