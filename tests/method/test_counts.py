"""The count schemes, against their formulas and against the paper's definitions done naively."""

import numpy as np
import pytest
from helpers import Z, distance
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from umlmc import LevelDistribution
from umlmc.method import counts
from umlmc.method.estimators import Design

# At n = 21 some mean counts are just above a whole number, and some just below.
LEVELS = LevelDistribution((0.52, 0.23, 0.15), 0.1, 1.5)
UNBIASED = [name for name in counts.SCHEMES if name != "mlmc"]
DEPTH, RUNS = 9, 60_000


def drawn(design, rng, runs=RUNS):
    return np.pad(design.draw_counts(runs, rng), ((0, 0), (0, DEPTH)))[:, :DEPTH]


def products(sample, means):
    centred = sample - means
    return centred[:, :, None] * centred[:, None, :]


def test_distribution_sums_to_one_and_keeps_its_deep_tail():
    p, survival = LEVELS.probabilities(200), LEVELS.survival(200)
    assert p.sum() == pytest.approx(1, abs=1e-15)
    np.testing.assert_allclose(survival[:-1] - survival[1:], p[:-1], rtol=1e-13)
    assert survival[199] == pytest.approx(0.1 * 2 ** (-1.5 * 196), rel=1e-12, abs=0)


@pytest.mark.parametrize("estimator", ["single", "independent-sum"])
@pytest.mark.parametrize("scheme", counts.SCHEMES)
def test_counts_have_their_stated_moments(scheme, estimator):
    design = Design(estimator, LEVELS, 21, scheme)
    sample, means = drawn(design, np.random.default_rng(1)), design.mean_counts(DEPTH)
    assert sample.min() >= 0
    assert distance(sample, means) < Z
    # Two rare levels may never meet in the sample, so that needs a floor on the error.
    pairs = products(sample, means)
    error = np.sqrt((pairs.var(axis=0) + 4 / RUNS) / RUNS)
    assert (np.abs(pairs.mean(axis=0) - design.count_covariance(DEPTH)) < Z * error).all()


@pytest.mark.parametrize("scheme", UNBIASED)
@pytest.mark.parametrize("n", [1, 7, 1000])
def test_every_level_can_be_drawn(scheme, n):
    """With so heavy a tail, a cap on the depth would show."""
    design = Design("single", LevelDistribution((1.0,), 1, 0.1), n, scheme)
    sample = design.draw_counts(4000, np.random.default_rng(5))
    assert distance(sample[:, 60:].sum(axis=1), design.mean_counts(2000)[60:].sum()) < Z
    assert Design("single", LEVELS, n, scheme).mean_counts(80).min() > 0


@given(
    head=st.lists(st.floats(0.01, 100), max_size=6),
    exponent=st.floats(0.5, 4),
    n=st.integers(1, 10**9),
    scheme=st.sampled_from(["iid", "stratified", "systematic", "residual", "low-discrepancy"]),
)
def test_counts_add_up_to_n_and_have_their_means(head, exponent, n, scheme):
    design = Design("single", LevelDistribution(tuple(head), 1, exponent), n, scheme)
    sample = design.draw_counts(2000, np.random.default_rng(6))
    assert sample.min() >= 0 and (sample.sum(axis=1) == n).all()
    # A count's variance is at most its mean, or one if it is rounded at random.
    means = design.mean_counts(sample.shape[1])
    assert (np.abs(sample.mean(axis=0) - means) < Z * np.sqrt((means + 1) / 2000)).all()


def test_mlmc_rounds_down():
    assert Design("single", LEVELS, 100, "mlmc").mean_counts(7).tolist() == [52, 23, 15, 6, 2, 0, 0]
    sums = Design("independent-sum", LEVELS, 100, "mlmc")
    assert sums.mean_counts(7).tolist() == [100, 48, 25, 10, 3, 1, 0]


def by_definition(scheme, n, rng):
    """Tail counts from n uniforms, one by one."""
    if scheme == "low-discrepancy":
        points = (qmc.Halton(1, scramble=False).random(n).T + rng.random((RUNS, 1))) % 1
    elif scheme == "iid":
        points = rng.random((RUNS, n))
    else:
        points = (np.arange(n) + rng.random((RUNS, n if scheme == "stratified" else 1))) / n
    return (points[:, :, None] < LEVELS.survival(DEPTH)).sum(axis=1)


def gap_to_definition(scheme, definition):
    rng, design = np.random.default_rng(2), Design("independent-sum", LEVELS, 21, scheme)
    means = design.mean_counts(DEPTH)
    ours, naive = drawn(design, rng), by_definition(definition, 21, rng)
    return distance(products(ours, means) - products(naive, means), 0)


@pytest.mark.parametrize("scheme", ["iid", "stratified", "systematic", "low-discrepancy"])
def test_joint_law_is_that_of_the_definition(scheme):
    assert gap_to_definition(scheme, scheme) < Z


def test_a_deep_draw_that_ignores_the_shared_uniform_is_caught(monkeypatch):
    descend = counts._descend
    monkeypatch.setattr(counts, "_descend", lambda point, *rest: (point, descend(point, *rest)[1]))
    assert gap_to_definition("systematic", "systematic") > Z
    assert gap_to_definition("stratified", "systematic") > Z


@pytest.mark.parametrize("scheme", UNBIASED)
def test_drawing_takes_room_for_the_depth_and_not_for_n(scheme):
    design = Design("single", LEVELS, 10**14, scheme)
    sample = design.draw_counts(50, np.random.default_rng(3))
    assert sample.shape[1] < 60
    assert sample.min() >= 0
    np.testing.assert_allclose(sample[:, 0], 0.52e14, rtol=1e-5)


def test_whole_weights_give_fixed_counts():
    design = Design("single", LevelDistribution((1000, 30, 7), 1), 1038)
    assert (drawn(design, np.random.default_rng(4), 1000)[:, :3] == [1000, 30, 7]).all()


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: LevelDistribution((1, -1)), "head"),
        (lambda: LevelDistribution((1,), 0), "tail"),
        (lambda: LevelDistribution(tail_exponent=0), "tail_exponent"),
        (lambda: Design("single", LevelDistribution((1, 0, 1)), 5), "bias"),
        (lambda: Design("single", LEVELS, 0), "n"),
        (lambda: Design("coupled-sum", LEVELS, 5, kept=(2, 1)), "kept"),
    ],
)
def test_bad_designs_are_refused(build, name):
    with pytest.raises(ValueError, match=name):
        build()


@pytest.mark.parametrize("n", [1, 6, 21, 47])
def test_the_low_discrepancy_covariance_is_the_integral_over_the_shift(n):
    shifts = (np.arange(2**15) + 0.5) / 2**15
    points = (qmc.Halton(1, scramble=False).random(n) + shifts) % 1
    tails = np.array([(points < share).sum(axis=0) for share in LEVELS.survival(6)])
    formula = counts.SCHEMES["low-discrepancy"].covariance(LEVELS, n, 6)
    np.testing.assert_allclose(formula, np.cov(tails), atol=2 * n / len(shifts))
