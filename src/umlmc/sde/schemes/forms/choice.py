"""The entries of the table that need a recognised form."""

import math
from collections.abc import Sequence
from dataclasses import replace

from umlmc.compiler.facts.form import ONE
from umlmc.sde.analysis.form import Case, Component, Form, exponents
from umlmc.sde.model.payoffs import PayoffFunction
from umlmc.sde.programs import PAIRED, Roughness
from umlmc.sde.schemes.forms import black_scholes, conditional, coupled, heston, linear
from umlmc.sde.schemes.forms.black_scholes import Option
from umlmc.sde.schemes.forms.conditional import Conditional
from umlmc.sde.schemes.scheme import Needs, Scheme

_DISCONTINUOUS_EARLY = "The payoff is discontinuous on a date before the last"


def _named(kind: str, indices: Sequence[int], size: int) -> list[str]:
    """Such as "geometric component 0"."""
    noun = f"{kind} component{'s' if len(indices) > 1 else ''}".strip()
    if len(indices) in (0, size):
        return [noun] if indices else []
    return [f"{noun} {', '.join(map(str, indices))}"]


def _known(scheme: Scheme, *remarks: str) -> Scheme:
    return replace(scheme, remarks=remarks, follows_form=True, takes_price_jumps=True)


def _is_better_smoothed(needs: Needs, scheme: Scheme) -> bool:
    """A general scheme can smooth a scalar payoff, which is worth more unless it is stiff."""
    if scheme.convergence.is_exact or not needs.wants_law:
        return False
    return needs.has_dated_barrier or scheme.programs.reading != PAIRED


def _takes_events(form: Form, components: list[Component], case: Case) -> bool:
    """Whether the exact step is a program, and has that form at every value that is drawn."""
    if case.random and (form.is_timed() or not case.random.isdisjoint(exponents(form.structure))):
        return False
    return case.timing.steady and not linear.is_coupled(form, components)


def _gaussian(form: Form, components: list[Component], case: Case) -> Scheme | None:
    if case.timing.steady and linear.is_coupled(form, components):
        return coupled.scheme(form, [component.is_log for component in components], case)
    if not linear.reads_others(components):
        return linear.frozen(form, components, case)
    if any(component.is_log for component in components):
        return linear.strong(form)
    return (
        linear.beside_nonlinear(form, case, False)
        if linear.is_stiff(form, components, case)
        else None
    )


def for_gaussian(needs: Needs) -> Scheme | None:
    """Linear components with additive noise, and geometric ones."""
    form, case = needs.report.form, needs.report.case
    if not form or needs.boundaries or needs.monitors:
        return None
    components = linear.gaussian_components(form)
    if not components or (case.roams and not _takes_events(form, components, case)):
        return None
    if (scheme := _gaussian(form, components, case)) is None or _is_better_smoothed(needs, scheme):
        return None
    if not scheme.convergence.is_exact and needs.is_early:
        if scheme.programs.reading == PAIRED:
            return None
        scheme = linear.strong(form)
    size, logs = len(components), [k for k, component in enumerate(components) if component.is_log]
    others = [k for k in range(size) if k not in logs]
    kinds = " and ".join([*_named("linear", others, size), *_named("geometric", logs, size)])
    return _known(scheme, f"{kinds} {'drawn exactly' if case.timing.steady else 'recognised'}")


def for_stiff_drift(needs: Needs) -> Scheme | None:
    """Additive noise, and a drift whose linear part is stiff."""
    form, case = needs.report.form, needs.report.case
    if not (form and form.components) or case.roams or needs.boundaries or needs.monitors:
        return None
    if any(component.shape != ONE for component in form.components) or not linear.is_stiff(
        form, form.components, case
    ):
        return None
    if needs.has_dated_barrier or needs.is_early or needs.model.jumps:
        return None
    scheme = linear.beside_nonlinear(form, case, needs.structure.is_drift_wild)
    return replace(scheme, remarks=("stiff linear part taken exactly",))


def conditional_of(needs: Needs) -> Conditional | None:
    """If a CIR or lognormal component sets the variance of all the others."""
    form = needs.report.form
    where = form and conditional.layout(form)
    if not (form and where) or where.variance not in form.positive:
        return None
    if linear.gaussian_components(form):
        return None
    system = Conditional(form, where, needs.report.case)
    return system if system.can_step else None


def _remark(system: Conditional) -> str:
    where = system.where
    (kind,) = _named("CIR" if where.gamma < 1 else "lognormal", [where.variance], where.size)
    if where.size == 1:
        return f"{kind} {'drawn exactly' if system.can_draw else 'recognised'}"
    others = [k for k in range(where.size) if k != where.variance]
    return f"{kind} drives {_named('', others, where.size)[0]}"


def _options(needs: Needs) -> list[Option]:
    """The payoff's outputs, if each is a call, a put or a digital on the last state."""
    model, payoff = needs.model, needs.model.payoff
    if isinstance(payoff, PayoffFunction):
        if payoff.dates > 1:
            return []
        return black_scholes.recognised(
            payoff.function.program, payoff.width, model.values.tolist()
        )
    if payoff.name.removeprefix("digital-") not in ("call", "put"):
        return []
    discount = math.exp(-model.terms["rate"] * model.terms["horizon"])
    sign, is_digital = 1.0 if payoff.name.endswith("call") else -1.0, "digital" in payoff.name
    strikes = (model.terms[name] for name in payoff.strikes or ("strike",))
    return [Option(0, False, discount, sign, strike, is_digital) for strike in strikes]


def _for_early_discontinuity(system: Conditional, usual: Scheme) -> Scheme:
    """With its levels weighed by their likelihoods; or the `usual`, with why that cannot be."""
    if reason := system.why_unweighable():
        because = f"{_DISCONTINUOUS_EARLY}, and {reason}."
        return replace(usual, convergence=usual.convergence._replace(slow_because=because))
    weighed = system.scheme(exactly=True, weighed=True)
    return _known(weighed, _remark(system), "levels weighed by their likelihoods")


def for_conditionally_gaussian(needs: Needs) -> Scheme | None:
    """A CIR component alone; or Heston's form, or SABR's with β = 1."""
    if needs.boundaries or not (system := conditional_of(needs)):
        return None
    where, remark = system.where, _remark(system)
    if needs.monitors:
        # Where paths come near 0, only exact draws leave the integral a known rate.
        is_fit = where.size == 1 and system.can_draw and not system.is_regular
        if needs.monitors == "integral" and is_fit and not system.form.is_timed():
            return replace(_known(system.scheme(integral=True), remark), monitors=True)
        return None
    if priced := black_scholes.scheme(system, _options(needs), needs.report.price_jumps):
        scheme = _known(priced, remark, "payoff in closed form given that component")
        return replace(scheme, roughness=Roughness.SMOOTH)
    is_price = where.noisy == (0,) and where.logs[0] and bool(needs.model.start[0] > 0)
    scheme = _known(system.scheme(leaves_law=needs.has_dated_barrier and is_price), remark)
    if scheme.convergence.is_exact or scheme.leaves_log_law:
        return scheme
    if where.size == 1:
        return None if needs.wants_law or needs.is_early else scheme
    return _for_early_discontinuity(system, scheme) if needs.is_early else scheme


def for_monitored_heston(needs: Needs) -> Scheme | None:
    """Heston's price, in component 0, for an option that monitors it continuously."""
    model = needs.model
    if (
        not (needs.monitors or model.barrier)
        or model.size == 1
        or not (system := conditional_of(needs))
    ):
        return None
    where = system.where
    if not (where.gamma < 1 and where.noisy == (0,) and where.logs[0] and model.start[0] > 0):
        return None
    price = system.as_price()
    if not price or price.law.kappa < 0 or (price.law.kappa == 0 and price.law.inflow):
        return None
    return _known(heston.scheme(needs, price, float(model.start[where.variance])), _remark(system))
