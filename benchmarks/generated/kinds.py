"""The kinds of problem. `generate(kind, seed)` always gives the same one."""

import math

import numpy as np

from generated import parts, payoffs, spellings
from generated.draft import Draft, short
from generated.events import confine, jump_arguments, one_or_two, state_walls, wall_places
from generated.mixed.recipe import mixed
from generated.pde.equation import Wall


def _begin(rng, choices, most, geometric=0.2):
    draft = Draft(rng, geometric=bool(rng.random() < geometric))
    parts.base(draft)
    parts.add(draft, choices, most)
    return draft


def plain(rng):
    draft = _begin(rng, parts.ALL, 3)
    payoffs.add(draft)
    return draft.finish()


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


def _fixed_walls(rng):
    draft = _begin(rng, (*parts.SMOOTH, *parts.IN_STATE, *parts.IN_TIME), 2)
    places, absorbs = one_or_two(draft), [draft.chance(0.6), draft.chance(0.6)]
    confine(draft, places)
    state_walls(draft, places, absorbs)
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
    places, gaps, last = one_or_two(draft), [], [None, None]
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
    confine(draft, last)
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
        places, absorbs = wall_places(draft), [True, True]
        places[1 - side] = None
    else:
        draft = _begin(rng, (parts.ripple, *parts.IN_STATE), 2)
        places, absorbs = wall_places(draft), [True, True]
        if draft.chance(0.35):
            # The mirror is on the side that paths drift away from, or they might stay for ages.
            absorbs[0 if draft.paths[-1].mean() > draft.x0 else 1] = False
    confine(draft, places)
    state_walls(draft, places, absorbs)
    _on_exit(draft, None not in draft.keywords["absorb"], may_be_none=False)
    draft.payoff, draft.keywords = (
        ["return 0.0"],
        draft.keywords | {"horizon": "math.inf", "payoff": None},
    )
    draft.features.append("no horizon")
    return _with_walls(draft, places, absorbs, horizon=math.inf)


def walls(rng):
    return (_fixed_walls, _fixed_walls, _moving_walls, _for_ever)[rng.integers(4)](rng)


def jumps(rng):
    walled = rng.random() < 0.2
    draft = _begin(rng, (*parts.SMOOTH, parts.kink, parts.table, *parts.IN_TIME), 2)
    forms = (
        ["Poisson"] * 3
        + ["rate in time", "rate in the state", "fixed times"] * 2
        + ["frequent", "rare"]
    )
    chosen = [draft.pick(*forms) for _ in range(draft.pick(1, 1, 1, 2))]
    listed = "".join(f"        umlmc.Jumps({jump_arguments(draft, form)}),\n" for form in chosen)
    draft.definitions.append(f"def jumps():\n    return [\n{listed}    ]")
    draft.keywords["jumps"] = "jumps()"
    draft.features += chosen
    if not walled:
        payoffs.add(draft)
        return draft.finish(lambda defined: {"leaps": defined["jumps"]()})
    places = one_or_two(draft)
    confine(draft, places)
    state_walls(draft, places, [True, True])
    _pay_with_exits(draft, None not in places)
    return _with_walls(draft, places, [True, True])


KINDS = {
    "plain": plain,
    "walls": walls,
    "jumps": jumps,
    "written": spellings.written,
    "mixed": mixed,
}


def generate(kind, seed):
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]))
