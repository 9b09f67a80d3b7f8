"""One contract for every operation: its code, its bounds and its tangent agree with its value."""

import inspect
import itertools

import numpy as np
import pytest
from recording import in_a_loop, interpreted

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.tangents import tangent
from umlmc.compiler.intervals import Interval
from umlmc.compiler.operations import OPERATIONS
from umlmc.compiler.symbols import Graph
from umlmc.compiler.tables import Table

SPECIAL = [0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 3.0, 1e-300, 1e300, -1e300, np.inf, -np.inf]
TABLES = {
    "few": [-2.0, -0.5, 0.0, 0.0, 1.0, 3.0],
    "many": np.sort(np.random.default_rng(0).normal(size=101) * 3),
    "even": np.linspace(-3.0, 3.3, 64),
    "one": [0.5],
}
LOOKUPS = ("count", "piece", "smooth_piece", "entry")
NAMES = [name for name in OPERATIONS if name != "routine"]  # which test_ties.py covers
CASES = [(name, key) for name in NAMES for key in (TABLES if name in LOOKUPS else [None])]
pytestmark = [
    pytest.mark.parametrize(("name", "key"), CASES),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]


def arity(name):
    if name in LOOKUPS or name in ("sign", "floor", "trunc", "rint", "signbit"):
        return 1
    if name in ("less", "less_equal", "equal", "floor_divide", "rint_product"):
        return 2
    return (len(inspect.signature(OPERATIONS[name].tangent).parameters) - 2) // 2


def table_of(key):
    return (Table(TABLES[key]),) if key else ()


def allowed(name, points):
    """An index is whole, and `brake` takes positive numbers."""
    return {"entry": np.floor, "brake": np.abs}.get(name, np.positive)(points)


def numbers(rng, shape):
    return rng.normal(size=shape) * 10.0 ** rng.integers(-2, 3, size=shape)


def value(name, key, points):
    return np.asarray(OPERATIONS[name].value(*table_of(key), *points), dtype=float)


def test_its_code_gives_its_value(name, key):
    count, graph = arity(name), Graph()
    program = graph.program([graph.add(name, graph.inputs("x", range(count)), *table_of(key))])
    special = [*SPECIAL, np.nan]
    for knot in TABLES.get(key, ()):
        special += [knot, np.nextafter(knot, -np.inf), np.nextafter(knot, np.inf)]
    corners = np.array([*itertools.product(special, repeat=count)]).T
    points = allowed(name, np.hstack([numbers(np.random.default_rng(0), (count, 501)), corners]))
    for run in (in_a_loop, interpreted):
        found = run(program, points)[0]
        np.testing.assert_allclose(found, value(name, key, points), rtol=1e-12, atol=1e-300)


def boxes(name, rng):
    """Wide and narrow ones, single points, and ones that have no end. And points in each."""
    shape = (arity(name), 4000)
    ends = np.where(rng.random((2, *shape)) < 0.3, rng.choice(SPECIAL, (2, *shape)), np.nan)
    ends = np.where(np.isnan(ends), numbers(rng, (2, *shape)), ends)
    near = ends[0] + np.abs(numbers(rng, shape)) * rng.integers(0, 2, shape)
    ends[1] = np.where(rng.random(shape) < 0.5, near, ends[1])
    low, high = np.sort(allowed(name, ends), axis=0)
    inside = [low, high, *(np.clip(v, low, high) for v in (0.0, numbers(rng, shape)))]
    for share in rng.random((12, *shape)):
        between = np.nan_to_num(low * (1 - share) + high * share, posinf=1e200, neginf=-1e200)
        inside.append(
            np.clip(allowed(name, np.where(share < 0.3, between.round(), between)), low, high)
        )
    inside = allowed(name, np.array(inside))
    mixed = np.array([rng.permutation(inside[:, k]) for k in range(len(low))])
    return list(map(Interval, low, high)), np.concatenate([inside.swapaxes(0, 1), mixed], axis=1)


def test_its_bounds_hold_its_values(name, key):
    box, points = boxes(name, np.random.default_rng(1))
    low, high = OPERATIONS[name].bounds(*table_of(key), *box)
    values = value(name, key, points)
    # Zero has two signs, and bounds take the one from inside the box.
    counts = ~np.isnan(values) & np.isfinite(points).all(axis=0)
    if name in ("divide", "floor_divide", "power", "signbit"):
        counts &= points[1 if "divide" in name else 0] != 0
    is_held = (low <= values) & (values <= high)
    is_held |= np.isclose(values, low, rtol=1e-15, atol=0) | np.isclose(
        values, high, rtol=1e-15, atol=0
    )
    wrong = np.argwhere(counts & ~is_held)
    assert not len(wrong), [
        (*points[:, k, j], *(end[j] for a in box for end in a)) for k, j in wrong[:3]
    ]


def test_its_bounds_are_tight_at_a_point(name, key):
    points = allowed(name, numbers(np.random.default_rng(2), (arity(name), 500)))
    low, high = OPERATIONS[name].bounds(*table_of(key), *map(Interval, points, points))
    values = value(name, key, points)
    counts = ~np.isnan(values) & (name != "brake")
    for end in np.broadcast_arrays(low, high, values)[:2]:
        np.testing.assert_allclose(end[counts], values[counts], rtol=1e-14)


def test_its_tangent_is_a_difference_wherever_it_has_no_edge(name, key):
    count, graph, rng = arity(name), Graph(), np.random.default_rng(3)
    x, direction = graph.inputs("x", range(count)), graph.inputs("x", range(count, 2 * count))
    slope = tangent(lambda y: [graph.add(name, y, *table_of(key))], x, direction)
    points, moves = (
        allowed(name, 1.5 * rng.normal(size=(count, 4000))),
        rng.normal(size=(count, 4000)),
    )
    if name == "entry":
        moves *= 0
    after, before = points + 1e-6 * moves, points - 1e-6 * moves
    wanted = (value(name, key, after) - value(name, key, before)) / 2e-6
    counts, edge = np.isfinite(wanted), OPERATIONS[name].edge
    if edge:
        around = map(Interval, points - 1e-2, points + 1e-2)
        counts &= np.equal(*edge.piece(*table_of(key), *around))
    found = evaluator(graph.program(slope))(np.vstack([points, moves]))[0]
    assert counts.sum() > 100
    np.testing.assert_allclose(found[counts], wanted[counts], rtol=1e-5, atol=1e-6)
