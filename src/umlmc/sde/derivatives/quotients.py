"""The fallback: central differences on common noise, of a width that the solver chooses.

They need only that the mean has a derivative, whatever single paths do. Their bias is of second
order in the width, and `solvers.quotients` measures it.
"""

from dataclasses import replace

import numpy as np

from umlmc.numerics.jit import Floats, Ints
from umlmc.problems import Coupling, Known, Problem
from umlmc.problems.interface import Quotient
from umlmc.sde.derivatives import nearby
from umlmc.sde.derivatives.nearby import Neighbourhood, Stencil, added
from umlmc.sde.derivatives.reach import Scout, is_on_a_discontinuity
from umlmc.sde.derivatives.request import Answer, Direction, Request, refusal
from umlmc.sde.derivatives.sums import Sums
from umlmc.sde.problem import PathProblem

_FORWARD = {0: -1.0, 1: 1.0}, {0: 1.0, 1: -2.0, 2: 1.0}  # of first order
# Of a width, for a first and a second derivative. No period of the mean divides both widths.
_NARROW = 0.146, 0.382
_PROBED_LEVELS = 20  # beyond those that follow the problem
_UNCHOSEN = (
    "These derivatives are difference quotients whose width has not been chosen, and their bias is "
    "not in the interval. `estimate` chooses the width, and reports the bias."
)


def _beyond_barrier(problem: PathProblem) -> float:
    """−1 if an option starts beyond a barrier that it monitors, 0 if on it, and otherwise +1."""
    model = problem.model
    if not (model.barrier and model.style and model.style.barrier):
        return 1.0
    return float(np.sign(model.style.barrier.side * (model.start[0] - model.terms["barrier"])))


def _check_start(request: Request) -> None:
    """A central difference would give the mean of the derivatives from the two sides."""
    problem = request.problem
    if not _beyond_barrier(problem) and (names := request.names & {"x0", "barrier"}):
        raise refusal(min(names), "the start is on the barrier, where the price has a kink")
    twice = (term[0] for term in request.terms if term[1:] == term[:1])
    if any(is_on_a_discontinuity(problem, direction) for direction in twice):
        where = problem.run.regularity.discontinuity
        raise refusal("x0 and then x0", f"the start is on a discontinuity ({where})")


def _is_slow(known: Known) -> bool:
    return known.max_level is None and (known.best_rate <= 1 or known.safe_level is None)


def _settle(centre: PathProblem, side: PathProblem) -> bool:
    """A side must be on the same side of a barrier, and converge as well as the centre does."""
    if _beyond_barrier(side) != _beyond_barrier(centre):
        return False
    return _is_slow(centre.known) or not _is_slow(side.known)


def _centre(problem: PathProblem) -> PathProblem:
    """A model that keeps the paper's scheme for its own mean may be drawn exactly for this."""
    other = problem.altered(is_differenced=True) if problem.model.is_built_in else problem
    return other if other.facts.is_exact else problem


class _Chosen(Answer, Sums):
    def __init__(
        self, request: Request, around: Neighbourhood, stencils: list[Stencil], bias: Floats | float
    ) -> None:
        Sums.__init__(self, around, stencils)
        self.answer(request)
        self.bias = bias

    @property
    def remarks(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*super().remarks, "BIASED: difference quotients")


class Quotients(Answer, Sums, Quotient):
    """As a problem itself, it has the widest quotients that suit."""

    def __init__(self, request: Request, scout: Scout | None = None) -> None:
        _check_start(request)
        self._scout = scout = scout or Scout(Neighbourhood(_centre(request.problem), _settle))
        self._around, self._terms = scout.around, request.terms
        self._reaches = {each: scout.reach(each) for axis in request.axes for each in axis}
        self.widths = np.array([abs(self._widest(term)[0]) for term in self._terms])
        stencils = [self._stencil(k, width) for k, width in enumerate(self.widths.tolist())]
        Sums.__init__(self, self._around, stencils)
        self.answer(request)

    def gradient(self, *names: str) -> Problem:
        return Quotients(self.request.then(names), self._scout)

    def _widest(self, term: tuple[Direction, ...]) -> list[float]:
        """For each direction. A probe goes four times as far as the quotient does."""
        order, reaches = len(term) + 1 - len(set(term)), [self._reaches[each] for each in term]
        return [far / (4 if is_central else 4 * (order + 1)) for far, is_central in reaches]

    def _stencil(self, index: int, width: float) -> Stencil:
        term, share = self._terms[index], width / float(self.widths[index])
        widths = [share * each for each in self._widest(term)]
        return nearby.difference(term, widths, (self._reaches[each].is_central for each in term))

    def _kink(self, index: int, width: float) -> Stencil:
        """Half of what the derivative from above exceeds that from below by, at a width of 0."""
        term = self._terms[index]
        if len(set(term)) > 1 or not self._reaches[term[0]].is_central:
            return {}
        order, near = len(term), 2 * width / float(self.widths[index]) * self._widest(term)[0]
        shares = {1: 1.0, -1: -1.0, 2: -0.5, -2: 0.5}
        return added(
            *(
                (share, nearby.along(term[0], _FORWARD[order - 1], k * near / order, order))
                for k, share in shares.items()
            )
        )

    def at(self, widths: Floats, bias: Floats | float = 0.0) -> Problem:
        stencils = [self._stencil(k, width) for k, width in enumerate(widths.tolist())]
        chosen = _Chosen(self.request, self._around, stencils, bias)
        # A quotient feels a rare feature only on those paths that its width carries across it.
        known, share = chosen.known, float((widths / self.widths).min()) / 4
        events = tuple(each._replace(chance=share * each.chance) for each in known.rare_events)
        chosen.known = replace(known, rare_events=events)
        return chosen

    def _measures(self, index: int, width: float) -> list[Stencil]:
        term = self._terms[index]
        share = _NARROW[len(term) - 1]
        narrow, one, two, four = (self._stencil(index, k * width) for k in (share, 1, 2, 4))
        # Where a coefficient is discontinuous in x, so is the mean's second derivative, and the
        # bias of a quotient across that is of first order.
        crossing = (each.name == "x0" and self._reaches[each].is_central for each in term)
        is_rough = self._centre.run.regularity.discontinuity and any(crossing)
        part, rest = 1 / 2 if is_rough else 1 / 12, 1 / (1 - share)
        wider, narrower = added((part, four), (-part, two)), added((rest, one), (-rest, narrow))
        return [one, wider, narrower, self._kink(index, width)]

    def probe(self, widths: Floats, which: Ints, scales: Floats) -> Problem:
        stencils = [each for k in which.tolist() for each in self._measures(k, float(widths[k]))]
        probe = Sums(self._around, stencils, scales)
        # A look is too brief to repay a coupled sum, or to wait for the levels to decay.
        probe.coupling, known = min(probe.coupling, Coupling.NEIGHBOURS), probe.known
        if known.max_level is None:
            first = max(known.min_level, known.rate_from, known.safe_level or 0)
            probe.known = replace(known, max_level=first + _PROBED_LEVELS)
        return probe

    def refusal(self, index: int, width: float) -> ValueError:
        term = self._terms[index]
        return refusal(
            " and then ".join(each.name for each in reversed(term)),
            f"its quotients do not settle as their width falls to {width:.2g}. The mean has a "
            f"discontinuity, a kink or an infinite slope at {term[0].name} = {term[0].value:.6g}, "
            "as it does if the start is on a discontinuity",
        )

    def find_known(self) -> Known:
        known = super().find_known()
        return replace(known, cautions=(*known.cautions, _UNCHOSEN))
