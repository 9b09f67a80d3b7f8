"""What the draws so far cannot rule out.

n draws are likely to miss an event whose chance is below 1/n. If it moves a draw by r, it adds up
to r²/n to the variance. That is negligible beside a variance that many draws make up. It is all
that is known if the draws agree, or if the problem holds an event that they have not met.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.problems import Levels
from umlmc.problems.interface import IMPORTANCE_SAMPLING
from umlmc.problems.known import RareEvent
from umlmc.sampling.survey import HITS, SCRAMBLINGS, Survey, rounding_error

_FADING = 1 / 4  # of r² from a level to the next: a step that straddles a kink errs in order h
_MEETINGS = 3  # that are expected with an event, for 95% of samples to have had one
_HUGE = 8  # deviations. The draws' own scatter allows for a smaller event
_COMMON = 1e-3  # a chance that the usual rules serve, once draws have shown it
# No run is planned to meet an event that is rarer than this, or larger than so many deviations.
_RAREST, _LARGEST = 1e-8, 3e6
_ENOUGH_FOR_A_MEAN = 16  # draws of a level from which deeper ones are extrapolated


def _witnesses(survey: Survey, pair: Levels, sobol: bool) -> int:
    """The draws behind a term's variance. What Sobol points gain is known only from themselves."""
    points = survey.sobol_points(pair) if sobol else 0
    if points and survey.is_telling(pair, points):
        return SCRAMBLINGS * points
    return survey.moments[pair].size


def shown_chances(survey: Survey, terms: Sequence[Levels], event: RareEvent) -> Floats:
    """For each output, how often the draws of any term have been as large as this event; or 0.

    Such draws make up the fourth moment, beyond a normal's. It is 1 if the event is not huge.
    """
    _, variances, kurtoses = survey.table(terms)
    draws = np.array([[survey.moments[pair].size] for pair in terms])
    with np.errstate(all="ignore"):
        shares = variances / np.square(event.size)
        chances = np.nan_to_num(np.maximum(kurtoses - 3, 0) * shares * shares)
    chances = np.where(chances > 0.5 / np.maximum(draws, 1), chances, 0.0).max(axis=0)
    return np.where((shares < _HUGE**-2).all(axis=0), chances, 1.0)


def is_out_of_reach(event: RareEvent, variance: float) -> bool:
    """Whether it would take too many draws to meet it, if a usual draw has this variance."""
    return event.chance < _RAREST or 0 < _LARGEST * variance**0.5 < np.max(event.size)


def _bounded_events(survey: Survey) -> list[RareEvent]:
    """Importance sampling changes every chance and size, so the survey has those that remain."""
    problem = survey.problem
    found = [RareEvent.bounded(each.chance, np.sqrt(each.squares), "") for each in survey.events]
    if IMPORTANCE_SAMPLING in problem.remarks:
        return found
    return [*found, *(each for each in problem.known.rare_events if each.is_bound)]


def _of_bounded(
    survey: Survey, terms: Sequence[Levels], event: RareEvent, draws: Floats, is_plan: bool
) -> Floats:
    """For an event whose chance has only a bound: as (terms, outputs), for so many `draws` of each.

    Until draws show it, they rule out no chance below about 1/n. And while they are unlikely to
    meet it at all, the error is the mean that it adds, which is less than its deviation.
    """
    shown, hits = shown_chances(survey, terms, event), HITS if is_plan else _MEETINGS
    # The first level may be too coarse to meet it. Any difference speaks for the others.
    witnesses = np.vstack([draws[:1], np.maximum.accumulate(draws[1:])])
    chances = np.minimum(event.chance, np.where(shown > 0, shown, hits / witnesses))
    chances = np.where((shown > _COMMON) | (shown * draws > hits), 0.0, chances)
    if not is_plan:
        return np.asarray(np.square(event.size) * chances * np.minimum(draws * chances, 1))
    if is_out_of_reach(event, float(survey.table(terms[:1])[1].max())):
        return 0 * chances
    return np.asarray(np.square(event.size) * np.minimum(chances, 1 / witnesses))


def faint_dates(places: Sequence[float], variances: Floats, kurtoses: Floats, draws: int) -> Floats:
    """For each output, the r² of the events that its draws may have missed; or 0 if none is known.

    Outputs on dates share a unit. So where few draws make up the variance, and a far larger one on
    another date shows how far a draw can move, that is r. The ends of a survival curve are so.
    """
    if len(places) < 2 or len(places) != len(variances):
        return np.zeros_like(variances)
    reach, few = 4 * variances.max(), _MEETINGS * HITS
    is_faint = (variances * draws < few * reach) & ((kurtoses * few > draws) | (variances == 0))
    return np.where(is_faint & (np.array(places) > 0), reach, 0.0)


def _flips(survey: Survey, terms: Sequence[Levels], drawn: Sequence[int], reach: Floats) -> Floats:
    """For each term, the variance of the paths that a discontinuity parts at its two levels.

    Their r² is `reach` at any depth. So the other draws, however tame, rule out no more than r²/n,
    and the rate carries that on to the levels that have few draws.
    """
    known, found = survey.problem.known, np.zeros((len(terms), len(reach)))
    fall, before = 2.0 ** -(known.variance_rate or known.best_rate), reach
    places = {coarse + 1: term for term, (coarse, _) in enumerate(terms) if term}
    for level in range(known.min_level + 1, max(places, default=0) + 1):
        pair, term = (level - 1, level), places.get(level)
        size = survey.moments[pair].size if pair in survey.moments else 0
        before = np.minimum(reach / max(size, drawn[term] if term else 0, 1), fall * before)
        if term:
            found[term] = before
        if size > 1:
            before = np.fmax(before, np.minimum(survey.table([pair])[1][0], reach))
    return found


def unseen_variances(
    survey: Survey, terms: Sequence[Levels], sobol: bool, run: Mapping[Levels, int] | None = None
) -> Floats:
    """The variance of one draw that may have been missed, as (terms, outputs).

    The `terms` are a first level and the differences after it. A plan allows for any event that has
    been met only a few times. After the draws of a `run`, whose scatter shows what they met, only
    one that may not have been met at all is left.
    """
    hits = HITS if run is None else _MEETINGS
    known = survey.problem.known
    means, variances, kurtoses = survey.table(terms)
    spread = variances.max(axis=0)
    rounding = np.maximum(rounding_error(means[0] ** 2, spread, terms[-1][1]), known.precision**2)
    telling = variances > rounding
    if run is None:
        telling &= np.array([[survey.moments[pair].size] for pair in terms]) >= HITS * kurtoses
    drawn = [run[pair] if run else 0 for pair in terms]
    fading = [1.0, *(_FADING ** max(pair[1] - known.min_level, 0) for pair in terms[1:])]

    # Draws that agree. Their r² is that which the level before showed, or else the payoff's.
    unseen: Floats = np.zeros_like(variances)
    if not telling.all():
        shown, reach = np.minimum(variances * kurtoses, spread), spread
        for term, pair in enumerate(terms):
            if term < 2:
                reach = spread * fading[term]
            else:
                reach = _FADING * np.where(telling[term - 1], shown[term - 1], reach)
            unseen[term] = reach / max(survey.moments[pair].size, drawn[term])
        unseen[telling] = 0

    if run is not None and not known.smooth:
        size = survey.moments[terms[0]].size
        faint = faint_dates(known.places, variances[0], kurtoses[0], size)
        for term in range(min(len(terms), 2)):  # deeper ones only correct what these have met
            unseen[term] = np.maximum(unseen[term], faint * fading[term] * _MEETINGS / drawn[term])

    # A first level whose draws agree, where a coarser one's n did not: r² is at most n × that.
    if (agree := variances[0] <= rounding).any():
        sizes = [seen.size for pair, seen in survey.moments.items() if (-1, -1) < pair < terms[0]]
        share = min(max(sizes, default=0) / max(survey.moments[terms[0]].size, drawn[0], 1), 1.0)
        unseen[0] = np.maximum(unseen[0], np.where(agree, share * survey.hidden(terms[0]), 0.0))

    if known.flips:  # a discontinuity that halves the paths has four times their variance
        unseen = np.maximum(unseen, _flips(survey, terms, drawn, 4 * spread))

    # An output that has never varied has only its size to say how far an event could move it.
    scale = np.where(spread > 0, spread, means[0] ** 2)
    sizes = [max(_witnesses(survey, pair, sobol), drawn[term]) for term, pair in enumerate(terms)]
    for rare in _bounded_events(survey):
        own = _of_bounded(survey, terms, rare, np.array(sizes, float)[:, None], run is None)
        unseen = np.maximum(unseen, own * np.array(fading)[:, None])
    for term, (pair, size) in enumerate(zip(terms, sizes, strict=True)):
        for rare in known.rare_events:
            if not rare.is_bound and rare.chance * size < hits:
                least = scale * min(rare.chance, 1 / size)
                own = np.maximum(least, np.square(rare.size) * rare.chance)
                unseen[term] = np.maximum(unseen[term], own * fading[term])
        # All nets have as many points on each side of a discontinuity, unless one is very near it.
        if sobol and survey.rungs[pair] and (rung := survey.rungs[pair][-1]).points > 1:
            agree = rung.variance <= rounding_error(means[term] ** 2, variances[term] / size**2, 0)
            if agree.any():
                unseen[term] += np.where(agree, variances[term] / size, 0.0)
    return unseen


def undrawn_mean(survey: Survey, deepest: int, exponent: float) -> Floats | float:
    """The size of the mean of all the levels past `deepest`, which have this tail `exponent`.

    A run that has not drawn them is off by that much. Their scatter should say so, but if the
    differences are nearly deterministic, it is too skewed to.
    """
    last = survey.problem.known.max_level
    measured = {
        fine
        for (coarse, fine), seen in survey.moments.items()
        if 0 <= coarse == fine - 1 < deepest and seen.size >= _ENOUGH_FOR_A_MEAN
    }
    level = max((level for level in measured if level - 1 in measured), default=None)
    if level is None or (last is not None and deepest >= last):
        return 0.0
    before, mean = np.abs(survey.table([(level - 2, level - 1), (level - 1, level)])[0])
    slowest = 2.0 ** (-exponent / 2)  # for the variance to be finite
    ratio = np.minimum(mean, slowest * before) / np.maximum(before, 1e-300)
    total: Floats = mean * ratio ** (deepest + 1 - level) / (1 - ratio)
    return total
