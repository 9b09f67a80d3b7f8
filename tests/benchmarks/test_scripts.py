"""The benchmarks are run seldom, so a name that they use can move unnoticed."""

import importlib
import os

import pytest
from helpers import ROOT

import umlmc

SCRIPTS = sorted(path.stem for path in (ROOT / "benchmarks").glob("*.py"))


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    """Some scripts limit the number of threads as they are imported."""
    monkeypatch.setattr(os, "environ", os.environ.copy())


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_can_be_imported(name):
    assert importlib.import_module(name).__doc__


def test_a_bare_kernel_can_be_run():
    problem = umlmc.SDE(lambda t, x: x - x**3, 0.7, x0=1.0)
    assert importlib.import_module("nonlinear").kernel_nanoseconds(problem, 1.0, calls=20) > 0
