"""The worked examples meet values that are found without the library, and miss wrong ones."""

import itertools
import re
import runpy

import numpy as np
import pytest
from helpers import ROOT, Z, assert_hits
from scipy import integrate, linalg, optimize, sparse, special, stats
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


def sabr_puts(strikes, alpha, nu, rho, steps=32):
    """Given the volatility, the price is lognormal. Sobol points fill its principal components."""
    t = np.arange(1, steps + 1) / steps
    variances, axes = np.linalg.eigh(np.minimum.outer(t, t))
    z = stats.norm.ppf(stats.qmc.Sobol(steps, seed=1).random(2**15))
    vol = alpha * np.exp(nu * z @ (axes * variances**0.5)[:, ::-1].T - nu * nu * t / 2)
    clock = ((vol * vol).sum(axis=1) + (alpha**2 - vol[:, -1] ** 2) / 2) / steps
    forward = 100 * np.exp(rho / nu * (vol[:, -1] - alpha) - rho * rho * clock / 2)
    deviation = np.sqrt((1 - rho * rho) * clock)
    d = np.log(forward / strikes[:, None]) / deviation + deviation / 2
    return (strikes[:, None] * special.ndtr(deviation - d) - forward * special.ndtr(-d)).mean(
        axis=1
    )


def test_the_calibrated_model_gives_the_quotes():
    names = run("calibration")
    strikes, (alpha, nu, rho) = names["STRIKES"], names["fit"].x
    allowed = 0.005 + Z * names["plan"].standard_error  # the quotes are rounded to cents
    for factor in (1, 1.1):
        misfit = np.abs(sabr_puts(strikes, alpha, factor * nu, rho) - names["QUOTES"]).max()
        assert (misfit < allowed) == (factor == 1)


def exit_chances(dates, drift, leak, bound, collapse, cells=100, steps=8):
    """Of each answer in each span, and of none. It is the forward equation in y = x / bound(t).

    The method is Crank and Nicolson's, from the normal law that holds until a boundary is near.
    """
    y, dy = np.linspace(-1, 1, cells + 1)[1:-1], 2 / cells

    def generator(t):
        size = bound * np.exp(-collapse * t)
        speed, spread = (drift / size + (collapse - leak) * y) / (2 * dy), 0.5 / (size * dy) ** 2
        return np.array([spread - speed, np.full_like(y, -2 * spread), spread + speed])

    now = dates[0] / 16
    mass = stats.norm.pdf(y * bound * np.exp(-collapse * now), drift * now, now**0.5)
    mass, found = mass / mass.sum(), np.zeros((len(dates), 2))
    for k, date in enumerate(dates):
        for later in np.geomspace(now, date, 1 + steps * (8 if k == 0 else 1))[1:]:
            bands = generator((now + later) / 2) * (later - now)
            middle = linalg.solve_banded((1, 1), np.eye(3)[1, :, None] - bands / 2, mass)
            found[k] += bands[0, 0] * middle[0], bands[2, -1] * middle[-1]
            mass, now = 2 * middle - mass, later
    return np.append(found, mass.sum())


def test_the_decision_model_is_fitted_as_a_pde_fits_it():
    names = run("decision_fit")
    fit, errors, dates = names["fit"], names["errors"], names["dates"]
    by_pde = optimize.least_squares(
        names["residuals"], [0.7, 0.0, 1.0, 0.6], args=[lambda p: exit_chances(dates, *p)]
    )
    gap = fit.x - by_pde.x
    assert np.linalg.norm(by_pde.jac @ gap) < 1  # in sampling errors, along any direction
    assert np.all(np.abs(fit.x - [*names["TRUTH"].values()]) < Z * errors)
    assert np.linalg.norm(by_pde.jac @ (gap + fit.x * [0, 0, 0.05, 0])) > 1
