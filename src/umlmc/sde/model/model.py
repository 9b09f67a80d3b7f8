"""An SDE and what its paths pay: all that the later stages are given."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Protocol

from umlmc.numerics.jit import Floats
from umlmc.sde.laws import Law
from umlmc.sde.model.boundaries import Boundaries
from umlmc.sde.model.equation import Equation
from umlmc.sde.model.jump_kinds import JumpKind
from umlmc.sde.model.payoffs import Named, PayoffFunction
from umlmc.sde.payoffs.barrier import UNTOUCHED
from umlmc.sde.payoffs.style import Style
from umlmc.sde.programs import State, Variables, component, parameter


class Origin(Protocol):
    """The call that made a model: of `SDE`, or of a built-in model."""

    shares_terms: ClassVar[bool]  # does an argument set both a parameter and the term of its name?

    @property
    def name(self) -> str: ...

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that may be replaced."""

    @property
    def definition(self) -> dict[str, object]:
        """See `Problem.definition`."""

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse any of these arguments that may not change."""

    def replaced(self, changes: Mapping[str, Any]) -> "Model": ...


@dataclass(frozen=True, eq=False)
class Model:
    origin: Origin
    equation: Equation
    start: Floats  # of each component. A random one has its median, here and in `values`
    values: Floats  # of the equation's parameters
    dates: Floats  # on which the payoff looks at the path. With no horizon, one that is infinite
    payoff: Named | PayoffFunction
    terms: Mapping[str, float] = field(default_factory=dict)  # all other numbers, by name
    laws: Mapping[str, Law] = field(default_factory=dict)  # of the variables that are random
    boundaries: Boundaries | None = None
    jumps: tuple[JumpKind, ...] = ()

    # What a built-in model, or a derivative, knows beyond its equation.
    scheme: Callable[..., Any] | None = None  # one to try before those of the table
    uses_form: bool = True  # may a recognised form choose the scheme?
    is_built_in: bool = False
    is_differenced: bool = False  # for a difference quotient, in which a kink is a discontinuity
    is_unweighted: bool = False  # must rare events come no more often than they should?
    no_derivative: Mapping[str, str] = field(default_factory=dict)  # arguments, and why not

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def is_endless(self) -> bool:
        return bool(self.dates[-1] == math.inf)

    @property
    def style(self) -> Style | None:
        """If the payoff is an option."""
        return self.payoff.style if isinstance(self.payoff, Named) else None

    @property
    def is_monitored(self) -> bool:
        """Whether the payoff is an option that looks at the path all the time."""
        return isinstance(self.payoff, Named) and self.payoff.is_monitored

    @property
    def barrier(self) -> Boundaries | None:
        """An option's, if it is monitored continuously."""
        if not (self.is_monitored and self.style and (barrier := self.style.barrier)):
            return None
        pair = ("barrier", None) if barrier.side > 0 else (None, "barrier")
        return Boundaries(pair, weight=UNTOUCHED, stops=not barrier.knocks_in)

    @property
    def has_events(self) -> bool:
        """Whether anything but its equation moves a path."""
        return bool(self.laws or self.jumps)

    @cached_property
    def random_parameters(self) -> dict[int, Law]:
        """By their index."""
        names = enumerate(map(parameter, self.equation.parameters)) if self.laws else ()
        return {index: self.laws[name] for index, name in names if name in self.laws}

    @cached_property
    def numbers(self) -> dict[str, float]:
        """All of them, by the names that programs use."""
        names = (*map(component, range(self.size)), *map(parameter, self.equation.parameters))
        values = (*self.start.tolist(), *self.values.tolist())
        return dict(zip(names, values, strict=True)) | dict(self.terms)

    def variables(self, x: State | None = None, p: State | None = None) -> Variables:
        """For running a program on numbers. By default, those at the start."""
        x = self.start.tolist() if x is None else x
        return Variables(x, self.values.tolist() if p is None else p, self.terms)
