"""Choose how to estimate: the first level, the points, the estimator and the tail."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from umlmc.method import tuning
from umlmc.planner.adaptation import Adaptation
from umlmc.planner.axes import find_axes
from umlmc.planner.forecast import Forecast, Forecaster, Goal, Method, Tail
from umlmc.planner.overrides import Choices
from umlmc.planner.pilot import Pilot
from umlmc.planner.rare import find_tilt
from umlmc.planner.sharper import sharper_pilot
from umlmc.planner.verdict import SlowDecayError
from umlmc.problems import Levels, Problem
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import SCRAMBLINGS, Survey

_PILOT_SHARE = 1 / 32  # of the draws that the run will make, at each level
_MOST_EFFORT = 2**22  # on such a share, see `problems.pace`
_USUAL_PILOT = 2**20  # effort. One that struggled for its verdict says nothing of the next
_SMALL_RUN = 2**19  # effort. It takes no longer than the bookkeeping of a pilot
_MODEST_RUN = 2**26  # effort with pseudo-random points. It cannot repay a wide search
_DRAWS_BEYOND = 2**13  # that a run may make of a level that the pilot has not measured
_COUPLED_HANDICAP = 1.2  # the coupled sum's forecast is the less certain


class Planner:
    """Runs the pilot, and once it has a variance to reach or a cost to spend, picks a `method`."""

    method: Method

    def __init__(self, runner: Runner, choices: Choices, cost: float | None) -> None:
        self._runner, self.choices, self._cost = runner, choices, cost
        self._variance: float | None = None
        self._forecasters: tuple[float, dict[tuple[Method, float], Forecaster]] = (0.0, {})
        allowance = math.inf if cost is None else cost / 5
        self.pilot = Pilot(Survey(runner), choices.first_level, allowance)
        tilt, least, self.cautions = find_tilt(runner, self.pilot)
        self.adaptation = Adaptation(tilt)
        if tilt is not None:
            runner.switch_to(runner.problem.tilted(tilt))
            self.pilot = Pilot(Survey(runner), choices.first_level, allowance, least)
        self.pilot.deepen(self.pilot.depth)

    @property
    def survey(self) -> Survey:
        return self.pilot.survey

    @property
    def problem(self) -> Problem:
        return self.pilot.problem

    def explore(self) -> None:
        """Reach a verdict on the levels, and refuse if it is bad."""
        self.pilot.explore()
        self._refuse_slow_decay()

    def aim(self, variance: float | None = None) -> None:
        """`variance` is in the survey's units. It is needed unless there is a cost."""
        self._variance = variance
        self.pilot.expect(self._rough_cost())
        if not self.pilot.is_promising():  # two schemes cannot be compared before they converge
            self.explore()
        self._try_sharper()
        self.explore()
        self.method = self._choose()

    def _rough_cost(self) -> float:
        """Of the run, with pseudo-random points."""
        if self._variance is None:
            return self._cost or 0.0
        return min(map(self.pilot.work, self.pilot.first_levels)) / self._variance

    def _try_sharper(self) -> None:
        """Unless the run is too small to repay a second pilot, or the user has set the levels."""
        cost, pilot = self._rough_cost(), self.pilot
        if self.choices.fix_the_levels or cost < _SMALL_RUN * pilot.unit:
            return
        self.pilot = sharper_pilot(self._runner, pilot, cost, self.choices.points != "random")
        self.adaptation = self.adaptation._replace(sharpened=self.pilot is not pilot)

    def _turn(self, random: Forecast) -> None:
        if self.adaptation.tilt is None:
            axes = find_axes(self._runner, self.pilot, random.design.kept[0], random.cost / 32)
            self.adaptation = self.adaptation._replace(axes=axes)
            if axes is not None:
                self._runner.switch_to(self.problem.turned(axes))

    def goal(self, method: Method) -> Goal:
        """The whole run. Sobol points gain from long batches, so they get fewer."""
        batches = self.choices.batches or (32 if method.sobol else 64)
        left = None if self._cost is None else self._cost - self.survey.spent
        return Goal(self._variance, left, batches)

    def tail(self) -> Tail:
        """An exponent strictly between γ and β, and nearer γ when β is only an estimate."""
        rates, proven = self.pilot.rates(), self.problem.known.variance_rate
        gamma = max(rates.gamma, 0.0)
        beta = proven or min(rates.beta, self.problem.known.best_rate, 2 * gamma + 2)
        exponent = self.choices.tail_exponent
        if exponent is None and self.problem.known.max_level is not None and beta < gamma + 0.2:
            exponent = max((beta + gamma) / 2, 0.05)  # with a last level, nothing can diverge
        elif exponent is None:
            # Once the run has begun, doubts about β are reported, and the tail stays heavy.
            gap = max(beta - gamma, 0.2)
            exponent = gamma + min(gap * (0.5 if proven else 0.4), 1)
        return Tail(exponent, max(beta, 0.1), gamma)

    def forecaster(self, method: Method, correction: float = 1.0) -> Forecaster:
        """It is kept until more has been drawn."""
        if self._forecasters[0] != self.survey.spent:
            self._forecasters = self.survey.spent, {}
        known = self._forecasters[1]
        if (method, correction) not in known:
            known[method, correction] = Forecaster(self.pilot, method, self.tail(), correction)
        return known[method, correction]

    def forecast(self, method: Method) -> Forecast:
        return self.forecaster(method).meet(self.goal(method))

    def _loss(self, forecast: Forecast) -> float:
        return forecast.cost if self._cost is None else forecast.variance * forecast.cost

    def _refuse_slow_decay(self) -> None:
        if self.problem.known.max_level is not None:
            return
        rates, proven = self.pilot.rates(), self.problem.known.variance_rate
        if proven is not None:
            rates = rates._replace(beta=proven, beta_error=0.0, resolved=True)
        cramped = not self.pilot.affordable(self.survey.spent)
        # A pilot that had to stop short gives the benefit of the doubt, with a warning.
        doubtful = cramped and (rates.exceeds(0) or not rates.resolved)
        if self.choices.tail_exponent is None and not (rates.attainable or doubtful):
            hint = " A larger budget would let the pilot look deeper." if cramped else ""
            raise SlowDecayError(rates.refusal(self.problem) + hint)
        if self._cost is not None and self.tail().exponent <= rates.gamma + 1e-9:
            raise ValueError("tail_exponent is at most γ, so no budget bounds the cost; use tol")

    def _ranked(self, template: Method, firsts: list[int]) -> list[Forecast]:
        methods = (replace(template, kept=(first,)) for first in firsts)
        return sorted(map(self.forecast, methods), key=self._loss)

    def _wanted(self, forecasts: list[Forecast]) -> dict[Levels, int]:
        """A small share of the draws that any of these would make."""
        wanted: dict[Levels, int] = {}
        for forecast in forecasts:
            design = forecast.design
            size = self.pilot.depth - design.kept[0] + 1
            for pair, count in zip(
                pairwise(design.levels(size)), design.mean_counts(size), strict=True
            ):
                most = _MOST_EFFORT * self.pilot.unit / self.problem.cost(pair)
                draws = int(min(count * forecast.batches * _PILOT_SHARE, most))
                wanted[pair] = max(wanted.get(pair, 0), draws)
        return wanted

    def _likeliest(self) -> list[int]:
        """The best first level by the usual formula; and the coarsest, for a small budget."""
        best = min(self.pilot.first_levels, key=self.pilot.work)
        return sorted({best, best if self._cost is None else self.pilot.lowest})

    def _best_random(self, template: Method) -> Forecast:
        """Try each first level, going deeper while the best would run far beyond the pilot."""
        pilot = self.pilot
        while True:
            self._refuse_slow_decay()
            best = self._ranked(template, self._likeliest())[0]
            beyond = best.design.mean_counts(pilot.depth - best.design.kept[0] + 2)[-1]
            at_edge = not pilot.fixed_start and best.design.kept[0] == pilot.first_levels[-1]
            if not (at_edge or beyond * best.batches > _DRAWS_BEYOND) or not pilot.can_deepen():
                return best
            pilot.deepen(pilot.depth + 1)
            pilot.explore()

    def _measure_sobol(self, draws: dict[Levels, int]) -> None:
        points = {
            pair: 1 << max(size // SCRAMBLINGS, 8).bit_length() - 1 for pair, size in draws.items()
        }
        for pair in list(points):
            telling = self.survey.is_telling(pair, points[pair])
            if points[pair] < 2 * self.survey.sobol_points(pair) or not telling:
                del points[pair]
        cost = sum(SCRAMBLINGS * size * self.problem.cost(pair) for pair, size in points.items())
        while not self.pilot.affordable(cost) and min(points.values(), default=0) > 2:
            points, cost = {pair: size // 2 for pair, size in points.items()}, cost / 2
        if self.pilot.affordable(cost):
            self.survey.measure_sobol(points)

    def _best_sobol(self, template: Method, random: Forecast) -> Forecast:
        """Measure short sequences for each first level, and then longer ones for the best few."""
        pilot, unit, firsts = self.pilot, self.pilot.unit, list(self.pilot.first_levels)
        if self._cost is None and random.cost < _MODEST_RUN * unit:
            firsts = firsts[firsts.index(random.design.kept[0]) :][:3]
        pairs = [*((-1, first) for first in firsts), *pilot.terms(firsts[0])[1:]]
        effort = min(unit * self.problem.pace.sobol_effort, pilot.allowance / 64)
        self._measure_sobol({pair: int(effort / self.problem.cost(pair)) for pair in pairs})
        ranked = self._ranked(template, firsts)
        for contenders in (3, 2):
            if self._cost is None and ranked[0].cost < _SMALL_RUN * unit:
                break
            wanted = self._wanted(ranked[:contenders])
            # Short sequences understate the gain, so the first forecasts ask for too much.
            self._measure_sobol({p: n // (8 if contenders == 3 else 1) for p, n in wanted.items()})
            ranked = self._ranked(template, [f.design.kept[0] for f in ranked[:contenders]])
        return ranked[0]

    def _coupled(self, single: Forecast) -> Method:
        """Measure var(Y − Y_ℓ) along whole paths, and pick the subsequence of levels."""
        pilot, problem = self.pilot, self.problem
        skipping = problem.telescopes and self.choices.distribution is None
        lowest = max(pilot.lowest, single.design.kept[0] - 2 * skipping)
        levels = (-1, *range(lowest, pilot.depth + 1))
        spare = min(single.cost * _PILOT_SHARE, pilot.allowance / 4, _MOST_EFFORT * pilot.unit)
        least = problem.pace.coupled_draws if pilot.allowance == math.inf else 32
        remainders = self.survey.remainders(levels, max(int(spare / problem.cost(levels)), least))
        increments = -np.diff(remainders)  # the last level stands in for Y
        kept = list(range(len(increments)))
        if skipping:
            costs = np.array([problem.cost((-1, level)) for level in levels[1:-1]])
            skipped = int(pilot.fixed_start)  # a first level that the user chose stays
            if increments[skipped:].sum() > 0:
                rest = tuning.best_subsequence(increments[skipped:], costs[skipped:])
                kept = [0] * skipped + [index + skipped for index in rest]
        merged = np.diff(np.cumsum(increments)[kept], prepend=0)
        return replace(
            single.method,
            estimator="coupled-sum",
            kept=(*(lowest + index for index in kept), pilot.depth),
            increments=tuple(merged),
        )

    def _choose(self) -> Method:
        choices, problem = self.choices, self.problem
        estimator = "independent-sum" if choices.estimator == "independent-sum" else "single"
        template = Method(estimator, (0,), False, choices.scheme, choices.distribution)
        best = self._best_random(template)
        if self.pilot.look_closer(best.cost):
            best = self._best_random(template)
        # Another pilot is not worth its cost if the run itself is that small.
        sizeable = best.cost > 2 * min(self.survey.spent, _USUAL_PILOT * self.pilot.unit)
        plain = choices.estimator in ("auto", "single") and choices.distribution is None
        if plain and choices.points != "random":
            takes_points = any(problem.dimension(pair) for pair in self.pilot.pairs())
            if choices.points == "sobol" or (sizeable and takes_points):
                self._turn(best)
                sobol = self._best_sobol(replace(template, sobol=True), best)
                handicap = problem.pace.sobol_slowdown
                if choices.points == "sobol" or handicap * self._loss(sobol) < self._loss(best):
                    return sobol.method
        if sizeable or self._cost is not None:
            self.pilot.measure(self._wanted([best]))
            best = self._best_random(template)
        method = best.method
        if choices.estimator == "coupled-sum" and self.pilot.depth > best.design.kept[0]:
            method = self._coupled(best)
        elif (
            choices.estimator == "auto"
            and plain
            and sizeable
            and problem.telescopes
            and self.pilot.depth > best.design.kept[0] + 1
        ):
            coupled = self.forecast(self._coupled(best))
            if _COUPLED_HANDICAP * self._loss(coupled) < self._loss(best):
                method = coupled.method
        return replace(method, sobol=choices.points == "sobol")
