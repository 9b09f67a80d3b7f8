"""What a path pays among absorbing walls: its weight times the payoff, and what it paid on exit."""

import math
from dataclasses import replace

import numpy as np

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import Observer, Payoff, Roughness

_WEIGHT, _PAID, _GIVEN, _KNOCKS_IN = range(4)  # the terms of `_settle`


@inner
def _settle(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    """If the payoff or `on_exit` gives one number, that serves for every output."""
    row, paid, given = int(terms[_WEIGHT]), int(terms[_PAID]), int(terms[_GIVEN])
    weight, knocks_in = x[row], terms[_KNOCKS_IN] != 0
    for output in range(len(out) - 1, -1, -1):
        source, target = out[min(output, given - 1)], out[output]
        for i in range(len(weight)):
            share = 1 - weight[i] if knocks_in else weight[i]
            target[i] = share * source[i] if share != 0 else 0.0
        for i in range(len(weight) if paid else 0):
            target[i] += x[row + 1 + min(output, paid - 1), i]


@inner
def _pay_one(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    for i in range(x.shape[1]):
        out[0, i] = 1 + 0 * x[0, i]  # NaN is kept


ONE = Payoff(_pay_one, roughness=Roughness.SMOOTH)


def settled(
    payoff: Payoff, weight: int, on_exit: tuple[int, ...] | None = None, knocks_in: bool = False
) -> Payoff:
    """`weight` is its row, and `on_exit` a shape. If it `knocks_in`, paths that left are paid."""
    given, paid = math.prod(payoff.shape), 0 if on_exit is None else math.prod(on_exit)
    shape = payoff.shape
    if on_exit is not None and on_exit != shape:
        if given > 1 and paid > 1:
            raise ValueError(
                f"payoff has the shape {shape}, so on_exit must have it too, or be one number, "
                f"not {on_exit}"
            )
        shape = on_exit if paid >= given and on_exit else shape
    terms = np.array([weight, paid, given, knocks_in], dtype=float)
    return replace(payoff, shape=shape, settle=(_settle, terms))


@inner
def _record_stopped(x: Floats, date: int, terms: Floats) -> None:
    dates, row, is_value, has_paid = int(terms[0]), int(terms[1]), terms[2] != 0, terms[3] != 0
    weight, target = x[row], x[date - dates]
    for i in range(len(weight)):
        target[i] = weight[i] * (x[0, i] if is_value else 1.0) + (x[row + 1, i] if has_paid else 0)


@inner
def _pay_recorded(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    for date in range(len(out)):
        source, target = x[date - len(out)], out[date]
        for i in range(len(source)):
            target[i] = source[i]


def curve(dates: Floats, weight: int, is_value: bool, on_exit: tuple[int, ...] | None) -> Payoff:
    """For each date, what would be paid were it the horizon: to a survivor, row 0 or else 1."""
    if on_exit is not None and math.prod(on_exit) > 1:
        raise ValueError("on_exit must be one number when there is an output for each date")
    return Payoff(
        _pay_recorded,
        (len(dates), weight, is_value, on_exit is not None),
        Observer(scratch=len(dates), record=_record_stopped),
        (len(dates),),
        tuple(dates.tolist()),
        Roughness.SMOOTH,
    )
