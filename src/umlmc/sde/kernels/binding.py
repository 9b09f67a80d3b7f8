"""All of a scheme's loops, with its numbers, as the driver takes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.signatures import ADVANCE, EVALUATE, call_advance, call_evaluate
from umlmc.numerics.jit import Floats, Ints, inlined
from umlmc.numerics.pointers import address
from umlmc.sde.kernels import loops
from umlmc.sde.kernels.loops import Layout, Loop
from umlmc.sde.model.model import Model
from umlmc.sde.programs import PAIRED, Transition
from umlmc.sde.schemes.scheme import Kernel, Scheme

_SIMPLE_STEP = 30  # a program's `work`


class Routine(NamedTuple):
    """A kernel, and where its parameters lie in `Kernels.numbers`. The address of none is 0."""

    address: int = 0
    first: int = 0
    last: int = 0


class Kernels(NamedTuple):
    """The `Programs`, as other kernels call them."""

    step: Routine
    last_step: Routine
    coarse_step: Routine  # these two are for a PAIRED path
    coarse_last_step: Routine
    settle: Routine
    at_date: Routine
    reshape: Routine
    pay: Routine
    values: int  # see `Reshaping`
    dates: int
    numbers: Floats
    start: Floats  # of each variable
    kept: Ints  # the rows that are stored on each date


@inlined
def advance(
    routine: Routine, numbers: Floats, x: Floats, dw: Floats, t: float, h: float, swap: int
) -> None:
    call_advance(routine.address, (x, dw, t, h, swap, numbers[routine.first : routine.last]))


@inlined
def evaluate(routine: Routine, numbers: Floats, x: Floats, out: Floats) -> None:
    call_evaluate(routine.address, (x, 0.0, numbers[routine.first : routine.last], out))


@dataclass(frozen=True, eq=False)
class Compiled:
    scheme: Scheme
    numbers: Mapping[str, float]
    routines: tuple[Loop | Kernel | None, ...]  # in the order of `Kernels`
    jumps: tuple[tuple[Loop | None, Loop], ...]  # the rate and the effect of each kind

    @property
    def weight(self) -> float:
        """The work of a step, in simple scalar steps."""
        if self.scheme.weight is not None:
            return self.scheme.weight
        step, reshaping = self.routines[0], self.scheme.reshaping
        assert isinstance(step, Loop)
        own = max(step.compiled.program.work / _SIMPLE_STEP, 1)
        return own + (reshaping.weight if reshaping else 0)

    @property
    def is_noisy(self) -> bool:
        """Whether a step reads any increment."""
        if not isinstance(step := self.routines[0], Loop):
            return True
        return any(
            n.operation == "input" and n.label[0] == "w" for n in step.compiled.program.nodes
        )

    def row(self, variable: str) -> int:
        return self.scheme.programs.variables.index(variable)

    def _bound(self, numbers: Mapping[str, float]) -> Kernels:
        programs, reshaping = self.scheme.programs, self.scheme.reshaping
        routines, blocks, end = [], [np.empty(0)], 0
        for index, each in enumerate(self.routines):
            if each is None:
                routines.append(Routine())
                continue
            kernel: Any = each.function if isinstance(each, Kernel) else each.compiled.kernel
            blocks.append(
                each.parameters() if isinstance(each, Kernel) else each.parameters(numbers)
            )
            signature = EVALUATE if Kernels._fields[index] == "pay" else ADVANCE
            routines.append(Routine(address(kernel, signature), end, end + len(blocks[-1])))
            end += len(blocks[-1])
        starts = {**programs.start, **numbers}
        rest = (
            reshaping.values if reshaping else 0,
            programs.dates,
            np.concatenate(blocks),
            np.array([starts[name] for name in programs.variables], dtype=float),
            np.array([self.row(name) for name in programs.kept], dtype=np.int64),
        )
        return Kernels._make([*routines, *rest])

    @cached_property
    def kernels(self) -> list[Kernels]:
        """The problem's; and then any whose payoff is to be subtracted, on the same noise."""
        less = [{**self.numbers, **self.scheme.less}] if self.scheme.less else []
        return [self._bound(numbers) for numbers in (self.numbers, *less)]


def compiled(scheme: Scheme, model: Model) -> Compiled:
    programs, layout = scheme.programs, Layout.of(scheme.programs)

    def loop(transition: Transition | None, parts: int) -> Loop | None:
        if transition is None or (parts == 2 and programs.reading != PAIRED):
            return None
        return loops.of_transition(transition, layout, programs.factors, parts)

    routines = (
        scheme.kernel or loop(programs.step, 1),
        loop(programs.last_step, 1),
        loop(programs.step, 2),
        loop(programs.last_step, 2),
        loop(programs.settle, 0),
        loop(programs.at_date, 0),
        scheme.reshaping and scheme.reshaping.kernel,
        programs.pay and loops.of_payment(programs.pay, layout, programs.dates, len(programs.kept)),
    )
    jumps = tuple(
        (rate and loops.of_rate(rate, layout), loops.of_effect(effect, layout))
        for rate, effect in programs.jumps
    )
    return Compiled(scheme, {**model.numbers, **scheme.numbers}, routines, jumps)
