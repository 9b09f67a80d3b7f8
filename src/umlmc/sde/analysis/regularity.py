"""What the planner needs to know of all that paths meet."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from umlmc.problems.known import RareEvent
from umlmc.sde.programs import Roughness

COMMON = 1e-2  # the chance of what every pilot meets
MATERIAL = 1e-4  # the chance of what can shape the levels that a run reaches


class Regularity(NamedTuple):
    """The defaults are those of a smooth function."""

    rate: float = math.inf  # the largest β that it allows
    is_sure: bool = True  # or could β be lower still, so that it must be measured?
    order: float = math.inf  # the largest strong order that what most paths meet allows
    is_order_sure: bool = True  # or do fewer paths meet what would lower it, yet enough to show?
    disorder: str = ""  # what holds that to 1 or less, in words
    rate_from: int = 0  # see `Known` for these three
    min_level: int = 0
    rare_events: tuple[RareEvent, ...] = ()
    root_chance: float = 0.0  # that a path reaches a root, where the rate depends on how often
    slow_because: str = ""
    discontinuity: str = ""  # where a coefficient has one, in words
    roughness: Roughness = Roughness.SMOOTH  # of the payoff
    is_early_met: bool = False  # do enough paths meet an EARLY discontinuity to shape the levels?
    is_ramp: bool = (
        False  # are the payoff's discontinuities all steep ramps, that tangents can follow?
    )
    has_heavy_pole: bool = False  # has the payoff one with no variance, where paths go?
    remarks: tuple[str, ...] = ()
    landmarks: tuple[
        tuple[int, float], ...
    ] = ()  # a component and a place where the payoff switches


def _few(events: Sequence[RareEvent]) -> tuple[RareEvent, ...]:
    """One event for each order of chance, with the largest size. A table may have hundreds.

    Those with only a bound on their chance are few, and each is kept.
    """
    bounded = tuple(dict.fromkeys(event for event in events if event.is_bound))
    orders: dict[int, RareEvent] = {}
    for event in sorted(events, key=lambda each: np.max(each.size)):
        if event.chance > 0 and not event.is_bound:
            order = round(math.log10(event.chance))
            size = np.maximum(event.size, orders.get(order, event).size).tolist()
            orders[order] = event._replace(size=tuple(size) if np.ndim(size) else size)
    return (*(orders[order] for order in sorted(orders)), *bounded)


def combined(parts: Sequence[Regularity]) -> Regularity:
    """Where several have words, the first speaks."""
    parts = [Regularity(), *parts]
    return Regularity(
        rate=min(p.rate for p in parts),
        is_sure=all(p.is_sure for p in parts),
        order=min(p.order for p in parts),
        is_order_sure=all(p.is_order_sure for p in parts),
        disorder=next((p.disorder for p in parts if p.disorder), ""),
        rate_from=max(p.rate_from for p in parts),
        min_level=max(p.min_level for p in parts),
        rare_events=_few([event for p in parts for event in p.rare_events]),
        root_chance=max(p.root_chance for p in parts),
        slow_because=next((p.slow_because for p in parts if p.slow_because), ""),
        discontinuity=next((p.discontinuity for p in parts if p.discontinuity), ""),
        roughness=max(p.roughness for p in parts),
        is_early_met=any(p.is_early_met for p in parts),
        is_ramp=all(p.is_ramp for p in parts if p.roughness > Roughness.KINK),
        has_heavy_pole=any(p.has_heavy_pole for p in parts),
        remarks=tuple(dict.fromkeys(remark for p in parts for remark in p.remarks)),
        landmarks=tuple(mark for p in parts for mark in p.landmarks),
    )
