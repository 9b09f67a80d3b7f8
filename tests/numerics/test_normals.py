"""The vectorised generators and elementary functions, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from helpers import Z, distance
from scipy import special, stats
from scipy.stats import qmc

from umlmc.numerics import elementary as _elementary
from umlmc.numerics import jit as _jit
from umlmc.numerics import normals, sobol
from umlmc.numerics.lanes import LANES, next_bits, seed_lanes
from umlmc.numerics.quantiles import invert_normal

TINY = 1e-6  # the chance that a true law fails a goodness-of-fit test


def drawn(size, seed, variance=1.0):
    out = np.empty(size)
    normals.fill_normals(seed_lanes(np.random.default_rng(seed)), out, size, variance)
    return out


def fit(sample, edges, probabilities):
    """The p-value of Pearson's test."""
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    return stats.chisquare(seen, probabilities * len(sample)).pvalue


def test_each_lane_is_numpys_sfc64_bit_for_bit():
    state = seed_lanes(np.random.default_rng(1))
    for lane in (0, 17, LANES - 1):
        reference = np.random.SFC64()
        reference.state = reference.state | {"state": {"state": state[lane::LANES].copy()}}
        assert [next_bits(state, lane) for _ in range(200)] == reference.random_raw(200).tolist()


@pytest.mark.parametrize(
    ("ours", "theirs", "points"),
    [
        (_elementary.log, np.log, np.geomspace(1e-300, 1e300, 4000)),
        (_elementary.log, np.log, np.linspace(0.5, 2, 4000)),
        (_elementary.exp, np.exp, np.linspace(-700, 700, 4000)),
        (_elementary.square_root, np.sqrt, np.append(0, np.geomspace(1e-300, 1e300, 4000))),
    ],
)
def test_elementary_functions_are_right_to_rounding(ours, theirs, points):
    np.testing.assert_allclose([ours(x) for x in points], theirs(points), rtol=1e-15)


def test_nan_is_kept():
    assert np.isnan([_elementary.exp(np.nan), _elementary.square_root(np.nan)]).all()


def for_the_other_processors(function, monkeypatch):
    """Compile the branch that this machine does not take, past the cache."""
    monkeypatch.setitem(function.py_func.__globals__, "AVX512", not _jit.AVX512)
    return numba.njit(**_jit.OPTIONS)(function.py_func)


def test_roots_are_the_same_with_and_without_avx512(monkeypatch):
    points = [0.0, np.nan, *np.geomspace(1e-300, 1e300, 4000)]
    ours = [_elementary.square_root(x) for x in points]
    other = for_the_other_processors(_elementary.square_root, monkeypatch)
    np.testing.assert_allclose([other(x) for x in points], ours, rtol=1e-15)


def test_normals_are_the_same_with_and_without_avx512(monkeypatch):
    ours, theirs = drawn(2**16, 1), np.empty(2**16)
    other = for_the_other_processors(normals.fill_normals, monkeypatch)
    other(seed_lanes(np.random.default_rng(1)), theirs, len(theirs), 1.0)
    np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-14)


def test_uniforms_are_symmetric_and_never_reach_the_ends():
    low, high = _elementary.uniform(np.uint64(0)), _elementary.uniform(np.uint64(2**64 - 1))
    assert low == 1 - high == 2.0**-53


def test_quantiles_match_scipy():
    tails = np.geomspace(2.0**-53, 0.49, 3000)
    points = np.concatenate([tails, 1 - tails])
    np.testing.assert_allclose(invert_normal(points), special.ndtri(points), rtol=3e-15)


def test_quantiles_are_right_in_every_piece_of_the_table_and_at_any_length():
    rng = np.random.default_rng(8)
    low = np.append(2.0 ** rng.uniform(-17, -1, 50_000), 0.5 + np.arange(-40, 40) * 2.0**-54)
    for points in (low, 1 - low, rng.permutation(low), *(low[:size] for size in range(35))):
        np.testing.assert_allclose(invert_normal(points), special.ndtri(points), rtol=3e-15)


def test_the_ziggurat_tiles_the_density_exactly():
    area = np.sqrt(np.pi / 2) / normals.SLOTS
    rectangles = (normals.CORNERS * np.diff(normals.HEIGHTS, prepend=0))[:-1]
    np.testing.assert_allclose(rectangles, area, rtol=1e-11)
    assert normals.LEFTOVERS.sum() == pytest.approx((normals.SLOTS - len(rectangles)) * area, 1e-11)
    keep = np.minimum(normals.KEEP, 1)
    chances = (keep + np.bincount(normals.OTHER, 1 - keep, normals.SLOTS)) / normals.SLOTS
    wanted = normals.LEFTOVERS / normals.LEFTOVERS.sum()
    np.testing.assert_allclose(chances[: len(wanted)], wanted, rtol=1e-10)


def test_leftovers_are_what_the_rectangles_leave_out_to_the_far_tail():
    @numba.njit
    def many(state, size):
        return np.array([normals.leftover(state, 0) for _ in range(size)])

    sample = many(seed_lanes(np.random.default_rng(2)), 4_000_000)
    # These edges cut across slivers, so they test the law within each as well.
    edges = np.concatenate([[0], np.linspace(0.01, 5.5, 1500)])
    slices = np.diff(normals.HEIGHTS, prepend=0)
    covered = np.maximum(normals.CORNERS - edges[:, None], 0) @ slices
    beyond = np.sqrt(2 * np.pi) * special.ndtr(-edges) - covered
    probabilities = -np.diff(beyond, append=0) / beyond[0]
    assert fit(np.abs(sample), edges[1:], probabilities) > TINY
    assert distance(np.sign(sample), 0) < Z
    assert fit(np.abs(sample) * 1.0005, edges[1:], probabilities) < TINY


def test_normals_have_the_normal_law_in_the_centre_and_the_tails():
    sample = drawn(2**24, 3, variance=4.0) / 2
    tails = np.geomspace(2e-6, 4e-3, 20)
    cuts = np.concatenate([tails, np.linspace(0.005, 0.995, 200), 1 - tails[::-1]])
    edges, probabilities = special.ndtri(cuts), np.diff(cuts, prepend=0, append=1)
    assert fit(sample, edges, probabilities) > TINY
    assert distance(sample**2, 1) < Z
    assert fit(sample[np.abs(sample) < normals.CORNERS[0]], edges, probabilities) < TINY


def largest_correlation(columns):
    """In standard errors, among the values and their squares."""
    correlations = np.corrcoef(np.hstack([columns, columns**2]).T)
    same_column = np.tile(np.eye(columns.shape[1], dtype=bool), (2, 2))
    return np.abs(correlations[~same_column]).max() * len(columns) ** 0.5


def test_lanes_steps_and_streams_are_independent():
    one, other = (drawn(2 * LANES * 20_000, seed).reshape(-1, 2 * LANES) for seed in (4, 5))
    columns = np.hstack([one, other])  # two successive draws of every lane of two streams
    assert largest_correlation(columns) < 6.5  # the largest of 130,000
    columns[:, 1] += 0.1 * columns[:, 200]
    assert largest_correlation(columns) > 6.5


def test_sobol_directions_are_scipys():
    _, block = sobol._directions()
    ours = [[int(f"{word:032b}"[::-1], 2) / 2**32 for word in row] for row in block.tolist()]
    theirs = qmc.Sobol(len(block), scramble=False).random(block.shape[1])
    assert set(zip(*ours, strict=True)) == set(map(tuple, theirs))


def test_scrambled_points_are_a_net_however_they_are_read():
    sequences = sobol.SobolSequences(64, np.array([3, 0, 4096]), np.random.default_rng(6))
    points = np.hstack([sequences.points(3, 1000), sequences.points(1003, 3096)])
    assert (np.sort((points * 4096).astype(int)) == np.arange(4096)).all()
    for across in 2 ** np.arange(13):
        boxes = (points[0] * across).astype(int) + across * (points[1] * 4096 / across).astype(int)
        assert len(set(boxes)) == 4096


def test_each_scrambled_point_is_uniform_on_the_cube():
    points = sobol.SobolSequences(3, np.full(50_000, 5), np.random.default_rng(7)).points(
        0, 250_000
    )
    for index in range(5):
        boxes = (points[:, index::5] * 8).astype(int).T @ [1, 8, 64]
        assert stats.chisquare(np.bincount(boxes, minlength=512)).pvalue > TINY


def test_the_digits_beyond_those_scrambled_are_uniform_and_independent_of_them():
    sequences = sobol.SobolSequences(1, np.full(50_000, 3), np.random.default_rng(9))
    words = (sequences.points(0, 150_000)[0] * 2**52).astype(np.int64)
    for index in range(3):
        first, after, last = (words[index::3] >> shift & 7 for shift in (49, 17, 0))
        assert stats.chisquare(np.bincount(64 * first + 8 * after + last, minlength=512))[1] > TINY
