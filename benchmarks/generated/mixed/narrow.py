"""Narrow features. Each function adds one to a `Mixture`.

Every one moves the answer by a fair part of the payoff's deviation, however narrow or rare it is.
A pulse lasts from 10⁻⁶ of the horizon, and a rare large value has a chance of 10⁻⁶ to 10⁻³, or
from 10⁻⁹ in a payment.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from generated import parts
from generated.draft import less, short
from generated.events import jump_size
from generated.mixed.mixture import LARGE, Kind, with_p


def _during(draft, narrowest=1e-6, widest=0.01):
    """The text of a brief condition on t, and its share of the horizon."""
    start, end, width = draft.window_in_time(narrowest, widest, 0.4 if draft.endless else 0.9)
    text = f"{start} <= t < {end}"
    if draft.switched:  # for under half of the paths, so that the median path never meets it
        return f"({text}) * p.k > 0.5", width
    return text, width


def drift_pulse(draft):
    during, width = _during(draft)
    height = short(draft.sign() * draft.uniform(0.3, 1) / width)
    change = draft.pick(f"+= {height}", f"-= {abs(height)} * z", f"+= {height} * math.cos(z)")
    draft.push = width
    draft.statements["drift"] += [f"if {during}:", f"    value {change}"]


def diffusion_pulse(draft):
    during, width = _during(draft)
    factor = short(math.sqrt(draft.uniform(0.15, 0.5) / width))
    draft.statements["diffusion"] += [f"if {during}:", f"    value *= {factor}"]


def diffusion_bump(draft):
    """It is smooth, since Stratonovich's correction would jump at a kink."""
    centre, width = round(draft.uniform(-1, 1), 2), short(draft.log_uniform(0.03, 0.2), 2)
    bell = f"math.exp(-(({less('z', centre)} / {width}) ** 2))"
    draft.factors.append(f"(1 + {draft.uniform(0.2, 0.6)} * {bell})")
    draft.kink_at(*(centre + width * k for k in parts.BELL))


def _add_kind(draft, rate, size=None, effect=None, **facts):
    """Its jumps are of an ordinary size, unless one is given."""
    typical = draft.uniform(0.4, 1)
    if size is None and draft.geometric:
        typical = min(typical * draft.scale / draft.shift, 0.3)
        size, effect = jump_size(draft, typical), "x * math.expm1(z)"
        draft.farther += draft.x0 * math.expm1(8 * typical)
    else:
        size = size or jump_size(draft, typical * draft.scale)
        draft.farther += 14 * draft.scale
    if isinstance(rate, str):
        rate = f"lambda {with_p('t, x', rate)}: {rate}"
    text = f"{'times' if isinstance(rate, list) else 'rate'}={rate}, size={size}"
    if effect:
        text += f", effect=lambda {with_p('t, x, z', effect)}: {effect}"
    draft.kinds.append(Kind(text, **facts))


def rate_pulse(draft):
    during, width = _during(draft)
    height = short(draft.uniform(0.5, 2) / draft.t(width))
    shape = draft.pick("", f" * (1 + 0.8 * math.tanh({draft.standard()}))")
    usual = draft.pick(0.0, short(draft.uniform(0.1, 1) / draft.horizon))
    _add_kind(draft, f"{height}{shape} if {during} else {usual}")


def rate_bump(draft):
    centre, share = draft.quantile(draft.uniform(0.2, 0.8)), draft.log_uniform(0.01, 0.1)
    width, height = short(share * draft.spread, 2), short(0.8 / share / draft.horizon)
    _add_kind(draft, f"{height} * math.exp(-(({less('x', centre)} / {width}) ** 2))")
    draft.breaks += [centre + width * k for k in parts.BELL]


def _large_jump(draft, chance):
    """The size of a jump that so few paths make. Both payments grow with x, so that it counts."""
    mirrored = draft.places[1] is not None and not draft.absorbs[1]
    size = short((-1 if mirrored else 1) * draft.uniform(0.3, 0.8) * draft.spread / chance, 2)
    draft.farther += 3 * abs(size)
    growing = f"{draft.unit} * {draft.standard()}"
    draft.bonuses.append(growing)
    if draft.exit_terms:
        draft.exit_terms.append(growing)
    return size


def _rarity(draft):
    return short(draft.log_uniform(1e-6, 1e-3), 1)


def _ordinary_rate(draft):
    """The mean number of jumps, and their rate."""
    rate = short(draft.uniform(0.5, 2) / draft.horizon)
    return rate * draft.horizon, rate


def _when(draft):
    """The mean number of jumps, and their rate or their fixed times."""
    if draft.chance(0.6):
        return _ordinary_rate(draft)
    count = draft.integer(1, 12)
    return count, [draft.t(round((k + 0.5) / count, 3) + 0.0002) for k in range(count)]


def rare_rate(draft):
    chance = _rarity(draft)
    rate = short(chance / draft.horizon)
    shaped = f"{rate} * (1 + 0.8 * math.tanh({draft.standard()}))"
    _add_kind(draft, draft.pick(rate, shaped), repr(_large_jump(draft, chance)))


def size_window(draft):
    (count, when), width = _when(draft), _rarity(draft)
    low = draft.pick(round(draft.uniform(0.1, 0.9), 2), round(1 - width, 12))
    high, usual = round(low + width, 12), short(draft.scale / count**0.75)
    size = f"{_large_jump(draft, count * width)} if {low} < u <= {high} else {usual} * (u - 0.5)"
    _add_kind(draft, when, f"lambda u: {size}", breaks=(low, high) if high < 1 else (low,))


def rare_size(draft):
    (count, when), chance = _when(draft), _rarity(draft)
    law = f"stats.bernoulli({short(chance / count)})"
    _add_kind(draft, when, law, f"{_large_jump(draft, chance)} * z")


def effect_window(draft):
    (count, when), low = _when(draft), round(draft.uniform(-2, 2), 1)
    high = round(low + 3 * _rarity(draft), 12)
    size, usual = _large_jump(draft, count * (ndtr(high) - ndtr(low))), draft.scale / count**0.75
    effect = f"{size} if {low} < z < {high} else {short(usual / 2)} * z"
    _add_kind(draft, when, "stats.norm()", effect, breaks=(low, high))


def effect_pulse(draft):
    (count, rate), (during, width) = _ordinary_rate(draft), _during(draft, widest=1e-3)
    effect = f"{_large_jump(draft, count * width)} if {during} else z"
    size = jump_size(draft, draft.scale / 2)
    _add_kind(draft, rate, size, effect, switches=tuple(draft.times[-2:]))


def boundary_pulse(draft):
    """An absorbing boundary steps in for a moment. It may be infinite for the rest of the time."""
    sides = [side for side in (0, 1) if draft.places[side] is None or draft.absorbs[side]]
    side, (during, width) = draft.pick(*sides), _during(draft)
    inward, share = (1, -1)[side], draft.uniform(0.15, 0.45)
    place = draft.quantile(1 - share if side else share)
    draft.closure = side, place, during
    # The paths that come near it during the pulse are in a layer of this thickness.
    thickness = draft.spread * math.sqrt(width)
    graded = np.geomspace(thickness / 2, draft.spread / 2, 2 + round(-math.log10(width)))
    draft.breaks += [place, *(place + inward * graded).tolist()]


def _pay_rarely(draft, terms, condition):
    terms.append(f"({LARGE} if {condition} else 0.0)")


def exit_pulse(draft):
    _pay_rarely(draft, draft.exit_terms, _during(draft, widest=1e-3)[0])


def exit_window(draft):
    """Only a jump can land in it. They are normal, since the solver needs a smooth density."""
    side = draft.pick(*(k for k in (0, 1) if draft.places[k] is not None and draft.absorbs[k]))
    spread = short(draft.spread, 2)
    low = draft.rounded(draft.places[side] + (-1, 1)[side] * spread * draft.uniform(0.1, 0.8))
    high = short(low + short(spread * _rarity(draft), 1), 14)
    draft.kinds.clear()
    _add_kind(draft, _ordinary_rate(draft)[1], f"stats.norm(0, {spread})")
    draft.exit_breaks += [low, high]
    _pay_rarely(draft, draft.exit_terms, f"{low} < x < {high}")


def payoff_window(draft):
    low = draft.quantile(draft.uniform(0.1, 0.9))
    high = short(low + short(draft.spread * _rarity(draft), 1), 14)
    draft.payoff_breaks += [low, high]
    _pay_rarely(draft, draft.bonuses, f"{low} < x < {high}")


def payoff_tail(draft):
    side = 1 if draft.geometric else draft.sign()
    edge, far = draft.quantile(0.5 + 0.49 * side), draft.uniform(1, 4)
    place = draft.rounded(edge + side * far * draft.spread)
    # A small chance must be right to a small part of itself, which takes a finer mesh.
    draft.breaks += np.linspace(edge, place + side * draft.spread, 3 + round(2 * far)).tolist()
    draft.times += [draft.t(k / 8) for k in range(1, 8)]
    draft.payoff_breaks.append(place)
    draft.farther += (far + 2) * draft.spread
    _pay_rarely(draft, draft.bonuses, f"x {'>' if side > 0 else '<'} {place}")


def parameter_window(draft):
    """Nothing else reads the parameter, so two of its values stand for all."""
    low, width = round(draft.uniform(0.1, 0.9), 2), _rarity(draft)
    inside = low + width / 2
    draft.draw_parameter("stats.uniform()", lambda count: [(0.0, 1 - width), (inside, width)])
    terms = draft.exit_terms if draft.exit_terms and draft.chance(0.5) else draft.bonuses
    _pay_rarely(draft, terms, f"{low} < p.k < {round(low + width, 12)}")


class Feature(NamedTuple):
    add: Callable
    needs: str = ""  # words, which the recipe knows


# They are chosen by function, so that each function has as many. The words mean:
#   large     it has a rare large value, of which a problem has one at most
#   far       a jump goes very far, so the coefficients grow no faster than x
#   still     it is narrow in x, so the boundaries do not move
#   absorb    it needs an absorbing boundary; free: it needs there to be no boundary
#   horizon   it needs a finite one
#   additive  the state may have either sign
FEATURES = {
    "drift": [Feature(drift_pulse), Feature(drift_pulse), Feature(parts.bump, "still")],
    "diffusion": [Feature(diffusion_pulse), Feature(diffusion_bump, "still")],
    "rate": [Feature(rate_pulse), Feature(rate_bump, "still"), Feature(rare_rate, "large far")],
    "size": [Feature(size_window, "large far"), Feature(rare_size, "large far")],
    "effect": [Feature(effect_window, "large far"), Feature(effect_pulse, "large far")],
    "boundary": [Feature(boundary_pulse)],
    "on_exit": [
        Feature(exit_pulse, "large absorb"),
        Feature(exit_window, "large absorb still additive"),
    ],
    "payoff": [
        Feature(payoff_window, "large horizon"),
        Feature(payoff_tail, "large horizon free"),
        Feature(parameter_window, "large horizon"),
    ],
}
