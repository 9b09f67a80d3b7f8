"""The passes, in the order in which they are applied."""

from dataclasses import replace

from umlmc.sde.analysis.report import Report
from umlmc.sde.passes.boundaries import with_boundaries
from umlmc.sde.passes.jumps import with_jumps
from umlmc.sde.passes.payoffs import with_payoff
from umlmc.sde.passes.random_inputs import with_random_inputs
from umlmc.sde.schemes.scheme import Needs, Scheme

# The jumps come last, since their clock must reach all that a step does.
PASSES = (with_boundaries, with_payoff, with_random_inputs, with_jumps)


def transform(scheme: Scheme, report: Report) -> Scheme:
    """Any scheme of higher order that it offers is transformed too, when it is asked for."""
    needs, higher_order = Needs(report), scheme.higher_order
    for apply_pass in PASSES:
        scheme = apply_pass(scheme, needs)
    return replace(
        scheme, higher_order=higher_order and (lambda: transform(higher_order(), report))
    )
