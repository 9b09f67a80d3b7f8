"""An option on the arithmetic mean of the path."""

from umlmc.sde.payoffs.style import Style, intrinsic


def style(sign: float) -> Style:
    return Style(
        pay=lambda v: intrinsic(sign, v["total"] / v["looks"], v["strike"]),
        start={"total": 0.0},
        at_date=lambda v: {"total": v["total"] + v.x[0]},
        after_step=lambda v, passage: {"total": v["total"] + passage.statistic},
        monitors="integral",
    )
