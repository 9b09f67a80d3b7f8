"""The kinds of problem. `generate(kind, seed)` always gives the same one."""

import math

import numpy as np

from generated import parts, payoffs, spellings
from generated.backward import Wall
from generated.draft import Draft, less, short


def _begin(rng, choices, most, geometric=0.2):
    draft = Draft(rng, geometric=bool(rng.random() < geometric))
    parts.base(draft)
    parts.add(draft, choices, most)
    return draft


def plain(rng):
    draft = _begin(rng, parts.ALL, 3)
    payoffs.add(draft)
    return draft.finish()


def _wall_places(draft):
    """The lower and the upper, each of which some of the free paths pass."""
    passing = [draft.uniform(0.05, 0.75) for _ in range(2)]
    gap = short(draft.spread / 10, 1)
    lower = min(np.quantile(draft.paths.min(axis=0), passing[0]), draft.x0 - gap)
    upper = max(np.quantile(draft.paths.max(axis=0), 1 - passing[1]), draft.x0 + gap)
    return [draft.rounded(lower), draft.rounded(upper)]


def _confine(draft, places):
    """Put the rough paths between the walls, and with them the payoff's thresholds."""
    x = draft.paths
    low = -math.inf if places[0] is None else places[0]
    high = math.inf if places[1] is None else places[1]
    for _ in range(4):  # folded, since clipped paths would pile up on the walls
        x = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
    draft.paths = np.clip(x, low, high)
    for wall in places:
        if wall is not None:  # the solution is steepest there
            inward = math.copysign(draft.spread, draft.x0 - wall)
            draft.breaks += [wall + inward * share for share in (0.08, 0.3)]


def _on_exit(draft, two_sided, may_be_none=True):
    forms = {
        "time of exit": "t",
        "discounted rebate": f"math.exp(-{short(draft.uniform(0.2, 2) / draft.horizon)} * t)",
    }
    if two_sided:
        forms |= {"side of exit": f"1.0 if x > {draft.x0} else 0.0", "place of exit": "z"}
    if may_be_none:
        forms |= {"rebate": repr(draft.uniform(0.5, 2)), "nothing on exit": None}
    form = draft.pick(*forms)
    draft.features.append(form)
    if forms[form]:
        draft.definitions.append(draft.function("on_exit(t, x)", [f"return {forms[form]}"]))
        draft.keywords["on_exit"] = "on_exit"
    return form


def _pay_with_exits(draft, two_sided):
    """Often it is the exit alone that is asked about."""
    form = _on_exit(draft, two_sided)
    if form != "nothing on exit" and draft.chance(0.5):
        draft.payoff = [f"return {draft.horizon if form == 'time of exit' else 0.0}"]
    else:
        payoffs.add(draft)


def _with_walls(draft, places, absorbs, **more):
    def described(defined):
        found = {"on_exit": defined["on_exit"]} if "on_exit" in defined else {}
        for side, place, absorbing in zip(("lower", "upper"), places, absorbs, strict=True):
            if place is not None:
                found[side] = Wall(defined.get(side, place), absorbing)
        if "jumps" in defined:
            found["leaps"] = defined["jumps"]()
        return found | more

    draft.rough = True
    return draft.finish(described)


def _state_walls(draft, places, absorbs):
    for keyword, wanted in (("absorb", True), ("reflect", False)):
        pair = tuple(p if a == wanted else None for p, a in zip(places, absorbs, strict=True))
        if count := sum(place is not None for place in pair):
            draft.keywords[keyword] = pair
            draft.features.append(f"{keyword} {count}")


def _one_or_two(draft):
    places = _wall_places(draft)
    if draft.chance(0.5):
        places[draft.integer(0, 1)] = None
    return places


def _fixed_walls(rng):
    draft = _begin(rng, (*parts.SMOOTH, *parts.IN_STATE, *parts.IN_TIME), 2)
    places, absorbs = _one_or_two(draft), [draft.chance(0.6), draft.chance(0.6)]
    _confine(draft, places)
    _state_walls(draft, places, absorbs)
    mirrors = [p for p, a in zip(places, absorbs, strict=True) if p is not None and not a]
    if "absorb" in draft.keywords:
        _pay_with_exits(draft, None not in draft.keywords["absorb"])
    else:
        payoffs.add(draft)
        if draft.chance(0.3):
            draft.x0, draft.has_gradient = mirrors[0], False
            draft.features.append("start on a wall")
    return _with_walls(draft, places, absorbs)


def _moving_walls(rng):
    """The solver's nodes move with them, so the coefficients are smooth in the state."""
    draft = _begin(rng, (*parts.SMOOTH, *parts.IN_TIME), 2, geometric=0.0)
    places, gaps, last = _one_or_two(draft), [], [None, None]
    for index, side in enumerate(("lower", "upper")):
        if places[index] is None:
            continue
        pace = short(draft.uniform(0.2, 1) / draft.horizon)
        shape, at_end = draft.pick(
            (f"math.exp(-{pace} * t)", math.exp(-pace * draft.horizon)),
            (f"(1 + {pace} * t)", 1 + pace * draft.horizon),
            (
                f"(1 + 0.3 * math.sin({short(6 * pace)} * t))",
                1 + 0.3 * math.sin(6 * pace * draft.horizon),
            ),
        )
        offset = short(places[index] - draft.x0)
        place = f"{draft.x0} + {offset} * {shape}".replace("+ -", "- ")
        draft.definitions.append(f"def {side}(t):\n    return {place}")
        gaps.append("(x - lower(t))" if side == "lower" else "(upper(t) - x)")
        last[index] = draft.x0 + offset * at_end
    _confine(draft, last)
    inside = gaps[0] if len(gaps) == 1 else draft.pick(" * ".join(gaps), f"min({', '.join(gaps)})")
    draft.keywords["absorb"] = f"lambda t, x: {inside}"
    draft.features.append(f"moving {len(gaps)}")
    _pay_with_exits(draft, len(gaps) == 2)
    return _with_walls(draft, places, [True, True])


def _for_ever(rng):
    if rng.random() < 0.2:  # one wall, towards which the drift always points
        draft, side = Draft(rng), int(rng.integers(2))
        draft.terms = [
            f"{(2 * side - 1) * draft.uniform(0.8, 2)}",
            f"{draft.uniform(-0.4, 0.4)} * math.sin(z)",
        ]
        draft.factors, draft.farther = [repr(draft.uniform(0.4, 1))], 20 * draft.scale
        places, absorbs = _wall_places(draft), [True, True]
        places[1 - side] = None
    else:
        draft = _begin(rng, (parts.ripple, *parts.IN_STATE), 2)
        places, absorbs = _wall_places(draft), [True, True]
        if draft.chance(0.35):
            # The mirror is on the side that paths drift away from, or they might stay for ages.
            absorbs[0 if draft.paths[-1].mean() > draft.x0 else 1] = False
    _confine(draft, places)
    _state_walls(draft, places, absorbs)
    _on_exit(draft, None not in draft.keywords["absorb"], may_be_none=False)
    draft.payoff, draft.keywords = (
        ["return 0.0"],
        draft.keywords | {"horizon": "math.inf", "payoff": None},
    )
    draft.features.append("no horizon")
    return _with_walls(draft, places, absorbs, horizon=math.inf)


def walls(rng):
    return (_fixed_walls, _fixed_walls, _moving_walls, _for_ever)[rng.integers(4)](rng)


def _size(draft, typical):
    """The text of a law whose draws are about so large."""
    size = short(typical)
    return draft.pick(
        repr(draft.sign() * size),
        f"stats.norm({short(size * draft.uniform(-1, 1))}, {short(size * draft.uniform(0.3, 1))})",
        f"stats.uniform({short(size * draft.uniform(-2, 0))}, {short(2 * size)})",
        f"stats.expon(scale={short(size / 2)})",
    )


def _jumps(draft, form):
    """The arguments of one `Jumps`: rate, size, effect, and times."""
    expected, typical = draft.log_uniform(0.2, 8), draft.uniform(0.3, 1)
    if form == "frequent":
        expected = draft.log_uniform(15, 100)
    elif form == "rare":
        expected, typical = draft.log_uniform(1e-6, 1e-2), draft.log_uniform(3, 20)
    typical /= max(expected, 1.0) ** 0.75
    if draft.geometric:  # as the logarithm of a factor, whose fourth moment must exist
        typical = min(typical * draft.scale / draft.shift, 0.3)
        size, effect = _size(draft, typical), "lambda t, x, z: x * math.expm1(z)"
        draft.farther += draft.x0 * math.expm1(8 * typical)
    else:
        size, u = _size(draft, typical * draft.scale), f"{less('x', draft.shift)} / {draft.scale}"
        effects = [None, None, "lambda t, x, z: -z"]
        if form == "rare":  # it lands far from the core, where elements would be too wide
            draft.kink_at(*np.arange(-3 * typical, 3 * typical, 2.0).tolist())
        else:
            effects.append(f"lambda t, x, z: z * (1 + 0.3 * math.tanh({u}))")
        effect = draft.pick(*effects)
        draft.farther += draft.scale * typical * (12 + 2 * expected)
    rate, when = short(expected / draft.horizon), ()
    if form == "rate in time":
        rate = f"lambda t, x: {rate} * (1 + 0.8 * math.sin({short(5 / draft.horizon)} * t))"
    elif form == "rate in the state":
        u = f"{less('x', draft.x0)} / {draft.scale}"
        shape = draft.pick(f"(1 + 0.8 * math.tanh({u}))", f"(0.3 + 1 / (1 + ({u}) ** 2))")
        rate = f"lambda t, x: {rate} * {shape}"
    elif form == "fixed times":
        shares = {round(draft.uniform(0.05, 0.95), 2) for _ in range(math.ceil(expected))}
        rate, when = None, [draft.t(share) for share in sorted(shares)]
    given = {"rate": rate, "size": size, "effect": effect, "times": when}
    return ", ".join(f"{name}={value}" for name, value in given.items() if value)


def jumps(rng):
    walled = rng.random() < 0.2
    draft = _begin(rng, (*parts.SMOOTH, parts.kink, parts.table, *parts.IN_TIME), 2)
    forms = (
        ["Poisson"] * 3
        + ["rate in time", "rate in the state", "fixed times"] * 2
        + ["frequent", "rare"]
    )
    chosen = [draft.pick(*forms) for _ in range(draft.pick(1, 1, 1, 2))]
    listed = "".join(f"        umlmc.Jumps({_jumps(draft, form)}),\n" for form in chosen)
    draft.definitions.append(f"def jumps():\n    return [\n{listed}    ]")
    draft.keywords["jumps"] = "jumps()"
    draft.features += chosen
    if not walled:
        payoffs.add(draft)
        return draft.finish(lambda defined: {"leaps": defined["jumps"]()})
    places = _one_or_two(draft)
    _confine(draft, places)
    _state_walls(draft, places, [True, True])
    _pay_with_exits(draft, None not in places)
    return _with_walls(draft, places, [True, True])


KINDS = {"plain": plain, "walls": walls, "jumps": jumps, "written": spellings.written}


def generate(kind, seed):
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]))
