"""An option that ends, or begins, when the path touches a barrier."""

from umlmc.compiler.symbols import Value, apply
from umlmc.sde.payoffs.style import Barrier, NormalLaw, Style, intrinsic
from umlmc.sde.programs import Changes, Roughness, Variables, component

UNTOUCHED = "untouched"  # the chance that the path has not touched the barrier


def style(sign: float, side: int, knocks_in: bool) -> Style:
    def share_of_option(v: Variables, share: Value) -> Value:
        # A path that is knocked out may have gone where it is not finite.
        return apply("select", share, share * intrinsic(sign, v.x[0], v["strike"]), 0.0)

    def pay(v: Variables) -> Value:
        return share_of_option(v, 1 - v[UNTOUCHED] if knocks_in else v[UNTOUCHED])

    def look(v: Variables) -> Changes:
        return {UNTOUCHED: apply("select", side * (v.x[0] - v["barrier"]) <= 0, 0.0, v[UNTOUCHED])}

    def survive(v: Variables, law: NormalLaw) -> Changes:
        """Weigh the path by its chance of clearing this date, and move it as if it had.

        That is Glasserman and Staum's one-step survival, which leaves no discontinuity.
        """
        level = law.transformed(v["barrier"])
        distance = apply("select", law.mean == level, 0.0, side * (law.mean - level))
        chance = apply("ndtr", distance / (abs(law.deviation) + 1e-300))
        away = apply("select", law.deviation < 0, -side, side)  # the sign of a normal that helps
        tail = apply("larger", chance * apply("ndtr", -away * law.normal), 1e-300)
        normal = -away * apply("ndtri", apply("smaller", tail, 1 - 2.0**-53))
        untouched = v[UNTOUCHED] * chance
        # A dead path stays where it is, as it might go where the SDE is not defined.
        moved = apply("select", untouched, law.value_at(normal), v.x[0])
        return {UNTOUCHED: untouched, component(0): moved}

    return Style(
        pay,
        terms=("strike", "barrier"),
        roughness=Roughness.EARLY,
        start={UNTOUCHED: 1.0},
        at_date=look,
        barrier=Barrier(side, knocks_in),
        # These paths all survive, so they give the knock-out. The payoff pass makes a knock-in.
        pay_given_law=lambda v, law: share_of_option(v, v[UNTOUCHED]),
        at_date_given_law=survive,
    )
