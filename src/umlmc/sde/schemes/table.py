"""Every scheme, in the order in which they are tried."""

from collections.abc import Callable

from umlmc.sde.analysis.report import Report
from umlmc.sde.schemes import general
from umlmc.sde.schemes.forms import choice
from umlmc.sde.schemes.scheme import Needs, Scheme

# Each returns None if it does not apply.
SCHEMES: tuple[Callable[[Needs], Scheme | None], ...] = (
    choice.for_monitored_heston,
    choice.for_gaussian,
    choice.for_conditionally_gaussian,
    choice.for_stiff_drift,
    general.for_additive_noise,
    general.for_early_discontinuity,
    general.for_boundaries,
    general.for_anything,
)


def discretise(report: Report) -> Scheme:
    """The first that applies. A built-in model may have one of its own to try before these."""
    needs, own = Needs(report), [report.model.scheme] if report.model.scheme else []
    return next(filter(None, (entry(needs) for entry in (*own, *SCHEMES))))
