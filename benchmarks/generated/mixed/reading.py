"""Read the solver's equation from the source of a mixed problem.

Its functions are those that `make()` gives to `SDE`. The draft adds only where they jump. The
solver's state is x less the sway of the boundaries, so that for it they stand still.
"""

import math
from functools import partial
from types import SimpleNamespace

import numpy as np

from generated import source
from generated.pde.equation import Date, Equation, Wall


def _given(function, p):
    """Without its last argument, if that is the parameters."""
    code = function.__code__
    return partial(function, p=p) if "p" in code.co_varnames[: code.co_argcount] else function


class _Reader:
    def __init__(self, draft):
        self.draft, text = draft, draft.program()
        self.stated, self.paid = source.run_for_arrays(text)["make"](), source.run(text).get("paid")
        self.amplitude, self.pitch = draft.sway or (0.0, 0.0)

    def sway(self, t):
        return self.amplitude * math.sin(self.pitch * t)

    def of_state(self, function, p):
        """A function of t and x, as one of t and the solver's state."""
        function = _given(function, p)
        return (lambda t, y: function(t, y + self.sway(t))) if self.amplitude else function

    def coefficients(self, p):
        drift, diffusion = (self.of_state(self.stated[name], p) for name in ("drift", "diffusion"))
        step = 1e-5 * self.draft.scale

        def in_ito_form(t, y):
            value = drift(t, y) - self.amplitude * self.pitch * math.cos(self.pitch * t)
            if self.stated.get("calculus") == "stratonovich":
                rise = diffusion(t, y + step) ** 2 - diffusion(t, y - step) ** 2
                return value + rise / (8 * step)
            return value

        return {"drift": in_ito_form, "diffusion": diffusion}

    def place(self, boundary, p, t):
        return float(_given(boundary, p)(t)) - self.sway(t) if callable(boundary) else boundary

    def boundaries(self, p):
        """The solver's walls stand where the boundaries start, which is never in a pulse."""
        found = {"lower": Wall(0.0, absorbs=False)} if self.draft.geometric else {}
        for keyword in ("absorb", "reflect"):
            for side, given in zip(("lower", "upper"), self.stated.get(keyword, ()), strict=False):
                if given is not None and math.isfinite(place := self.place(given, p, 0.0)):
                    found[side] = Wall(place, keyword == "absorb")
        if "absorb" in self.stated:
            pair = zip(self.stated["absorb"], (-math.inf, math.inf), strict=True)
            ends = [far if given is None else given for given, far in pair]
            found["within"] = lambda t: [self.place(each, p, t) for each in ends]
        if "on_exit" in self.stated:
            found["on_exit"] = self.of_state(self.stated["on_exit"], p)
        return found

    def leaps(self, p):
        return [
            leap._replace(
                rate=leap.rate and self.of_state(leap.rate, p),
                effect=_given(leap.effect, p),
                breaks=kind.breaks,
                switches=kind.switches,
            )
            for leap, kind in zip(self.stated.get("jumps", ()), self.draft.kinds, strict=True)
        ]

    def payments(self, p):
        if self.paid is None:
            return {"payoff": lambda y: 0.0}
        paid, early = _given(self.paid, p), self.draft.early
        share = 1 / len(early.dates) if early and early.form == "mean" else 1.0

        def on(t):
            shift = self.sway(t)
            if t == self.draft.horizon or early.form == "mean":
                return Date(t, lambda y: share * paid(y + shift))
            level = early.level - shift
            if early.form == "knock-out":
                return Date(t, lambda y: 0.0, lambda y: y >= level)
            return Date(t, lambda y: early.coupon * (y > level), lambda y: y <= level)

        *dates, last = map(on, self.stated.get("dates", [self.draft.horizon]))
        times = [date.time for date in (*dates, last)]
        breaks = {x - self.sway(t) for x in self.draft.payoff_breaks for t in times}
        return {"payoff": last.pay, "dates": tuple(dates), "payoff_breaks": tuple(sorted(breaks))}

    def fields(self, k):
        """Those that may depend on the parameter."""
        p = SimpleNamespace(k=k)
        return {
            **self.coefficients(p),
            **self.boundaries(p),
            **self.payments(p),
            "leaps": self.leaps(p),
        }


def _against_boundaries(draft):
    """Points that resolve the thin layer of paths that a pulse presses against a boundary."""
    layer = np.geomspace(draft.push / 4, 0.1, 2 + round(-1.5 * math.log10(draft.push)))
    distances = draft.spread * np.append(layer, np.arange(0.25, 3, 0.15))
    return [
        point
        for place, inward in zip(draft.places, (1, -1), strict=True)
        if place is not None
        for point in (place + inward * distances).tolist()
    ]


def equation_of(draft, enough=None):
    reader, sizes, breaks = _Reader(draft), draft.sizes(), list(draft.breaks)
    if draft.push:
        breaks += _against_boundaries(draft)
    if draft.geometric:
        breaks += [sizes["core"][0] / 2**k for k in range(1, 5)]
    return Equation(
        **reader.fields(draft.parameter),
        **sizes,
        x0=reader.stated["x0"],
        horizon=reader.stated["horizon"],
        breaks=tuple(breaks),
        times=tuple(draft.times),
        exit_breaks=tuple(draft.exit_breaks),
        parameter=draft.values,
        given=reader.fields,
        enough=enough,
    )
