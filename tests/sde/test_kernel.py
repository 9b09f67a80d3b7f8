"""The vectorised kernel against plain NumPy on the same increments, and the schemes' orders."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from helpers import Z, distance, variance_distance
from scipy import special

from umlmc import models
from umlmc.numerics.lanes import seed_lanes
from umlmc.numerics.normals import fill_normals
from umlmc.numerics.rates import decay_rate
from umlmc.sde import mesh
from umlmc.sde.runtime import noise, rotation
from umlmc.sde.runtime.importance import NO_TILT
from umlmc.study.analysis.solvable import modified_gbm_moments

KAPPA, THETA, SIGMA, RHO, RATE = 5.0, 0.04, 0.25, -0.5, 0.05
ROOTS = {
    "pay-zero": np.sqrt,
    "truncate": lambda v: np.sqrt(np.maximum(v, 0)),
    "reflect": lambda v: np.sqrt(np.abs(v)),
}


def call(x, strike):
    return np.exp(-RATE) * np.nan_to_num(np.maximum(x - strike, 0))


def linear(dw, drift, sigma):
    x, h = 1.0, 1 / len(dw)
    for k, (w,) in enumerate(dw):
        x = x + drift(k * h) * x * h + sigma * x * w + sigma**2 * x * (w**2 - h) / 2
    return x


def variance_step(v, w, h, root):
    return v + KAPPA * (THETA - v) * h + SIGMA * root(v) * w + SIGMA**2 * (w**2 - h) / 4


def cir(dw, root):
    v = 0.04
    for (w,) in dw:
        v = variance_step(v, w, 1 / len(dw), root)
    return call(v, 0.03)


def heston(dw, root):
    s, v, h = 1.0, 0.04, 1 / len(dw)
    for w, other in dw:
        b = RHO * w + np.sqrt(1 - RHO**2) * other
        milstein = root(v) ** 2 * (w**2 - h) / 2 + SIGMA * (w * b - RHO * h) / 4
        s, v = s * (1 + RATE * h + root(v) * w + milstein), variance_step(v, b, h, root)
    return call(s, 1.0)


def cir_splitting(dw):
    v, target, decay = 0.04, THETA - SIGMA**2 / (4 * KAPPA), np.exp(-KAPPA / len(dw) / 2)
    for (w,) in dw:
        v = (np.sqrt(target + (v - target) * decay) + SIGMA * w / 2) ** 2
        v = target + (v - target) * decay
    return call(v, 0.03)


# Each case is a problem, its payoff from increments, its factors, and whether it has a twin.
CASES = {
    "gbm": (models.gbm(), lambda dw: call(linear(dw, lambda t: RATE, 0.2), 1.0), 1, False),
    "modified-gbm": (models.modified_gbm(), lambda dw: linear(dw, np.square, 0.1), 1, False),
    "cir": (models.cir(), cir_splitting, 1, True),
}
for name, root in ROOTS.items():
    CASES[f"cir-{name}"] = (models.cir(negative_root=name), lambda dw, r=root: cir(dw, r), 1, False)
    CASES[f"heston-{name}"] = (
        models.heston(negative_root=name),
        lambda dw, r=root: heston(dw, r),
        2,
        True,
    )


def piece(source, totals, step, steps, t, h):
    shape = (steps, *totals.shape[1:])
    buffers = np.empty((2, np.prod(shape) + 64))
    dw = buffers[0, : np.prod(shape)].reshape(shape)
    fill_normals(source.state, buffers[0], dw.size, h)
    if len(totals):
        noise.condition(dw, totals, source.cells, step, t, h, buffers[1])
    return dw


def increments(depth, factors, size, seed):
    """What the kernel draws from this seed, as (steps, factors, paths)."""
    state, tiles, h = seed_lanes(np.random.default_rng(seed)), [], 2.0**-depth
    source = noise.Noise(
        state, np.empty((0, 0)), mesh.cells(mesh.through(np.ones(1)), 0, 0), factors, NO_TILT
    )
    while size:
        paths = min(noise.tile_paths(depth, factors), size)
        steps, totals = noise.piece_steps(depth, factors, paths), np.empty((0, factors, paths))
        pieces = [piece(source, totals, k, steps, k * h, h) for k in range(0, 2**depth, steps)]
        tiles.append(np.concatenate(pieces))
        size -= paths
    return np.concatenate(tiles, axis=2)


def plain_differences(payoff, twinned, levels, dw):
    def at(level, swap=0):
        summed = dw.reshape(2**level, -1, *dw.shape[1:]).sum(axis=1)
        return payoff(summed[np.arange(2**level) ^ swap])

    with np.errstate(invalid="ignore"):
        return [
            ((at(b) + at(b, 1)) / 2 if twinned and b == a + 1 > 0 else at(b))
            - (at(a) if a >= 0 else 0)
            for a, b in pairwise(levels)
        ]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("levels", "size"),
    [((-1, 0), 4099), ((0, 1), 1100), ((2, 3), 333), ((-1, 0, 1, 3, 4, 8), 150), ((10, 11), 3)],
)
def test_kernel_equals_numpy_on_the_same_increments(case, levels, size):
    problem, payoff, factors, twinned = CASES[case]
    ours = problem.sample(levels, size, np.random.default_rng(1))[:, 0]
    plain = plain_differences(payoff, twinned, levels, increments(levels[-1], factors, size, 1))
    np.testing.assert_allclose(ours, plain, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("levels", [(-1, 0), (-1, 1, 3)])
def test_folding_adds_up_the_same_draws(levels):
    tile = noise.tile_paths(levels[-1], 1)
    folded = models.gbm().sample_sums(levels, 2 * tile, 3, np.random.default_rng(1))
    plain = models.gbm().sample(levels, 6 * tile, np.random.default_rng(1))
    summed = plain.reshape(-1, 2, 3, tile).sum(axis=2).reshape(folded.shape)
    np.testing.assert_allclose(folded, summed, atol=1e-14)


def test_costs_count_every_path():
    paper = models.heston(negative_root="pay-zero")
    assert [models.gbm().cost(pair) for pair in ((-1, 0), (3, 4))] == [1, 24]
    assert [paper.cost(pair) for pair in ((-1, 0), (3, 4))] == [1, 40]


@pytest.mark.parametrize("name", models.BY_NAME)
def test_level_variances_fall_at_least_at_the_declared_rate(name):
    problem, rng = models.BY_NAME[name](), np.random.default_rng(2)
    variances = np.array([problem.sample((n - 1, n), 30_000, rng).var() for n in range(5, 9)])
    assert decay_rate(variances) > 1.85


def test_modified_gbm_has_its_closed_form_moments():
    exact, rng = modified_gbm_moments(8), np.random.default_rng(3)
    midpoint = modified_gbm_moments(8, when=0.5)
    for level in range(6):
        sample = models.modified_gbm().sample((level - 1, level), 100_000, rng).ravel()
        assert distance(sample, exact.means[level]) < Z < distance(sample, midpoint.means[level])
        assert variance_distance(sample, exact.variances[level]) < Z


@pytest.mark.parametrize("depth", [2, 4, 8])
def test_bridged_paths_are_brownian_and_end_where_the_first_point_says(depth):
    rng, paths, steps = np.random.default_rng(4), 20_000, min(2**depth, 8)
    uniforms, totals = rng.random((4, paths)), np.empty((4, 1, paths))
    normals = rotation.normals(uniforms)
    source = noise.Noise(
        seed_lanes(rng), normals, mesh.cells(mesh.through(np.ones(1)), depth, 4), 1, NO_TILT
    )
    noise.bridge(source, 0, totals)
    h = 2.0**-depth
    pieces = [piece(source, totals, k, steps, k * h, h)[:, 0] for k in range(0, 2**depth, steps)]
    dw = np.concatenate(pieces) * 2 ** (depth / 2)
    np.testing.assert_allclose(dw.sum(axis=0) / 2 ** (depth / 2), special.ndtri(uniforms[0]))
    errors = (dw @ dw.T / paths - np.eye(len(dw))) / np.sqrt((1 + np.eye(len(dw))) / paths)
    assert np.abs(errors).max() < 6.2  # the largest of 33,000


def test_level_26_needs_no_more_memory_than_level_2():
    code = (
        "import resource, numpy, umlmc\n"
        "for level in (2, 26):\n"
        "    x = umlmc.models.gbm().sample((level - 1, level), 1, numpy.random.default_rng(1))\n"
        "    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, abs(x.item()))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    before, _, after, difference = map(float, output.split())
    assert after < 1.05 * before
    assert difference < 1e-6
