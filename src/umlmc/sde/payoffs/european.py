"""A call or a put on the last state."""

from umlmc.sde.payoffs.style import Style, intrinsic


def style(sign: float) -> Style:
    return Style(lambda v: intrinsic(sign, v.x[0], v["strike"]))
