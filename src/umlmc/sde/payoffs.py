"""Named payoffs. Those that watch the whole path are simulated by `monitored`."""

import math
from dataclasses import dataclass

from umlmc import _checks
from umlmc._jit import Floats, kernel
from umlmc.sde.pointers import Evaluate

TERMINAL, ASIAN, LOOKBACK, DIGITAL, KNOCK_OUT, KNOCK_IN = range(6)
# Each name's kind, and the side of its barrier on which a path survives.
_STYLES = {
    "": (TERMINAL, 0),
    "asian-": (ASIAN, 0),
    "lookback-": (LOOKBACK, 0),
    "digital-": (DIGITAL, 0),
    "down-and-out-": (KNOCK_OUT, 1),
    "down-and-in-": (KNOCK_IN, 1),
    "up-and-out-": (KNOCK_OUT, -1),
    "up-and-in-": (KNOCK_IN, -1),
}
NAMES = ("value", *(style + right for style in _STYLES for right in ("call", "put")))


@kernel
def value(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    for i in range(x.shape[1]):
        out[0, i] = x[0, i]


@kernel
def option(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike = terms[0], terms[1], terms[2]
    for i in range(x.shape[1]):
        gain = sign * (x[0, i] - strike)
        out[0, i] = 0.0 if gain < 0 else discount * gain  # this way round, NaN is kept


@dataclass(frozen=True)
class Payoff:
    """What a path pays."""

    pay: Evaluate
    kind: int = TERMINAL
    terms: tuple[float, ...] = ()  # discount, +1 or −1 for call or put, strike, barrier, its side
    shape: tuple[int, ...] = ()


def named(name: str, strike: float | None, barrier: float | None, discounting: float) -> Payoff:
    """The payoff called `name`. Options are discounted by exp(−discounting)."""
    name = _checks.choice("payoff", name, NAMES)
    style = name.removesuffix("call").removesuffix("put")
    kind, side = _STYLES.get(style, (TERMINAL, 0))
    if barrier is not None and not side:
        raise ValueError(f"barrier does not apply to the payoff {name}")
    if name == "value":
        return Payoff(value)
    if side and barrier is None:
        raise ValueError(f"the payoff {name} needs a barrier")
    if kind != LOOKBACK and strike is None:
        raise ValueError(f"the payoff {name} needs a strike")
    terms = (
        math.exp(-_checks.number("rate × horizon", discounting, -700, 700)),
        1.0 if name.endswith("call") else -1.0,
        0.0 if kind == LOOKBACK else _checks.number("strike", strike),
        _checks.number("barrier", barrier) if side else 0.0,
        float(side),
    )
    return Payoff(option, kind, terms)
