"""Choose how to estimate: the first level, the points, the estimator and the tail."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from umlmc.method import tuning
from umlmc.planner.adaptation import Adaptation
from umlmc.planner.axes import find_axes
from umlmc.planner.forecast import Forecast, Forecaster, Goal, Method, Tail, tail_of
from umlmc.planner.overrides import Choices
from umlmc.planner.pilot import Pilot
from umlmc.planner.proportion import (
    MOST_EFFORT,
    SHARE,
    SMALL_RUN,
    glance_at_sobol,
    is_a_leap,
    learn,
)
from umlmc.planner.rare import find_tilt
from umlmc.planner.sharper import first_pilot, offered, sharper_pilot
from umlmc.planner.verdict import Rates, SlowDecayError, cost_rate
from umlmc.problems import Problem
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import Survey

_BATCHES = {False: 64, True: 16}  # at least. Sobol points gain from long ones, so they get fewer
_SOBOL_HANDICAP = 1.2  # their forecast is less certain, and they have fewer batches
_LARGE_RUN = 2**23  # an effort that can repay a search for axes, and for the first level
_PILOT_SHARE = 1 / 5  # of a budget
_NO_GAIN = 1000  # the effort of a run in which Sobol points have not begun to gain
_LEAST_ROUND = 16  # times the cost of nearly empty batches, for a run to be cut into rounds


def _refuse_known_slow_decay(problem: Problem) -> None:
    known = problem.known
    if known.variance_rate is not None and known.max_level is None:
        gamma = cost_rate(problem, list(pairwise(range(known.min_level, known.min_level + 5))))
        if known.variance_rate <= gamma:
            raise SlowDecayError(Rates(known.variance_rate, 0.0, gamma).refusal(problem))


class Planner:
    """Runs the pilot, and once it has a variance to reach or a cost to spend, picks a `method`."""

    method: Method

    def __init__(
        self, runner: Runner, choices: Choices, cost: float | None, relative: bool = False
    ) -> None:
        """If the tolerance is `relative`, each output matters, however small it is."""
        self._runner, self.choices, self._cost = runner, choices, cost
        self._variance: float | None = None
        self._made: tuple[object, dict[tuple[Method, float], Forecaster], dict[Method, Forecast]]
        self._made = None, {}, {}
        if choices.tail_exponent is None:
            _refuse_known_slow_decay(runner.problem)
        allowance = math.inf if cost is None else _PILOT_SHARE * cost
        self.pilot, sharpened = first_pilot(runner, choices, allowance)
        tilt, least, self.cautions, events = find_tilt(runner, self.pilot, relative)
        self.adaptation = Adaptation(tilt, sharpened)
        if tilt is not None:
            runner.switch_to(runner.problem.tilted(tilt))
            self.pilot = Pilot(Survey(runner), choices.first_level, allowance, least)
            self.pilot.deepen(self.pilot.depth)
        self.survey.events = events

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

    def _refuse_slow_decay(self) -> None:
        if self.problem.known.max_level is not None:
            return
        rates = self.pilot.verdict()
        cramped = self.pilot.is_cramped
        # A pilot that had to stop short gives the benefit of the doubt, with a warning. So does one
        # whose levels have at least begun a decay that is known to quicken.
        doubtful = cramped and (self.pilot.knows_rate or rates.exceeds(0) or not rates.resolved)
        begun = self.pilot.knows_rate and rates.beta > rates.gamma / 2
        if self.choices.tail_exponent is None and not (rates.attainable or doubtful or begun):
            hint = " A larger budget would let the pilot look deeper." if cramped else ""
            raise SlowDecayError(rates.refusal(self.problem) + hint)
        if self._cost is not None and self.tail().exponent <= rates.gamma + 1e-9:
            raise ValueError("tail_exponent is at most γ, so no budget bounds the cost; use tol")

    def aim(self, variance: float | None = None) -> None:
        """`variance` is in the survey's units. It is needed unless there is a cost."""
        self._variance = variance
        if not self.pilot.is_promising():  # two schemes cannot be compared before they converge
            self.explore()
        self._try_sharper()
        self.explore()
        self.pilot.look_closer(self._rough_cost())
        self._refuse_slow_decay()
        self.method = self._choose()
        self.adaptation = self.adaptation._replace(in_teams=self.tail().in_teams)

    def _rough_cost(self, gain: float = 1.0) -> float:
        """Of the run, if Sobol points divide the first level's variance by `gain`."""
        if self._variance is None:
            return self._cost or 0.0
        return self.pilot.best_start(gain)[0] / self._variance

    def _rough_gain(self) -> float:
        """What Sobol points gain on a first level, beyond what they do on the differences.

        It grows with the number of points, and slowly if the payoff jumps.
        """
        if self.choices.points == "random":
            return 1.0
        gain = math.sqrt(max(self._rough_cost() / self.pilot.unit / _NO_GAIN, 1))
        return gain ** (1 / 3) if self.problem.known.jumps else gain

    def _try_sharper(self) -> None:
        """Unless the run is too small to repay a second pilot, or the user has set the levels."""
        if self.adaptation.sharpened or self.choices.fix_the_levels:
            return
        gain, pilot = self._rough_gain(), self.pilot
        if self._rough_cost(gain) < SMALL_RUN * pilot.unit:
            return
        if offered(self.problem, pilot.lowest) is None:
            return
        if self._may_take_sobol():
            sobol = Method("single", (0,), True, self.choices.scheme)
            gain = self._measured_gain(self._best(sobol, {pilot.best_start(gain)[1]}))
        self.pilot = sharper_pilot(self._runner, pilot, gain)
        self.adaptation = self.adaptation._replace(sharpened=self.pilot is not pilot)

    def _may_take_sobol(self) -> bool:
        choices, problem = self.choices, self.problem
        plain = choices.estimator in ("auto", "single") and choices.distribution is None
        takes_points = any(problem.dimension(pair) for pair in self.pilot.pairs())
        return plain and choices.points != "random" and (takes_points or choices.points == "sobol")

    def _measured_gain(self, sobol: Forecast) -> float:
        """By which this run's points divide the variance of its first level."""
        terms, points = self.forecaster(sobol.method).terms, sobol.design.distribution.head[0]
        assert terms.curves is not None
        each = float(points * terms.curves[0, int(math.log2(points))])
        return max(float(terms.variances[0]) / each, 1.0) if each else 1.0

    # Forecasts.

    def goal(self, method: Method) -> Goal:
        """The whole run."""
        left = None if self._cost is None else self._cost - self.survey.spent
        return Goal(self._variance, left, self.choices.batches or _BATCHES[method.sobol])

    def tail(self) -> Tail:
        """Batches run in teams if that fills vectors, and the paper's design was not asked for."""
        choices, problem = self.choices, self.problem
        is_free = (choices.estimator, choices.scheme) == ("auto", "stratified")
        is_endless = choices.tail_exponent is None and problem.known.max_level is None
        in_teams = is_free and is_endless and problem.pace.lanes > 0
        return tail_of(self.pilot, choices.tail_exponent, in_teams)

    def _forget_stale_forecasts(self) -> None:
        if self._made[0] != (self.survey.spent, self._variance):
            self._made = (self.survey.spent, self._variance), {}, {}

    def forecaster(self, method: Method, correction: float = 1.0) -> Forecaster:
        self._forget_stale_forecasts()
        made = self._made[1]
        if (method, correction) not in made:
            made[method, correction] = Forecaster(self.pilot, method, self.tail(), correction)
        return made[method, correction]

    def forecast(self, method: Method) -> Forecast:
        self._forget_stale_forecasts()
        made = self._made[2]
        if method not in made:
            made[method] = self.forecaster(method).meet(self.goal(method))
        return made[method]

    def _loss(self, forecast: Forecast) -> float:
        return forecast.cost if self._cost is None else forecast.variance * forecast.cost

    def _slowdown(self, sobol: Forecast) -> float:
        """The time of this run, over that of the same draws without Sobol points."""
        head, problem = sobol.design.distribution.head, self.problem
        pairs = pairwise(problem.within(sobol.design.levels(len(head))))
        each = sum(n * problem.dimension(pair) for n, pair in zip(head, pairs, strict=False))
        return 1 + problem.pace.coordinate * sobol.batches * each * self.pilot.unit / sobol.cost

    def _learn(self, forecast: Forecast) -> bool:
        return learn(self.pilot, forecast, self.forecaster(forecast.method).unseen)

    def can_learn_from_a_round(self, forecast: Forecast) -> bool:
        """Whether a first round of this run would tell much more than the pilot has."""
        if forecast.cost < max(2 * self.survey.spent, self.pilot.pace.padding * self.pilot.unit):
            return False
        if forecast.method.sobol:
            return self._variance is not None and is_a_leap(self.pilot, forecast)
        # Each round needs batches of its own, and they must not be nearly empty.
        smallest = Goal(None, 0.0, self.goal(forecast.method).batches)
        return forecast.cost > _LEAST_ROUND * self.forecaster(forecast.method).meet(smallest).cost

    # The choice.

    def _start(self, gain: float) -> int:
        """The best first level by the usual formula, and not the last one that was measured."""
        pilot = self.pilot
        while True:
            first = pilot.best_start(gain)[1]
            if pilot.fixed_start or first < pilot.first_levels[-1] or not pilot.can_deepen():
                return first
            pilot.deepen(pilot.depth + 1)
            self.explore()

    def _best(self, template: Method, firsts: set[int]) -> Forecast:
        """Among those of these first levels that the pilot still allows."""
        allowed = self.pilot.first_levels
        forecasts = []
        for first in sorted({min(max(first, allowed[0]), allowed[-1]) for first in firsts}):
            if template.sobol:
                glance_at_sobol(self.pilot, first)
            forecasts.append(replace(template, kept=(first,)))
        return min(map(self.forecast, forecasts), key=self._loss)

    def _best_random(self, template: Method) -> Forecast:
        while True:
            # A small budget may not stretch to the best first level.
            coarsest = set() if self._cost is None else {self.pilot.lowest}
            best = self._best(template, {self._start(1.0), *coarsest})
            if not self._learn(best):
                return best
            self.explore()

    def _best_sobol(self, template: Method) -> Forecast:
        first = self._start(self._rough_gain())
        best = self._best(template, {first})
        if large := best.cost > _LARGE_RUN * self.pilot.unit:
            self._turn(first, best.cost * SHARE / 2)
        if large or self._cost is not None:
            # The points may gain far less than was assumed.
            coarser = self.pilot.best_start(self._measured_gain(best))[1]
            best = self._best(template, {min(coarser, first - 1), first - 1, first, first + 1})
        while self._learn(best):
            self.explore()
            # More draws may have shown that a coarse level is wilder or tamer than it seemed.
            first, gain = best.design.kept[0], min(self._rough_gain(), self._measured_gain(best))
            best = self._best(template, {first, self._start(gain)})
        return best

    def _turn(self, first: int, most: float) -> None:
        """Take better axes, if they can be found for a cost of `most`."""
        is_plain = self.adaptation.tilt is None
        axes = find_axes(self._runner, self.pilot, first, most) if is_plain else None
        if axes is not None:
            self.adaptation = self.adaptation._replace(axes=axes)
            self._runner.switch_to(self.problem.turned(axes))
            self.survey.forget_sobol()

    def _coupled(self, single: Forecast) -> Method:
        """Measure var(Y − Y_ℓ) along whole paths, and pick the subsequence of levels."""
        pilot, problem = self.pilot, self.problem
        skipping = problem.telescopes and self.choices.distribution is None
        lowest = max(pilot.lowest, single.design.kept[0] - 2 * skipping)
        levels = (-1, *range(lowest, pilot.depth + 1))
        spare = min(single.cost * SHARE / 2, pilot.allowance / 4, MOST_EFFORT * pilot.unit)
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
        choices, pilot = self.choices, self.pilot
        estimator = "independent-sum" if choices.estimator == "independent-sum" else "single"
        template = Method(estimator, (0,), False, choices.scheme, choices.distribution)
        # More of a pilot is not worth its cost if the run itself is that small.
        sizeable = self._rough_cost() > min(2 * self.survey.spent, SMALL_RUN * pilot.unit)
        sobol, loss = None, math.inf
        if (sizeable or choices.points == "sobol") and self._may_take_sobol():
            sobol = self._best_sobol(replace(template, sobol=True))
            loss = _SOBOL_HANDICAP * self._slowdown(sobol) * self._loss(sobol)
            least = self._rough_cost() if self._cost is None else pilot.best_start()[0]
            if choices.points == "sobol" or loss < least:
                return sobol.method
        best = self._best_random(template)
        if sobol and sobol.method.kept[0] in pilot.first_levels and loss < self._loss(best):
            return sobol.method
        couples = choices.estimator == "coupled-sum" and pilot.depth > best.design.kept[0]
        method = self._coupled(best) if couples else best.method
        return replace(method, sobol=choices.points == "sobol")
