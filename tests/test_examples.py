"""The worked examples meet values that are found without the library, and miss wrong ones."""

import itertools
import re
import runpy

import numpy as np
import pytest
from helpers import ROOT, Z, assert_hits
from scipy import integrate, optimize, sparse, stats
from scipy.sparse.linalg import spsolve

import umlmc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def run(name):
    return runpy.run_path(ROOT / "examples" / f"{name}.py")


def check(result, value, wrong):
    assert_hits(result, value)
    assert np.all(np.abs(result.mean - wrong) > Z * result.standard_error)


def assert_quoted(*values):
    page = (ROOT / "docs/examples.md").read_text()
    quoted = re.findall(r"\d+\.\d+", page)
    for value in values:
        assert f"{value:.5g}" in [f"{float(number):.5g}" for number in quoted]


def darcy(cells, points=4):
    """The mean flow by Gauss–Hermite quadrature, as the power lost in a network of resistors."""
    centres = (np.arange(cells) + 0.5) / cells
    waves = [np.sin(i * np.pi * centres) / (i + 1) ** 0.5 for i in (1, 4)]
    modes = np.array([np.outer(a, b).ravel() for a in waves for b in waves])
    # A row for each face. Beyond the inlet and the outlet there is no cell.
    faces = sparse.eye(cells + 1, cells) - sparse.eye(cells + 1, cells, k=-1)
    each = sparse.eye(cells)
    drops = sparse.vstack(
        [sparse.kron(faces, each), sparse.kron(each, faces.tocsr()[1:-1])]
    ).tocsr()
    applied = 1.0 * (np.arange(drops.shape[0]) < cells)

    def flow(weights):
        conductances = 2 / (abs(drops) @ np.exp(-np.array(weights) @ modes))
        weighted = drops.T @ sparse.diags(conductances)
        pressures = spsolve(weighted @ drops, weighted @ applied)
        return conductances @ (drops @ pressures - applied) ** 2

    x, w = np.polynomial.hermite_e.hermegauss(points)
    grid = itertools.product(range(points), repeat=4)
    return sum(np.prod(w[list(i)] / w.sum()) * flow(x[list(i)]) for i in grid)


def test_the_readme():
    """Its mean exit time solves an ODE, whose solution is a double integral."""
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], names)

    def exit_time(sigma):
        def integrand(z, y):
            return np.exp((z * z - y * y - (z**4 - y**4) / 2) / sigma**2)

        return 2 / sigma**2 * integrate.dblquad(integrand, 0, 1, lambda y: y, 6)[0]

    check(umlmc.estimate(names["escape"], rtol=0.01, rng=2), exit_time(0.7), exit_time(0.65))


def test_a_tail_probability_of_a_short_rate():
    spike = umlmc.SDE(
        lambda t, r: 0.5 * (0.04 - r),
        lambda t, r: 0.1 * max(r, 0.0) ** 0.5,
        x0=0.03,
        payoff=lambda r: r > 0.15,
    )
    scale = 0.1**2 * -np.expm1(-0.5) / (4 * 0.5)
    law = stats.ncx2(4 * 0.5 * 0.04 / 0.1**2, 0.03 * np.exp(-0.5) / scale, scale=scale)
    check(umlmc.estimate(spike, rtol=0.01, rng=1), law.sf(0.15), wrong=law.sf(0.151))


def test_darcy_flow_is_that_of_the_finest_mesh():
    result, finest, coarsest = run("darcy")["mean_flow"], darcy(32), darcy(4)
    check(result, finest, wrong=coarsest)
    assert result.levels[-1].level == 3  # the last two meshes are too close for the mean to tell
    assert_quoted(finest, coarsest)


def loss_at_risk(tail):
    """The quantile and the shortfall. S is a Poisson number of exponentials, with a known mean."""
    scale = 2 * np.expm1(0.05) / 0.05
    counts = np.arange(1, 400)
    chances = stats.poisson.pmf(counts, 100 * np.exp(0.05) / scale)
    price = optimize.brentq(lambda s: chances @ stats.gamma.cdf(s / scale, counts) - tail, 1, 100)
    below = chances @ (counts * scale * stats.gamma.cdf(price / scale, counts + 1)) / tail
    return 110 - 10.7 * np.exp(0.05) - np.array([price, below])


def test_value_at_risk():
    risk, right, wrong = run("value_at_risk")["risk"], loss_at_risk(0.005), loss_at_risk(0.01)
    check(risk, right[0], wrong[0])
    check(risk.shortfall, right[1], wrong[1])
    assert_quoted(*right)
