"""A model's payoff as one function of the states on its dates, and a function of that."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Function
from umlmc.compiler.symbols import Graph, Value
from umlmc.sde.model.boundaries import Boundaries
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import VALUE, Named, PayoffFunction
from umlmc.sde.programs import State, Variables, moved_to

Outer = Callable[[Value], Sequence[Value]]


def paid(payoff: Named | PayoffFunction, states: list[State], v: Variables) -> State:
    """To a path that is in these states on the dates, and survives. It must not be monitored."""
    if isinstance(payoff, PayoffFunction):
        seen = (value for state in states for value in state[: payoff.width])
        return payoff.function([*seen, *v.p])
    if (style := payoff.style) is None:
        return [state[0] if payoff.name == VALUE else 1.0 for state in states]
    own = dict[str, Value](style.start)
    for state in states if style.at_date else ():
        own |= style.at_date(v.after(own | moved_to(state)))  # type: ignore[misc]
    return payoff.discounted(style.pay, v.after(own | moved_to(states[-1])))


def _on_exit(outer: Outer, boundaries: Boundaries, model: Model) -> Function:
    graph, signature = Graph(), Signature(True, (model.size,), model.equation.parameters)
    t, *inputs = graph.inputs("x", range(signature.inputs))
    v = model.variables(inputs[: model.size], inputs[model.size :])
    (payment,) = boundaries.payments(t, v.x, v, 0) or [0.0]
    outputs = [*outer(payment)]
    return Function(graph.program(outputs), signature, (len(outputs),))


def _payoff(outer: Outer, model: Model) -> PayoffFunction:
    payoff = model.payoff
    width, dates = payoff.width if isinstance(payoff, PayoffFunction) else 1, payoff.dates or 1
    graph, signature = Graph(), Signature(False, (dates, width), model.equation.parameters)
    inputs = graph.inputs("x", range(signature.inputs))
    states = [inputs[k * width : (k + 1) * width] for k in range(dates)]
    (value,) = paid(payoff, states, model.variables(states[-1], inputs[dates * width :]))
    outputs = [*outer(value)]
    function = Function(graph.program(outputs), signature, (len(outputs),))
    return PayoffFunction(function, payoff.dates, width)


def after(outer: Outer, model: Model) -> Model:
    """The model in which each path pays `outer` of its one output."""
    if isinstance(model.payoff, Named) and model.is_monitored:
        raise ValueError(
            f"a quantile cannot monitor the payoff {model.payoff.name} continuously; give it dates"
        )
    boundaries = model.boundaries
    if boundaries and boundaries.absorb:
        boundaries = boundaries._replace(on_exit=_on_exit(outer, boundaries, model))
    payoff = model.payoff if model.is_endless else _payoff(outer, model)
    return replace(model, payoff=payoff, boundaries=boundaries)
