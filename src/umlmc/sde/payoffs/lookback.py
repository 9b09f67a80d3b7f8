"""Options on the lowest or the highest point of the path."""

import math
from collections.abc import Callable

from umlmc.compiler.symbols import Value, apply
from umlmc.sde.payoffs.style import Style, intrinsic
from umlmc.sde.programs import Changes, Variables


def _on_extreme(pay: Callable[[Variables], Value], is_low: bool, terms: tuple[str, ...]) -> Style:
    def seen(v: Variables, value: Value) -> Changes:
        return {"extreme": apply("smaller" if is_low else "larger", value, v["extreme"])}

    return Style(
        pay,
        terms,
        start={"extreme": math.inf if is_low else -math.inf},
        at_date=lambda v: seen(v, v.x[0]),
        after_step=lambda v, passage: seen(v, passage.statistic),
        monitors="lowest" if is_low else "highest",
    )


def floating(sign: float) -> Style:
    """A call's strike is the lowest point, and a put's is the highest."""
    return _on_extreme(lambda v: sign * (v.x[0] - v["extreme"]), sign > 0, ())


def fixed(sign: float) -> Style:
    """A call on the highest point, or a put on the lowest."""
    return _on_extreme(lambda v: intrinsic(sign, v["extreme"], v["strike"]), sign < 0, ("strike",))
