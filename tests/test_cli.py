"""The `umlmc` command."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import umlmc
from umlmc.cli import main

OWN = """import umlmc  # μ
def problem(mean=1.0):
    return umlmc.Differences(lambda n, size, rng: mean * rng.random(size) / 2**n, lambda n: 2**n)
"""


def run(capsys, line):
    try:
        status = main(line.split())
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def test_the_installed_command_gives_the_librarys_answer():
    line = "estimate Heston --set V0=5e-2 --tol 1e-3 --seed 1 --json"
    command = [Path(sys.executable).with_name("umlmc"), *line.split()]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert printed["mean"] == umlmc.estimate(umlmc.models.heston(v0=0.05), tol=1e-3, rng=1).mean


def test_plan_save_and_resume(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "expected standard error" in run(capsys, "estimate gbm --tol 1e-3 --plan")[1]
    assert "95% interval" in run(capsys, "estimate gbm --budget 1e6 --save r.json")[1]
    first = umlmc.Result.load("r.json")
    assert run(capsys, "estimate gbm --tol 2e-6 --resume r.json --save r.json")[0] == 0
    assert umlmc.Result.load("r.json").rounds[0].mean == first.rounds[0].mean


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_file_in_any_encoding(capsys, tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN, encoding, newline="\r\n")
    _, out, _ = run(capsys, "estimate own.py:problem --set mean=3 --tol 0.01 --seed 1 --json")
    assert json.loads(out)["mean"] == pytest.approx(3, abs=0.05)


def test_diagnose_plots(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ou.py").write_bytes((ROOT / "examples/ou.py").read_bytes())
    assert "is attainable" in run(capsys, "diagnose ou.py:ou --plot levels.png --seed 1")[1]
    assert Path("levels.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("estimate gbm", "tol"),
        ("estimate gbm --tol 1 --budget 1e6", "not both"),
        ("estimate gbm --tol abc", "--tol"),
        ("estimate gbm --tol 1 --set sigma=-1", "sigma"),
        ("estimate heston --tol 1 --set rho=2", "rho"),
        ("estimate gbm --tol 1 --set vol=2", "vol"),
        ("estimate gbm --tol 1 --set sigma", "NAME=VALUE"),
        ("estimate bachelier --tol 1", "bachelier"),
        ("estimate missing.py:x --tol 1", "missing.py"),
        ("estimate gbm --tol 1e-9 --points random", "would take"),
        ("estimate gbm --tol 1e-5 --max-cost 1e4", "max_cost"),
        ("estimate gbm --tol 1 --save no/such/folder.json", "--save"),
        ("estimate gbm --tol 1 --resume missing.json", "missing.json"),
        ("diagnose gbm --plot levels.doc", "--plot"),
    ],
)
def test_a_mistake_gets_one_line(capsys, line, name):
    status, out, error = run(capsys, line)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert name in error


def test_dates_gradients_and_relative_tolerances(capsys):
    line = (
        "estimate gbm --set payoff=value --set dates=0.25,0.5,1 --gradient X0 --rtol 1e-3 --seed 1"
    )
    printed = json.loads(run(capsys, line + " --json")[1])
    assert printed["mean"][0] == pytest.approx(
        [math.exp(0.05 * t) for t in (0.25, 0.5, 1)], rel=5e-3
    )
    assert "d/dx0 at 0.25" in run(capsys, line)[1]


def test_set_reaches_an_sdes_parameters(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = (
        "from umlmc import *; own = SDE(lambda t, x, p: p.Mu, lambda t, x: 1, 0,"
        " parameters={'Mu': 1})"
    )
    Path("own.py").write_text(source)
    out = run(capsys, "estimate own.py:own --set mu=3 --set horizon=2 --tol 0.01 --seed 1 --json")[
        1
    ]
    assert json.loads(out)["mean"] == pytest.approx(6, abs=0.05)
    assert "only x0, horizon, dates, Mu" in run(capsys, "estimate own.py:own --set nu=3 --tol 1")[2]
