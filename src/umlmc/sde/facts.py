"""What a problem of paths knows of its levels: from its scheme, and from what its paths meet."""

import math
from functools import cached_property

from umlmc.problems import Coupling, Known
from umlmc.sde.analysis.state.payoffs import HEAVY_POLE
from umlmc.sde.model import payoffs
from umlmc.sde.programs import ANTITHETIC, PAIRED, Roughness
from umlmc.sde.runtime.run import Run
from umlmc.sde.schemes.scheme import Scheme

# The most that β can be for a discontinuous payoff that is integrated over, or branched before.
# Branching keeps Milstein's rate if the noise acts on the payoff's own component, as in a scalar
# SDE (Giles and Haji-Ali).
_SMOOTHED_RATE, _BRANCHED_RATE = 1.5, 2.0
_DRIFTING_APART = (
    "Nearby paths may drift apart, as in a chaotic system or over a long horizon; if finer steps "
    "would hold them together, pass a larger first_level."
)


class Facts:
    """`scheme` is the run's own, or the one of higher order that it offers."""

    def __init__(self, run: Run, scheme: Scheme) -> None:
        self._run, self._scheme, self._model = run, scheme, run.report.model
        self.is_exact = scheme.convergence.is_exact

    @property
    def _roughness(self) -> Roughness:
        return self._run.roughness

    @property
    def is_smooth(self) -> bool:
        """Whether a path's payoff has second derivatives."""
        return self._roughness == Roughness.SMOOTH and self._run.regularity.rate == math.inf

    @property
    def pays_discontinuously(self) -> bool:
        return self._roughness > Roughness.KINK

    @property
    def _is_draw_discontinuous(self) -> bool:
        if self._model.is_differenced:
            return self._roughness != Roughness.SMOOTH
        return self._roughness >= Roughness.DISCONTINUOUS

    @cached_property
    def branches(self) -> bool:
        """Whether paths split near the end, to smooth the payoff."""
        is_last = self._roughness != Roughness.EARLY
        return self._is_draw_discontinuous and is_last and not self.is_exact

    @property
    def min_level(self) -> int:
        return max(self._run.course.timing.min_level, self._run.regularity.min_level)

    @property
    def coupling(self) -> Coupling:
        reading = self._scheme.programs.reading
        if reading == PAIRED or self.branches:
            return Coupling.NEIGHBOURS
        return Coupling.ANY if reading == ANTITHETIC else Coupling.TELESCOPING

    def _rate(self) -> tuple[float, bool]:
        """The most that β can be, and whether it is known to be that."""
        own, met = self._scheme.convergence, self._run.regularity
        rate, is_sure = min(own.rate, met.rate), own.is_proven and met.is_sure
        if self.branches:  # it needs paths that agree, and not only an antithetic one that cancels
            most = _BRANCHED_RATE if len(self._scheme.programs.variables) == 1 else _SMOOTHED_RATE
            return min(rate, most), is_sure and own.rate >= 2
        if self._roughness == Roughness.SMOOTHED:
            return min(rate, _SMOOTHED_RATE), is_sure
        if met.is_early_met and not self.is_exact:
            early = min(rate, own.early_rate, met.order)
            return early, early <= 1 or (is_sure and met.is_order_sure)
        return rate, is_sure

    def _cautions(self) -> tuple[str, ...]:
        run = self._run
        found = list(self._scheme.convergence.cautions)
        found += () if self._scheme.heston else run.jumps.cautions
        found += [*run.course.timing.cautions, *[HEAVY_POLE] * run.regularity.has_heavy_pole]
        return tuple(dict.fromkeys(found))

    def _places(self) -> tuple[float, ...]:
        model = self._model
        shape, labels = payoffs.outputs(model.payoff, model.boundaries, model.dates, model.terms)
        if getattr(model.payoff, "name", "") == payoffs.EXIT_CDF and len(shape) == 2:
            return tuple(model.dates.repeat(2).tolist())
        return tuple(each for each in labels if not isinstance(each, str))

    def known(self) -> Known:
        (rate, is_sure), met, scheme = self._rate(), self._run.regularity, self._scheme
        course = self._run.course
        is_plain = not (course.events or scheme.programs.reading == PAIRED or met.rare_events)
        return Known(
            min_level=self.min_level,
            max_level=0 if self.is_exact else None,
            variance_rate=rate if is_sure or rate <= 1 else None,
            best_rate=rate,
            rate_from=max(met.rate_from, scheme.convergence.from_level),
            cost_rate=1.0,
            precision=scheme.precision,
            jumps=self._is_draw_discontinuous or course.agenda.is_discrete,
            flips=met.is_early_met and not (self.is_exact or scheme.likelihoods),
            smooth=is_plain and self.is_smooth and met.is_sure,
            rare_events=met.rare_events,
            places=self._places(),
            cautions=self._cautions(),
        )

    def why_slow(self) -> str:
        own, met = self._scheme.convergence.slow_because, self._run.regularity
        if self._roughness == Roughness.EARLY and not own:
            where = "beside these boundaries" if self._run.report.boundaries else "for this SDE"
            cause = met.disorder or f"no scheme {where} has a strong order above 1"
            return f"The payoff is discontinuous on a date before the last, and {cause}."
        return own or met.slow_because or _DRIFTING_APART

    def why_rough(self, name: str) -> str:
        """Why the payoff of a path does not move continuously with an argument, if it does not."""
        met = self._run.regularity
        if self._run.report.boundaries or self._scheme.heston:
            return "it is monitored between its steps, and a bridge's derivative has β ≤ 1"
        if met.discontinuity:
            return met.discontinuity
        if self.pays_discontinuously and not met.is_ramp:
            return "the payoff is discontinuous, as a digital or a barrier is"
        return self._run.report.no_derivative.get(name, "")
