"""Normals that take a path to given places, so that a search for a rare event can start there."""

from collections.abc import Callable, Sequence

import numpy as np

from umlmc.numerics.jit import Floats

_NUDGE = 0.05
_WAY = np.linspace(-8, 8, 257)  # deviations


def leading_to(
    landmarks: Sequence[tuple[int, float]], ends: Callable[[Floats], Floats], size: int
) -> Floats:
    """For each component and place, and for the middle of each pair, as columns of `size` normals.

    `ends` gives the last state for columns of normals. Each lead lies along the direction in which
    that component rises fastest.
    """
    probes = ends(np.hstack([np.zeros((size, 1)), _NUDGE * np.eye(size)]))
    leads = [np.empty((size, 0))]
    for component in sorted({component for component, _ in landmarks}):
        places = np.unique([place for own, place in landmarks if own == component])
        places = np.append(places, 0.5 * (places[1:] + places[:-1]))
        slopes = probes[component, 1:] - probes[component, 0]
        if not 0 < (steepness := np.linalg.norm(slopes)) < np.inf:
            continue
        direction = slopes / steepness
        reached = np.fmax.accumulate(ends(np.outer(direction, _WAY))[component])
        places = places[(np.nanmin(reached) < places) & (places < reached[-1])]
        distances = np.interp(places, reached, _WAY)
        for _ in range(2 if len(places) else 0):  # a window may be far narrower than that grid
            found = ends(np.outer(direction, distances))[component]
            distances += np.interp(places, reached, _WAY) - np.interp(found, reached, _WAY)
        leads.append(np.outer(direction, distances[np.isfinite(distances)]))
    return np.hstack(leads)
