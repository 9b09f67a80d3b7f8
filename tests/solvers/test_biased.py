"""`biased_mlmc` meets its tolerance or warns."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from helpers import Z
from known import CASES, WILD

import umlmc
from umlmc import SDE, Differences, Result, models
from umlmc.solvers import rounds


def stopped(t, x):
    return 1.0 if abs(x) < 1 else 0.0


def changing_sign(level, size, rng):
    """The means pass through zero at level 3, and add up to −0.4."""
    return (3 - level) * 0.8**level * 0.08 + rng.normal(size=size) / 2**level


@pytest.mark.parametrize(
    ("build", "value", "tol", "runs"),
    [
        (partial(models.heston, **WILD, horizon=0.08), 0.01678357, 2e-4, 20),
        (partial(SDE, stopped, stopped, 0, 16, lambda x: x > 0), 0.880797, 0.02, 4),
        (CASES["double well"].build, 0.7689830, 3e-3, 20),
        (CASES["256 cycles"].build, 1.5, 0.1, 4),
        (partial(Differences, changing_sign, lambda n: 2**n), -0.4, 0.05, 4),
    ],
)
def test_its_error_is_within_the_tolerance_unless_it_warns(build, value, tol, runs):
    problem = build()
    with warnings.catch_warnings(action="ignore"):
        results = [umlmc.biased_mlmc(problem, tol=tol, rng=seed) for seed in range(runs)]
    errors = np.array([0.0 if result.warnings else result.mean - value for result in results])
    assert np.abs(errors).max() < Z * tol
    assert np.mean(errors**2) < tol**2 * (1 + Z * (2 / runs) ** 0.5)


def test_noise_in_the_deep_means_does_not_call_for_ever_more_levels():
    problem = SDE(
        lambda t, x: 0,
        lambda t, x: (0.25 if x < 100 else 0.2) * x,
        100,
        1,
        lambda x: max(x - 100, 0),
    )
    tol, runs = 0.05, 12
    results = [umlmc.biased_mlmc(problem, tol=tol, rng=k, max_cost=1e8) for k in range(runs)]
    errors = np.array([result.mean for result in results]) - 8.84695  # from a PDE
    assert np.mean(errors**2) < tol**2 * (1 + Z * (2 / runs) ** 0.5)
    assert not any(result.warnings for result in results)


def test_levels_that_do_not_converge_get_a_warning():
    problem = Differences(lambda n, size, rng: rng.normal(0.1, 0.1, size), lambda n: 4**n)
    with pytest.warns(UserWarning, match="not seen to converge"):
        assert "not seen to converge" in repr(umlmc.biased_mlmc(problem, tol=0.1, rng=1))


def test_means_that_vanish_where_the_bias_peaks_do_not_end_the_levels():
    def sample(level, size, rng):
        """As under a diffusion that jumps. The means change sign between levels 6 and 7."""
        mean = 2.0**-level - 0.1 * 2.0 ** (-level / 2)
        return mean + 0.2 * 2.0 ** (-level / 4) * rng.standard_normal(size)

    problem, value = Differences(sample, lambda n: 2**n), 2 - 0.1 / (1 - 2**-0.5)
    errors = [umlmc.biased_mlmc(problem, tol=6e-3, rng=seed).mean - value for seed in range(10)]
    assert np.mean(np.square(errors)) < (1.25 * 6e-3) ** 2


def halving(level, size, rng, uniforms):
    """Its two outputs' means add up to 2 and 2,000, and β = 1."""
    noise = (uniforms - 0.5) * 2.0 ** (-level / 2 - 3 * (level > 0))
    return (2.0**-level + noise) * [1, 1000]


HALVING = Differences(halving, lambda n: 2**n, uniforms=1)


def test_a_relative_tolerance_holds_for_each_output_and_the_interval_has_the_bias():
    value, runs = np.array([2, 2000]), 12
    results = [umlmc.biased_mlmc(HALVING, rtol=1e-3, rng=seed) for seed in range(runs)]
    errors = np.array([result.mean for result in results]) / value - 1
    assert np.all(np.mean(errors**2, axis=0) < 1e-6 * (1 + Z * (2 / runs) ** 0.5))
    for result in results:
        last = int(result.method.rpartition(" ")[2])
        assert result.bias == pytest.approx(value / 2 * 2.0**-last, rel=0.5)
        low, high = result.confidence_interval(1 - 1e-6)
        assert np.all((low < value) & (value < high))


def test_sobol_points_make_it_cheaper():
    sobol, plain = (
        umlmc.biased_mlmc(models.gbm(), tol=3e-5, points=points, rng=1)
        for points in ("auto", "random")
    )
    assert "sobol" in sobol.method and sobol.cost < plain.cost / 3
    assert abs(sobol.mean - 0.1045058357) < Z * 3e-5


def test_it_is_saved_and_continued_and_is_the_same_on_an_executor(tmp_path):
    first = umlmc.biased_mlmc(HALVING, rtol=8e-3, rng=1)
    with ThreadPoolExecutor(2) as pool:
        assert all(umlmc.biased_mlmc(HALVING, rtol=8e-3, rng=1, executor=pool).mean == first.mean)
    first.save(tmp_path / "r.json")
    later = umlmc.biased_mlmc(HALVING, rtol=2e-3, resume=Result.load(tmp_path / "r.json"), rng=1)
    assert all(later.rounds[0].mean == first.rounds[0].mean) and all(later.bias < first.bias)
    assert later.mean == pytest.approx([2, 2000], rel=Z * 2e-3)
    assert sum(later.draws.values()) > sum(first.draws.values())


def test_an_interruption_keeps_the_finished_batches_and_their_bias(monkeypatch):
    run_batches = rounds.run_batches

    def interrupted(*arguments):
        yield next(run_batches(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(rounds, "run_batches", interrupted)
    with pytest.warns(UserWarning, match="Interrupted"):
        result = umlmc.biased_mlmc(HALVING, rtol=5e-3, points="random", rng=1)
    assert result.interrupted and all(result.bias > 0)


def test_the_end_of_an_instability_is_not_taken_for_the_rate():
    """As in an epidemic, whose coarse paths explode. The means then only halve."""
    means = [6, 4, 45, 120, -165, -4.5, -0.66, -0.19]

    def sample(level, size, rng):
        mean = means[level] if level < 8 else means[7] * 2.0 ** (7 - level)
        return mean * (1 + 0.02 * rng.standard_normal(size))

    result = umlmc.biased_mlmc(Differences(sample, lambda n: 2**n), tol=0.02, rng=1)
    assert abs(result.mean - (math.fsum(means) + means[7])) < Z * 0.02
