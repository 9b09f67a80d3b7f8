"""What the kernels of this folder are given, and what they remember of each path."""

from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, Words
from umlmc.numerics.pointers import loader
from umlmc.sde.laws.table import Law, Table
from umlmc.sde.laws.warps import NO_WARP, Warp
from umlmc.sde.passes.jumps import CLOCK
from umlmc.sde.runtime.driver import Stages

# How the candidates for a jump come: all drawn as the path begins, at a rate that depends on time
# alone; one at a time, at a rate that follows the state; or at given times.
SCHEDULED, ADAPTIVE, FIXED = range(3)

ORIGIN, PACE, ROOT_PACE, WEIGHT, COLUMN = range(len(CLOCK))  # its rows, from the first

# For each kind of jump, a path has:
NEXT = 0  # the time of its next candidate
LEFT = 1  # how many are still to come, with that one. If they are ADAPTIVE, in the mean
ROOM = 2  # the integral of their rate: after the next if SCHEDULED, and up to it if ADAPTIVE
RATIO = 2  # in its place if FIXED: the weight of a rare size at the horizon
ORDINAL = 3  # of the next, from 1. While the path begins it is 0
SUM = 4  # one normal that stands for the sum of the normals behind the sizes still to come
PROPOSED = 5  # the rate at which they are being drawn
CEILING = 6  # and, for each coupled path, the rate at which it would have drawn them alone

# And for all kinds together:
NOW = 0  # the time of the last candidate
PIECE = 1  # the ordinal of the next piece
DRAW = 2  # its column of the normals
NOISE_SUM = 3  # for each factor, as SUM, of the Brownian motion over the pieces

# What is added up for each kind, over all paths, for `thinning` to read.
CANDIDATES, CHANCES, EXCESS, LEAST_RATE, TALLIES = range(5)


class Kind(NamedTuple):
    timing: int
    effect: int  # the address of an `Advance`
    effect_terms: Floats
    size: Table
    has_random_size: int
    warp: Warp  # of the normal behind a size, if they are FIXED and some sizes are rare
    rate: int  # the address of an `Evaluate`; or 0, if every candidate is a jump
    rate_terms: Floats
    # If SCHEDULED, the rate of candidates is heights[k] from edges[k] to edges[k + 1], and `boost`
    # times what it should be. If FIXED, they come at `edges`, which end with an infinity. If
    # ADAPTIVE, any `heights` are the least rates at which they are drawn.
    edges: Floats
    heights: Floats
    areas: Floats  # the integral of that rate up to each edge
    number: Table  # of them in a path
    boost: float
    # If ADAPTIVE, it is headroom × the true rate + floor, as of the last candidate or knot.
    headroom: float
    floor: float
    least_chance: float  # that a candidate is accepted, wherever the true rate is not 0


class Plan(NamedTuple):
    kinds: Ints  # their addresses
    span: float  # the horizon; or if the path has none, a usual length of it
    clock: int  # the row ORIGIN; or −1, if the jumps commute with the steps and need no pieces
    stages: Stages  # for a piece, which takes one unit of the driver's time
    baselines: Floats

    normals: Floats  # see `events.Setting`
    # (kinds and then the pieces, uses, ordinals): which of those normals each draw takes. A kind's
    # uses are those of an effect's factors, and a piece's are the coordinates of its bridge.
    places: Ints

    own: Floats  # (kinds, rows, paths)
    shared: Floats  # (rows, paths)
    weights: Floats  # (coupled paths, paths), if the state has no row for them
    tally: Floats  # (kinds, TALLIES)

    remembered: Ints  # one number: how many paths
    lists: Ints  # of paths: all of them, those with a candidate in this stretch, and a party
    packed: Floats  # room for a party's state
    spare: Floats  # for its totals, its effect's factors or its rates
    scratch: Floats  # a few rows, long enough for `fill_normals`


class Party(NamedTuple):
    """Some paths of a tile, and where their randomness comes from."""

    paths: Ints
    state: Words
    normals: Floats
    draws: Floats  # see DRAW


_NONE, _TABLE = np.empty(0), Law.normal(0.0, 1.0).table
NO_KIND = Kind(
    FIXED, 0, _NONE, _TABLE, 0, NO_WARP, 0, _NONE, _NONE, _NONE, _NONE, _TABLE, 1.0, 0.0, 0.0, 0.0
)
load_kind = loader(NO_KIND)
