"""A time-stepping scheme, and what a problem needs of one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from umlmc.numerics.jit import Floats
from umlmc.sde.analysis.report import Report
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.model.payoffs import PayoffFunction
from umlmc.sde.programs import Programs, Roughness, Transition

STATISTIC = "statistic"  # what a step returns beside its changes, if it `monitors` the path itself


class Convergence(NamedTuple):
    """How fast the levels' differences fall: E Δ_ℓ² = O(2^(−βℓ))."""

    rate: float = 2.0  # β, for a Lipschitz payoff
    is_proven: bool = True  # or is that only the most that can be hoped for?
    from_level: int = 0  # the level from which it holds
    early_rate: float = 1.0  # β for a discontinuity on an early date: as a rule, the strong order
    absorbed_rate: float = 1.5  # β beside an absorbing boundary
    is_exact: bool = False  # has level 0 the right law on the dates?
    slow_because: str = ""  # why β is too low, if it is
    cautions: tuple[str, ...] = ()


class Kernel(NamedTuple):
    """A Numba kernel in place of a program. It is called as an `ADVANCE` is."""

    function: Any
    parameters: Callable[[], Floats]


class Reshaping(NamedTuple):
    """A change to the finest increments, from which the coarser ones are then made."""

    kernel: Kernel
    values: int = 0  # factors that it makes a process's values, of which coarser levels skip some
    weight: float = 0.0  # its work, in simple steps


@dataclass(frozen=True)
class Scheme:
    """Only the first two are needed. Passes take one of these, and return another."""

    programs: Programs
    convergence: Convergence = field(default_factory=Convergence)
    numbers: Mapping[str, float] = field(default_factory=dict)  # beyond those of the model
    higher_order: "Callable[[], Scheme] | None" = None  # another, for the pilot to try
    reshaping: Reshaping | None = None
    kernel: Kernel | None = None  # in place of the programs' `step`
    weight: float | None = None  # a step's work in simple steps, if that is not to be counted

    # What a scheme for one form of equation may know or do besides.
    remarks: tuple[str, ...] = ()
    follows_form: bool = False  # does it follow all that the coefficients do, roots included?
    takes_price_jumps: bool = False  # may they be applied at any time in their stretch?
    leaves_log_law: bool = False  # does `settle` leave the normal law of log x[0]?
    monitors: bool = False  # does `step` return the `STATISTIC` that the payoff monitors?
    likelihoods: tuple[str, ...] = ()  # variables; see `runtime.hooks.likelihoods`
    heston: Any = None  # a `forms.heston.Path`, which has a driver of its own

    # Of the payoff.
    roughness: Roughness | None = None  # unless it is a function, which must be searched
    precision: float = 0.0  # of a formula; see `Known.precision`
    less: Mapping[str, float] | None = None  # other numbers, whose payoff is to be subtracted


def programs_of(
    structure: Structure, step: Transition | None, factors: int, **rest: Any
) -> Programs:
    equation = structure.equation
    return Programs(equation.size, equation.parameters, step, factors, **rest)


class Needs:
    """What a problem asks of its scheme."""

    def __init__(self, report: Report) -> None:
        self.report, self.model, self.structure = report, report.model, report.structure
        self.boundaries = report.boundaries
        style, payoff = self.model.style, self.model.payoff
        is_monitored = self.model.is_monitored
        self.monitors = style.monitors if style and style.after_step and is_monitored else ""
        self.has_dated_barrier = bool(style and style.barrier and not is_monitored)
        self.is_discontinuous = report.jumps.may_be_discontinuous or (
            payoff.may_be_discontinuous
            if isinstance(payoff, PayoffFunction)
            else bool(style and style.roughness > Roughness.KINK and not self.model.barrier)
        )

    @cached_property
    def wants_law(self) -> bool:
        """Whether a scalar payoff would be smoothed by the normal law of each last step.

        A jump on the date bends that law, unless it is linear.
        """
        style = self.model.style
        if not (style and style.pay_given_law) or self.model.size > 1 or self.boundaries:
            return False
        return not self.report.jumps.come_on_a_date(only_nonlinear=True)

    @cached_property
    def is_early(self) -> bool:
        """Whether something is discontinuous on a date that no branching or law can smooth.

        β is then the scheme's strong order.
        """
        if self.has_dated_barrier:
            return not self.wants_law
        return self.report.has_early_discontinuity

    @property
    def allows_time_integrals(self) -> bool:
        """What looks inside a step needs the factors to be its Brownian increments alone.

        A coarse step's midpoint is correlated with its time integral. If the step used both, its
        mean would differ from that of the level below, and the levels would not telescope.
        """
        return not (self.boundaries or self.monitors or self.wants_law)
