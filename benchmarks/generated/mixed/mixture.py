"""A draft whose jumps, boundaries and payments are kept in pieces, so that each can be added to."""

import re
from typing import NamedTuple

from generated.draft import Draft, less, short, total

LARGE = "LARGE"  # the name of a rare payment, whose size is set once its chance is known


class Kind(NamedTuple):
    """One `Jumps`."""

    arguments: str
    breaks: tuple = ()  # these two are those of the solver's `Leap`
    switches: tuple = ()


class Early(NamedTuple):
    """How a payoff reads the dates before the last."""

    form: str  # "mean", "knock-out" or "autocall"
    dates: list
    level: float
    coupon: float


def with_p(header, body):
    """A function takes the parameters only if it reads them."""
    return f"{header}, p" if re.search(r"\bp\b", body) else header


class Mixture(Draft):
    def __init__(self, rng, *, geometric):
        super().__init__(rng, geometric=geometric)
        self.endless = self.stratonovich = False
        self.places, self.absorbs = [None, None], [True, True]  # of the lower and upper boundaries
        self.sway = None  # the amplitude and angular frequency of a sine that moves both
        self.closure = None  # a side, a place to which its boundary steps in, and when it does
        self.kinds, self.early, self.values = [], None, None  # values: the solver's, of p.k
        self.switched = False  # whether p.k is 0 or 1, and can turn a narrow feature on
        self.bonuses, self.exit_terms, self.exit_breaks = [], [], []
        self.push = None  # the share of the horizon that a pulse in the drift lasts
        self.unit = 1.0  # about the payoff's deviation, without its rare large values

    def draw_parameter(self, law, values):
        self.parameter, self.values = 1.0, values
        self.keywords["parameters"] = f'{{"k": {law}}}'

    def window_in_time(self, narrowest, widest, latest=0.9):
        """Its start and end, and its share of the horizon. Neither falls on a date or a jump."""
        width = short(self.log_uniform(narrowest, widest), 1)
        start = self.t(round(self.uniform(0.05, latest), 2) + 0.00137)
        end = short(start + self.t(width), 14)
        self.times += [start, end]
        return start, end, width

    def standard(self):
        """The text of how far x is from the start, in spreads."""
        return f"{less('x', self.x0)} / {short(self.spread, 2)}"

    def _boundary(self, side, absorbing):
        """The text of one entry of `absorb` or `reflect`."""
        place = self.places[side] if self.absorbs[side] == absorbing else None
        closes = absorbing and self.closure is not None and self.closure[0] == side
        if not closes and (place is None or not self.sway):
            return repr(place)
        text = ("-math.inf", "math.inf")[side] if place is None else repr(place)
        if closes:
            text = f"({self.closure[1]} if {self.closure[2]} else {text})"
        if self.sway:
            text = total([text, f"{self.sway[0]} * math.sin({self.sway[1]} * t)"])
        return f"lambda {with_p('t', text)}: {text}"

    def _on_dates(self):
        form, dates, level, coupon = self.early
        last = "paid({}, p)" if "p." in "".join(self.bonuses) else "paid({})"
        if form == "mean":
            lines = [f"return sum({last.format('each')} for each in x) / {len(dates)}"]
        else:
            test, pay = (f"< {level}", 0.0) if form == "knock-out" else (f"> {level}", coupon)
            lines = [f"for k in range({len(dates) - 1}):", f"    if x[k] {test}:"]
            lines += [f"        return {pay}", f"return {last.format('x[-1]')}"]
        return self.function(f"on_dates({with_p('x', last)})", lines)

    def close(self):
        """Write out the pieces, after which `program` gives the source."""
        keywords, blocks = self.keywords, []
        if self.kinds:
            listed = "".join(f"        umlmc.Jumps({kind.arguments}),\n" for kind in self.kinds)
            blocks.append(f"def jumps():\n    return [\n{listed}    ]")
            keywords["jumps"] = "jumps()"
        for keyword, absorbing in (("absorb", True), ("reflect", False)):
            if (pair := [self._boundary(side, absorbing) for side in (0, 1)]) != ["None"] * 2:
                keywords[keyword] = f"({', '.join(pair)})"
        if self.exit_terms:
            text = total(self.exit_terms)
            blocks.append(self.function(f"on_exit({with_p('t, x', text)})", [f"return {text}"]))
            keywords["on_exit"] = "on_exit"
        if self.endless:
            keywords |= {"horizon": "math.inf", "payoff": None}
        elif self.bonuses:
            text = total(["usual(x)", *self.bonuses])
            blocks.append(self.function("usual(x)", self.payoff))
            blocks.append(self.function(f"paid({with_p('x', text)})", [f"return {text}"]))
        else:
            blocks.append(self.function("paid(x)", self.payoff))
        keywords.setdefault("payoff", "paid")
        if self.early:
            blocks.append(self._on_dates())
            keywords |= {"payoff": "on_dates", "dates": self.early.dates}
        if self.stratonovich:
            keywords["calculus"] = '"stratonovich"'
        self.definitions += blocks
