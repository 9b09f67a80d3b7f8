"""An option that pays 1 if it ends in the money."""

from umlmc.compiler.symbols import Value, apply
from umlmc.sde.payoffs.style import NormalLaw, Style
from umlmc.sde.programs import Roughness, Variables


def style(sign: float) -> Style:
    def pay(v: Variables) -> Value:
        return apply("less", 0.0, sign * (v.x[0] - v["strike"]))

    def chance(v: Variables, law: NormalLaw) -> Value:
        gain = sign * (law.mean - law.transformed(v["strike"]))
        return apply("ndtr", gain / (abs(law.deviation) + 1e-300))

    return Style(pay, roughness=Roughness.DISCONTINUOUS, pay_given_law=chance)
