"""What a path pays. Each style of option is one file, which makes a `Payoff` from a `Contract`.

european, asian, lookback, digital, barrier   the styles, on dates or watched all the time
contract        the terms that they share
trajectory      the state on every date
given_variance  closed forms for the models that keep their variance's integrals
function        a user's own
roughness       the worst that such a function does
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde.observers import trajectory
from umlmc.sde.payoffs import asian, barrier, digital, european, lookback
from umlmc.sde.payoffs.contract import Contract
from umlmc.sde.stages import Payoff, Step
from umlmc.support import checks


class _Style(NamedTuple):
    build: Callable[..., Payoff]
    terms: tuple[str, ...] = ("strike",)
    follows: bool = True  # does it depend on more of the path than its end?


_STYLES = {
    "": _Style(european.payoff, follows=False),
    "digital-": _Style(digital.payoff, follows=False),
    "asian-": _Style(asian.payoff),
    "lookback-": _Style(lookback.payoff, ()),
    **{
        f"{way}-and-{effect}-": _Style(
            partial(barrier.payoff, side=side, knocks_in=effect == "in"), ("strike", "barrier")
        )
        for way, side in (("down", 1), ("up", -1))
        for effect in ("out", "in")
    },
}
NAMES = ("value", *(style + right for style in _STYLES for right in ("call", "put")))


class Named:
    """A payoff by its name, with its terms checked. `dates` are those that it looks at."""

    def __init__(
        self,
        name: str,
        x0: float,
        dates: Floats | None,
        horizon: float,
        rate: float,
        **terms: float | None,
    ) -> None:
        self.name = checks.choice("payoff", name, NAMES)
        self.style = self.name.removesuffix("call").removesuffix("put")
        self._style = _STYLES.get(self.style, _Style(european.payoff, (), dates is not None))
        if terms.get("barrier") is not None and "barrier" not in self._style.terms:
            raise ValueError(f"barrier does not apply to the payoff {self.name}")
        checked = {"strike": 0.0, "barrier": 0.0}
        for key in self._style.terms:
            if terms.get(key) is None:
                raise ValueError(f"the payoff {self.name} needs a {key}")
            checked[key] = checks.number(key, terms[key])
        self.side = -1 if self.style.startswith("up") else 1  # of a barrier, on which paths start
        self.knocks_in = self.style.endswith("-in-")
        self.is_continuous = self._style.follows and dates is None
        self.dates = (
            np.array([horizon]) if dates is None else dates[0 if self._style.follows else -1 :]
        )
        self.contract = Contract(
            discount=math.exp(-checks.number("rate × horizon", rate * horizon, -700, 700)),
            sign=1.0 if self.name.endswith("call") else -1.0,
            strike=checked["strike"],
            barrier=checked["barrier"],
            x0=x0,
            dates=0 if dates is None else len(self.dates),
            starts_on_a_date=bool(self.dates[0] == 0),
        )

    @property
    def has_wall(self) -> bool:
        return self.is_continuous and "barrier" in self._style.terms

    def watching(self, step: Step) -> Step:
        """The step that this needs, from a recorded one. It may have been asked before."""
        if not self.has_wall or step.coefficient_program is None:
            return step
        return barrier.watching(self.contract, step, self.side, self.knocks_in)

    def on(self, step: Step) -> Payoff:
        if self.name == "value" and self.contract.dates:
            return replace(trajectory.payoff(len(self.dates)), labels=tuple(self.dates.tolist()))
        if self.name == "value":
            return european.VALUE
        if self.is_continuous and step.coefficients is None and not step.paired:
            raise ValueError(
                f"payoff: {self.name} watched all the time needs a scalar SDE, or Heston's "
                "form with the price first; give it dates"
            )
        return self._style.build(self.contract, step)
