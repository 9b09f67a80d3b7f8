"""Choose the ingredients of a mixed problem, and put them together."""

import numpy as np

from generated import events, parts, payoffs, source
from generated.draft import Generated, short
from generated.mixed import narrow
from generated.mixed.mixture import LARGE, Early, Kind, Mixture
from generated.mixed.reading import equation_of
from generated.pde.backward import RESOLUTIONS, moments
from generated.pde.equation import uniform_values

_ENOUGH = 5e-3  # a reference's doubt over the tolerance, at which it is not refined
RAREST, COMMONEST = 1e-9, 3e-3  # the chance of a rare payment
_HUGE = 1e20  # units, beside which all other payments vanish


class _Unsuitable(Exception):
    """The ingredients do not go together, so others are drawn."""


def _require(condition):
    if not condition:
        raise _Unsuitable


def _choose_features(rng):
    """Up to two, by the function that has each."""
    count = rng.choice(3, p=[0.1, 0.6, 0.3])
    while True:
        functions = rng.choice(list(narrow.FEATURES), count, replace=False).tolist()
        options = {name: narrow.FEATURES[name] for name in narrow.FEATURES if name in functions}
        chosen = {name: each[rng.integers(len(each))] for name, each in options.items()}
        adds = {feature.add for feature in chosen.values()}
        # The solver sees a window beyond a boundary only through jumps of its own.
        clash = narrow.exit_window in adds and {"boundary", "rate"} & set(chosen)
        if not clash and sum("large" in each.needs for each in chosen.values()) <= 1:
            return chosen


def _coefficients(draft, needs):
    parts.base(draft)
    _require("far" not in needs or not {"cubic drift", "growing noise"} & set(draft.features))
    choices = [parts.ripple]
    choices += [] if draft.sway else [parts.kink]
    choices += [] if draft.endless else [parts.season, parts.switch]
    parts.add(draft, choices, 1)
    if draft.chance(0.3):
        _require("additive noise" not in draft.features)  # for which the two forms agree
        draft.stratonovich = True
        draft.features.append("Stratonovich")


def _parameter(draft, chosen):
    """It switches the pulses on, or else scales a part of one function. Return which."""
    pulses = [each for each in chosen.values() if each.add.__name__.endswith("pulse")]
    if pulses and draft.chance(0.5):
        chance, draft.switched = round(draft.uniform(0.2, 0.45), 2), True
        draft.draw_parameter(
            f"stats.bernoulli({chance})", lambda count: [(0.0, 1 - chance), (1.0, chance)]
        )
        draft.features.append("random switch")
        return None
    low, width = draft.uniform(0.6, 0.9), draft.uniform(0.2, 0.6)
    draft.draw_parameter(f"stats.uniform({low}, {width})", uniform_values(low, width))
    place = draft.pick("drift", "diffusion", "rate", "effect", "payments")
    if place == "drift":
        draft.terms.append("-p.k * math.tanh(z)")
    elif place == "diffusion":
        draft.factors.append("p.k")
    draft.features.append(f"random {place}")
    return place


def _boundaries(draft, chosen, needs):
    if draft.endless:  # both absorb, and are near, so that no path stays for ages
        draft.places = events.wall_places(draft, least=0.4)
    else:
        draft.places = events.one_or_two(draft)
        draft.absorbs = [draft.chance(0.65), draft.chance(0.65)]
    stand = [a for p, a in zip(draft.places, draft.absorbs, strict=True) if p is not None]
    _require(any(stand) or "absorb" not in needs)
    _require(stand != [False, False] or not ("far" in needs or "boundary" in chosen))
    events.confine(draft, draft.places)
    counts = {"absorb": stand.count(True), "reflect": stand.count(False)}
    draft.features += [f"{word} {count}" for word, count in counts.items() if count]
    return any(stand)


def _jumps(draft, random_in):
    forms = ["Poisson", "Poisson", "rate in the state", "fixed times"]
    form = draft.pick(*forms, *([] if draft.endless else ["rate in time"]))
    draft.features.append(form)
    if random_in not in ("rate", "effect"):
        draft.kinds.append(Kind(events.jump_arguments(draft, form, additive=bool(draft.sway))))
        return
    draft.features.pop()
    rate = short(draft.uniform(0.5, 3) / draft.horizon)
    typical, change = 0.5 * draft.scale, "p.k * z" if random_in == "effect" else "z"
    draft.farther += 10 * draft.scale
    if draft.geometric:
        typical, change = typical / draft.shift, f"x * math.expm1({change})"
    given = [f"rate=lambda t, x, p: {rate} * p.k" if random_in == "rate" else f"rate={rate}"]
    given += [f"size={events.jump_size(draft, typical)}", f"effect=lambda t, x, z, p: {change}"]
    draft.kinds.append(Kind(", ".join(given)))


def _payoff(draft, needs):
    forms = [payoffs.call, payoffs.call, payoffs.digital, payoffs.window]
    form = draft.pick(*forms, *([] if "far" in needs else [payoffs.smooth] * 3))
    form(draft)
    draft.features.append(form.__name__)
    usual = source.run("import math\n" + draft.function("usual(x)", draft.payoff))["usual"]
    draft.unit = short(np.std([usual(x) for x in draft.paths[-1].tolist()]), 2)
    _require(draft.unit > 0)
    if draft.chance(0.35):
        count, name = draft.integer(2, 6), draft.pick("mean", "knock-out", "autocall")
        share = draft.uniform(0.05, 0.3)
        level = draft.quantile(share if name == "knock-out" else 1 - share)
        dates = [draft.t(round((k + 1) / count, 3)) for k in range(count)]
        draft.early = Early(name, dates, level, short(draft.unit * draft.uniform(0.5, 2)))
        draft.payoff_breaks.append(level)
        draft.features.append(f"dates: {name}")


def _on_exit(draft):
    forms = {
        "time of exit": f"{short(2 * draft.unit / draft.horizon)} * t",
        "discounted rebate": f"{short(3 * draft.unit)} * math.exp(-{short(1 / draft.horizon)} * t)",
        "place of exit": f"{draft.unit} * {draft.standard()}",
    }
    if not draft.endless:
        forms |= {
            "rebate": repr(short(draft.unit * draft.uniform(-2, 2))),
            "nothing on exit": "0.0",
        }
    form = draft.pick(*forms)
    draft.features.append(form)
    draft.exit_terms.append(forms[form])


def _random_start(draft):
    gaps = [abs(place - draft.x0) for place in draft.places if place is not None]
    width = short(min([draft.scale, *gaps]) * draft.uniform(0.2, 0.8), 2)
    laws = [f"stats.uniform({short(draft.x0 - width, 12)}, {2 * width})"]
    if not gaps and not draft.geometric:
        laws.append(f"stats.norm({draft.x0}, {width})")
    draft.keywords["x0"] = draft.pick(*laws)
    draft.farther += 6 * width
    draft.features.append("random start")


def _size_the_rare_payment(draft):
    """So that it is worth a fair part of a unit. Its chance comes from a rough solution."""
    draft.definitions.insert(0, f"{LARGE} = {_HUGE * draft.unit!r}")
    chance = moments(equation_of(draft), RESOLUTIONS[0])[0] / (_HUGE * draft.unit)
    _require(RAREST < chance < COMMONEST)
    draft.definitions[0] = f"{LARGE} = {short(draft.unit * draft.uniform(0.3, 0.6) / chance, 1)}"


def _draft(rng, chosen):
    needs = " ".join(each.needs for each in chosen.values()).split()
    adds = [each.add for each in chosen.values()]
    geometric = not {"far", "additive"} & set(needs) and rng.random() < 0.2
    draft = Mixture(rng, geometric=bool(geometric))
    bounded = "absorb" in needs or ("free" not in needs and draft.chance(0.5))
    if bounded and "horizon" not in needs and draft.chance(0.2):
        draft.endless = True
        draft.features.append("no horizon")
    elif bounded and "still" not in needs and not geometric and draft.chance(0.3):
        pitch = short(draft.uniform(1, 6) / draft.horizon)
        draft.sway = short(draft.scale * draft.sign() * draft.uniform(0.1, 0.3)), pitch
        draft.features.append("moving")
    _coefficients(draft, needs)
    random_in = None
    if narrow.parameter_window not in adds and draft.chance(0.35):
        random_in = _parameter(draft, chosen)
    # The rough paths, which place all that follows, must have these.
    for name in ("drift", "diffusion"):
        if name in chosen:
            chosen[name].add(draft)
    absorbs = bounded and _boundaries(draft, chosen, needs)
    if narrow.exit_window in adds:
        _require(random_in not in ("rate", "effect"))
    elif random_in in ("rate", "effect") or draft.chance(0.45):
        _jumps(draft, random_in)
    if not draft.endless:
        _payoff(draft, needs)
    if absorbs or "boundary" in chosen:
        _on_exit(draft)
    if random_in == "payments":
        draft.bonuses.append(f"{draft.unit} * math.sin(2 * p.k * {draft.standard()})")
        if draft.exit_terms:
            draft.exit_terms.append(f"{draft.unit} * p.k**2")
    for name, feature in chosen.items():
        if name not in ("drift", "diffusion"):
            feature.add(draft)
        draft.features.append(f"narrow {name}: {feature.add.__name__.replace('_', ' ')}")
    if draft.chance(0.25):
        _random_start(draft)
    draft.close()
    if LARGE in draft.program():
        _size_the_rare_payment(draft)
    return draft


def mixed(rng):
    chosen, draft = _choose_features(rng), None
    while draft is None:
        try:
            draft = _draft(rng, chosen)
        except _Unsuitable:
            continue
    # A rare large value is worth 10 to 80 times the tolerance, so that to miss it is plain.
    is_rare = any("large" in each.needs for each in chosen.values())
    tolerance = draft.log_uniform(0.01, 0.03) if is_rare else draft.log_uniform(1e-3, 1e-2)
    equation = equation_of(draft, _ENOUGH * tolerance * draft.unit)
    return Generated(draft.program(), equation, tuple(draft.features), tolerance, False, draft.unit)
