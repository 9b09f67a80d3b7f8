"""Choose the step for an equation and a payoff: one that suits their form, or a general one."""

from dataclasses import replace
from functools import partial

from umlmc.numerics.jit import Floats
from umlmc.sde.forms.choice import Stages
from umlmc.sde.forms.rows import Case
from umlmc.sde.jumps.happenings import Happenings
from umlmc.sde.laws import inputs, variety
from umlmc.sde.payoffs import Named
from umlmc.sde.payoffs.function import PayoffFunction
from umlmc.sde.rewriting import throughout
from umlmc.sde.stages import Payoff, Roughness, Step
from umlmc.sde.terrain.reach import Extent
from umlmc.sde.user.equation import Equation, Needs


class Stepper:
    """For one start, and one set of values of the parameters.

    Walls need a general step, and any `happenings` one that they fit.
    """

    def __init__(
        self,
        equation: Equation,
        start: Floats,
        values: Floats,
        walled: bool = False,
        happenings: Happenings | None = None,
    ) -> None:
        self._equation, self._start, self._values = equation, start, values
        self._walled, self._happenings = walled, happenings
        self._far_values = happenings.far_values if happenings else []
        self._forms = None if walled else equation.forms
        # What the choice leaves: operations that may give NaN; and if a CIR or lognormal row is
        # stepped by its form, which no tangent can follow, the numbers that it was chosen for.
        self.partial_operations = frozenset(equation.partial_operations)
        self.driven: Case | None = None

    def _case(self, dates: Floats) -> Case:
        survey = self._equation.timing(self._start, self._values)
        case, happenings = Case(self._start, self._values, dates, survey), self._happenings
        if happenings and happenings.arguments:
            return replace(case, roams=True, random=happenings.random_parameters)
        return replace(case, roams=self._walled)

    def _general(self, case: Case, needs: Needs) -> Step:
        forms, happenings = self._equation.forms, self._happenings
        positive = forms.positive_rows(case) if forms else ()
        jumps = needs.jumps or bool(happenings and happenings.may_jump)
        make = partial(self._equation.step, self._start, self._values, positive=positive)
        step = make(needs._replace(jumps=jumps, plain=self._walled))
        if happenings and not happenings.fit(step):
            step = make(needs._replace(plain=True))
        return throughout(step, partial(self._varied, case)) if self._far_values else step

    def _varied(self, case: Case, step: Step) -> Step:
        """With the facts that hold over the range of its random parameters."""
        equation, every = self._equation, [self._values, *self._far_values]
        finders = [equation.surroundings(self._start, values) for values in every]
        step = replace(step, surroundings=partial(variety.InTheState, finders))
        if not (step.timing and step.program):
            return step
        surveys = [survey for values in every if (survey := equation.timing(self._start, values))]
        moving = inputs.moves_in_time(step.program, case.random)
        return replace(step, timing=partial(variety.in_time, surveys, moving))

    def _recognised(self, case: Case, step: Step) -> Step:
        assert self._forms is not None
        is_whole = self._forms.is_whole(case)
        if is_whole:
            self.partial_operations = frozenset()
        if self._forms.is_driven(case):
            self.driven = case
        surroundings = self._equation.surroundings(self._start, self._values, is_whole)
        return replace(step, surroundings=surroundings)

    def _jumps_early(self, case: Case, paid: Payoff) -> bool:
        def reach() -> list[Extent]:
            surroundings = self._equation.surroundings(self._start, self._values)
            return surroundings(case.timing.mesh, roams=case.roams).reach()

        assert not isinstance(paid.roughness, Roughness)
        return paid.roughness(reach)[0] == Roughness.EARLY_JUMP

    def for_function(self, payoff: PayoffFunction, dates: Floats) -> Stages:
        case, forms, paid = self._case(dates), self._forms, payoff.payoff(self._values)
        if self._far_values:
            finders = [payoff.payoff(v).roughness for v in (self._values, *self._far_values)]
            paid = replace(paid, roughness=partial(variety.of_payoff, finders))
        found = forms and forms.for_function(case, payoff.function.program, paid)
        is_exact = bool(found and found[0].exact)
        may_be_early = payoff.may_jump and len(dates) > 1 and not (is_exact or self._walled)
        is_early = may_be_early and self._jumps_early(case, paid)
        if forms and found:
            step = forms.for_early_jumps(case, found[0]) if is_early else found[0]
            if step:
                return self._recognised(case, step), found[1]
        return self._general(case, Needs(jumps=payoff.may_jump, early=is_early)), paid

    def for_named(self, named: Named, looked_into: bool) -> Stages:
        """If the step may be `looked_into`, a general one can smooth the payoff."""
        case = self._case(named.dates)
        if found := self._forms and self._forms.for_named(case, named):
            return self._recognised(case, found[0]), found[1]
        is_early = "-and-" in named.style and not named.is_continuous and bool(self._equation.state)
        needs = Needs(looked_into, is_early or named.style == "digital-", is_early)
        step = named.watching(self._general(case, needs))
        return step, named.on(step)
