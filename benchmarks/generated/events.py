"""Where a draft's boundaries stand, and how it jumps."""

import math

import numpy as np

from generated.draft import less, short


def wall_places(draft, least=0.05):
    """The lower and the upper, each of which some of the free paths pass."""
    passing = [draft.uniform(least, 0.75) for _ in range(2)]
    gap = short(draft.spread / 10, 1)
    lower = min(np.quantile(draft.paths.min(axis=0), passing[0]), draft.x0 - gap)
    upper = max(np.quantile(draft.paths.max(axis=0), 1 - passing[1]), draft.x0 + gap)
    return [draft.rounded(lower), draft.rounded(upper)]


def confine(draft, places):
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


def state_walls(draft, places, absorbs):
    for keyword, wanted in (("absorb", True), ("reflect", False)):
        pair = tuple(p if a == wanted else None for p, a in zip(places, absorbs, strict=True))
        if count := sum(place is not None for place in pair):
            draft.keywords[keyword] = pair
            draft.features.append(f"{keyword} {count}")


def one_or_two(draft):
    places = wall_places(draft)
    if draft.chance(0.5):
        places[draft.integer(0, 1)] = None
    return places


def jump_size(draft, typical):
    """The text of a law whose draws are about so large."""
    size = short(typical)
    return draft.pick(
        repr(draft.sign() * size),
        f"stats.norm({short(size * draft.uniform(-1, 1))}, {short(size * draft.uniform(0.3, 1))})",
        f"stats.uniform({short(size * draft.uniform(-2, 0))}, {short(2 * size)})",
        f"stats.expon(scale={short(size / 2)})",
    )


def jump_arguments(draft, form, additive=False):
    """Of one `Jumps`: rate, size, effect and times. An `additive` effect does not read x."""
    expected, typical = draft.log_uniform(0.2, 8), draft.uniform(0.3, 1)
    if form == "frequent":
        expected = draft.log_uniform(15, 100)
    elif form == "rare":
        expected, typical = draft.log_uniform(1e-6, 1e-2), draft.log_uniform(3, 20)
    typical /= max(expected, 1.0) ** 0.75
    if draft.geometric:  # as the logarithm of a factor, whose fourth moment must exist
        typical = min(typical * draft.scale / draft.shift, 0.3)
        size, effect = jump_size(draft, typical), "lambda t, x, z: x * math.expm1(z)"
        draft.farther += draft.x0 * math.expm1(8 * typical)
    else:
        size, u = (
            jump_size(draft, typical * draft.scale),
            f"{less('x', draft.shift)} / {draft.scale}",
        )
        effects = [None, None, "lambda t, x, z: -z"]
        if form == "rare":  # it lands far from the core, where elements would be too wide
            draft.kink_at(*np.arange(-3 * typical, 3 * typical, 2.0).tolist())
        elif not additive:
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
