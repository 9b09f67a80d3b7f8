"""Payoffs by name. Each style is one file, which makes a `Payoff` from the terms in `contract`.

The styles are `european`, `asian`, `lookback`, `digital` and `barrier`.
"""

import math
from collections.abc import Callable
from functools import partial

from umlmc.sde.payoffs import asian, barrier, digital, european, lookback
from umlmc.sde.payoffs.contract import Contract
from umlmc.sde.stages import Payoff
from umlmc.support import checks

# Each style, and the terms that it needs.
_STYLES: dict[str, tuple[Callable[[Contract], Payoff], set[str]]] = {
    "": (european.payoff, {"strike"}),
    "asian-": (asian.payoff, {"strike"}),
    "lookback-": (lookback.payoff, set()),
    "digital-": (digital.payoff, {"strike"}),
    **{
        f"{way}-and-{effect}-": (
            partial(barrier.payoff, side=side, knocks_in=effect == "in"),
            {"strike", "barrier"},
        )
        for way, side in (("down", 1), ("up", -1))
        for effect in ("out", "in")
    },
}
NAMES = ("value", *(style + right for style in _STYLES for right in ("call", "put")))


def named(name: str, x0: float, discounting: float, **terms: float | None) -> Payoff:
    """The payoff `name`, with a strike and a barrier. Options are discounted by e^−discounting."""
    name = checks.choice("payoff", name, NAMES)
    build, needed = _STYLES.get(name.removesuffix("call").removesuffix("put"), (None, set()))
    if terms.get("barrier") is not None and "barrier" not in needed:
        raise ValueError(f"barrier does not apply to the payoff {name}")
    if build is None:
        return european.VALUE
    checked = {"strike": 0.0, "barrier": 0.0}
    for key in sorted(needed):
        if terms.get(key) is None:
            raise ValueError(f"the payoff {name} needs a {key}")
        checked[key] = checks.number(key, terms[key])
    discount = math.exp(-checks.number("rate × horizon", discounting, -700, 700))
    return build(Contract(discount, 1.0 if name.endswith("call") else -1.0, x0=x0, **checked))
