"""What the planner needs to know of all that paths meet."""

import math
from collections.abc import Sequence
from typing import NamedTuple

COMMON = 1e-2  # the chance of what every pilot meets
MATERIAL = 1e-4  # the chance of what can shape the levels that a run reaches


class Terrain(NamedTuple):
    """The defaults are those of a smooth function."""

    rate: float = math.inf  # the largest β that it allows
    is_sure: bool = True  # or could β be lower still, so that it must be measured?
    order: float = math.inf  # the largest strong order that what most paths meet allows
    disorder: str = ""  # what holds that to 1 or less, in words
    rate_from: int = 0  # see `Known` for these three
    min_level: int = 0
    rare_chances: tuple[float, ...] = ()
    root_chance: float = 0.0  # that a path reaches a root, where the rate depends on how often
    slow_because: str = ""
    jumps: str = ""  # where a coefficient does, in words
    meets_early_jump: bool = False  # of the payoff, often enough for it to shape the levels
    is_ramp: bool = False  # are all the payoff's jumps really ramps, that tangents can follow?
    has_heavy_pole: bool = False  # has the payoff one with no variance, where paths go?
    remarks: tuple[str, ...] = ()
    landmarks: tuple[tuple[int, float], ...] = ()  # a row and a place where the payoff switches


def combined(parts: Sequence[Terrain]) -> Terrain:
    """Where several have words, the first speaks."""
    parts = [Terrain(), *parts]
    # One chance of each order is enough, and a table may have hundreds.
    orders = {round(math.log10(chance)): chance for p in parts for chance in p.rare_chances}
    return Terrain(
        rate=min(p.rate for p in parts),
        is_sure=all(p.is_sure for p in parts),
        order=min(p.order for p in parts),
        disorder=next((p.disorder for p in parts if p.disorder), ""),
        rate_from=max(p.rate_from for p in parts),
        min_level=max(p.min_level for p in parts),
        rare_chances=tuple(sorted(orders.values())),
        root_chance=max(p.root_chance for p in parts),
        slow_because=next((p.slow_because for p in parts if p.slow_because), ""),
        jumps=next((p.jumps for p in parts if p.jumps), ""),
        meets_early_jump=any(p.meets_early_jump for p in parts),
        is_ramp=any(p.is_ramp for p in parts),
        has_heavy_pole=any(p.has_heavy_pole for p in parts),
        remarks=tuple(remark for p in parts for remark in p.remarks),
        landmarks=tuple(mark for p in parts for mark in p.landmarks),
    )
