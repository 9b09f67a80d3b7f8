"""The expert whom the benchmarks race must be right, and its settings must reach their error."""

import json

import numpy as np
import pytest
from contest import expert
from contest.equations import CASES, pendulum_energy
from helpers import ROOT

SETTINGS = json.loads((ROOT / "benchmarks/contest/settings.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_kept_settings_reach_the_looser_error(name):
    case, seeds = CASES[name], 16
    settings = SETTINGS[name][f"{case.errors[0]:.0e}"]["value"]
    errors = [expert.value(case.expert, seed, **settings) - case.value for seed in range(seeds)]
    # A mean of squared normals has a relative error of √(2/n).
    assert np.mean(np.square(errors)) < case.errors[0] ** 2 * (1 + 5 * (2 / seeds) ** 0.5)


def test_the_check_finds_the_bias_of_a_coarse_grid():
    case = CASES["Ornstein–Uhlenbeck"]
    mean, error, moved = expert.with_bias_checked(case.expert, 1, 8, 2**10, 1, 16)
    assert abs(mean - case.value) > 10 * error
    assert mean - 2 * moved == pytest.approx(case.value, abs=5 * error + 1e-4)  # and h²'s share


def test_two_brownian_motions_go_to_their_columns():
    columns = np.array([[1.0, 2.0], [0.0, -3.0]])
    equation = expert.Equation(
        lambda t, x: 0.0, columns, [0.0, 0.0], 2.0, lambda x: x[0] * x[1], factors=2
    )
    mean, error = expert.with_error_bar(equation, 1, 4, 2**10, 2, 32)
    assert mean == pytest.approx(4.0, abs=5 * error)
    assert error < 0.05


def test_the_pendulum_s_value_has_converged():
    assert pendulum_energy(16, 32) == pytest.approx(CASES["Pendulum"].value, abs=1e-9)
