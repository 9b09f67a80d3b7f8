"""Look-ups by t or x, in every spelling."""

import bisect
import math

import numpy as np
import pytest
from recording import assert_recorded, in_a_loop, interpreted, translated, unchecked

from umlmc.compiler.emit import loops
from umlmc.compiler.facts.bounds import open_edges
from umlmc.compiler.operations import Flaw

LIST = [0.3, -0.2, 0.5, 0.6, 0.1]
TABLE, TUPLE, KEYED = np.array(LIST), tuple(LIST), dict(enumerate(LIST))
KNOTS = [-1.0, 0.0, 0.5, 2.0]
MATRIX = np.arange(20.0).reshape(4, 5) ** 2
NESTED, RAGGED = MATRIX.tolist(), [[1.0, 2.0], [3.0, 4.0, 5.0]]
FLAGS, ORDER = TABLE > 0.2, np.array([2, 0, 1, 4, 3])
PLACES = np.arange(-26, 27) / 4
POINTS = np.array([np.resize([0.0, 0.3, 0.5, 0.99, 1.2, -0.4, 2.0], len(PLACES)), PLACES])


def by_hand(t, x):
    knots, values = [-8, -1, 0, 0.5, 2, 3, 4, 5, 6, 7, 8], [1, 2, 0, 4, 5, 3, 2, 7, 1, 0, 3]
    k = bisect.bisect(knots, x) - 1
    share = (x - knots[k]) / (knots[k + 1] - knots[k])
    return values[k] + share * (values[k + 1] - values[k])


def by_search(t, x):
    for knot, value in zip(KNOTS, LIST, strict=False):
        if x < knot:
            return value
    return LIST[-1]


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x: TABLE[int(x)],
        lambda t, x: LIST[math.floor(x)],
        lambda t, x: TUPLE[round(x)],
        lambda t, x: KEYED[int(x)],
        lambda t, x: [0.3, t, 0.5][int(x)],
        lambda t, x: (1.0, 2.0, 3.0)[int(x)] + (5, 6, 7, 8, 9)[int(x)],
        lambda t, x: (t, 2.0)[bool(x > 0)],
        lambda t, x: np.array([1, t, 3])[int(x)],
        lambda t, x: np.arange(5)[int(x)] + np.cumsum(TABLE)[int(x)] + (2 * TABLE)[::-1][int(x)],
        lambda t, x: TABLE[min(max(int(x), 0), len(TABLE) - 1)] + TABLE[int(x) % 5],
        lambda t, x: TABLE[ORDER[int(x)]],
        lambda t, x: ~FLAGS[int(x)] * t,
        lambda t, x: np.take(LIST, int(x)) + TABLE.take(np.array([x, x]).astype(int)),
        lambda t, x: MATRIX[int(3 * t), int(x)],
        lambda t, x: MATRIX[int(3 * t)][int(x)],
        lambda t, x: NESTED[int(3 * t)][int(x)],
        lambda t, x: RAGGED[int(t)][int(x)],
        lambda t, x: MATRIX[:, int(x)] @ MATRIX[int(x > 0), 1:],
        lambda t, x: TABLE[np.searchsorted(KNOTS, x)] + TABLE[np.searchsorted(KNOTS, x, "right")],
        lambda t, x: LIST[np.digitize(x, KNOTS)] + np.searchsorted([], x),
        lambda t, x: LIST[bisect.bisect_left(KNOTS, x)] + np.sort(TABLE).searchsorted(x),
        lambda t, x: np.interp(x, KNOTS, LIST[1:], left=-1, right=t),
        lambda t, x: np.interp([x, t], KNOTS, [t, 1, t * t, 3]),
        lambda t, x: np.interp(0.2, KNOTS, [x, 1, x, 3]) + np.interp(x, [1], [2.0]),
        lambda t, x: np.interp(x, KNOTS, LIST[1:], period=3.5),
        lambda t, x: np.piecewise(x, [x < 1, x < 0], [lambda y: y * y, 3.0, np.sin]),
        by_hand,
        by_search,
    ],
)
def test_a_look_up_is_pythons_and_nan_where_python_has_no_entry(function):
    assert_recorded(function, 0.25, POINTS)


@pytest.mark.parametrize(
    "knots",
    [[0, 0, 1, 2], [0, 1, 1, 2], [0, 1, 2, 2], [0, 1, 1, 1, 2], [0, 0, 0, 1, 1], [1, 1]],
    ids=str,
)
@pytest.mark.parametrize("varies", [False, True])
def test_interp_jumps_at_a_knot_that_is_repeated(knots, varies):
    def function(t, x):
        return np.interp(x, knots, [t if varies else 4.0, *LIST[1 : len(knots)]])

    assert Flaw.JUMP in open_edges(assert_recorded(function, 0.25, POINTS)).values()


@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
@pytest.mark.parametrize("size", [2, 15, 26, 27, 5000])
def test_many_knots(spacing, size):
    knots, rng = spacing(0.1, 7.3, size), np.random.default_rng(size)
    values = rng.normal(size=size)
    program = unchecked(lambda t, x: (np.interp(x, knots, values), np.searchsorted(knots, x)), 1.0)
    x = np.concatenate([rng.uniform(-1, 8, 99), knots, np.nextafter(knots, 9), [-np.inf, np.inf]])
    wanted = np.interp(x, knots, values), np.searchsorted(knots, x)
    for run in (in_a_loop, interpreted):
        np.testing.assert_allclose(run(program, np.array([x, x])), wanted, atol=1e-11)
        assert np.isnan(run(program, np.full((2, 1), np.nan))).all()


def test_a_piece_is_read_as_one_row_and_tables_of_one_size_share_a_kernel():
    def made(values):
        return translated(lambda t, x: np.interp(x, KNOTS, values), 0.2).program

    one, other = made(LIST[1:]), made(LIST[:-1])
    operations = [node.operation for node in loops.outline(one, 0)[0].nodes]
    assert (operations.count("row"), operations.count("entry")) == (1, 0)
    assert loops.evaluating(one, 0).kernel is loops.evaluating(other, 0).kernel


def test_a_sine_and_a_cosine_that_share_their_work_are_both_right():
    assert_recorded(lambda t, x: (np.cos(x), np.sin(x), np.sin(t), np.cos(t + x)), 0.2, POINTS)
