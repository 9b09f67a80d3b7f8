"""The `umlmc` command."""

import json
import math
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

import umlmc
from umlmc.cli import main
from umlmc.cli.settings import meaning, problem_with

OWN = """import umlmc  # μ
def problem(mean=1.0):
    return umlmc.Differences(lambda n, size, rng: mean * rng.random(size) / 2**n, lambda n: 2**n)
"""


def run(capsys, line):
    try:
        status = main(shlex.split(line))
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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_users_file_as_editors_save_it(capsys, tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN, encoding, newline="\r\n")
    _, out, _ = run(capsys, "estimate own.py:problem --set mean=3 --tol 0.01 --seed 1 --json")
    assert json.loads(out)["mean"] == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1253"])
def test_a_file_that_python_would_not_run_is_named(capsys, tmp_path, encoding):
    (tmp_path / "own.py").write_text(OWN, encoding)
    assert "own.py is not UTF-8" in run(capsys, f"estimate {tmp_path}/own.py:problem --tol 1")[2]


def test_diagnose_plots(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("well.py").write_bytes((ROOT / "examples/well.py").read_bytes())
    assert "is attainable" in run(capsys, "diagnose well.py:well --plot levels.png --seed 1")[1]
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
        (f"estimate gbm --tol 1 --save {'r' * 250}", "cannot be written"),
        ("estimate gbm --tol 1 --set sigma=0,3", "--set sigma=0,3: 0,3 is ambiguous"),
        ("estimate gbm --tol 1 --set dates=0,5", "write 0.5; for two, write [0,5]"),
        ("estimate gbm --tol 1 --set dates=0,5%", "ambiguous"),
        ("estimate gbm --tol 1 --set dates=1,000,000", "ambiguous"),
        ("estimate gbm --tol 1 --set 'sigma=\"0.3\"'", "no quotes"),
        ("estimate gbm --tol 1 --set dates=0.5 --set DATES=1", "dates twice"),
        ("estimate gbm --tol 1 --tol 2", "--tol is given twice"),
        ("estimate gbm --tol 1 --plan --max-cost 1e9", "--max-cost would have no effect"),
        ("estimate gbm --tol 1 --biased --batches 8", "--batches would have no effect"),
        ("estimate gbm --biased --budget 1e6", "--budget would have no effect"),
        ("estimate gbm --tol 1 --plan --json", "--json would have no effect"),
        ("estimate gbm --tol 1 --set 'dates=0,25;0,5'", "dates=0,25;0,5: dates must"),
        ("estimate gbm --tol 1 --set dates=2025-06-30", "a list as 0.25,0.5,1"),
        ("estimate gbm --tol 1 --set dates=0,25,0,5", "a number as 0.25"),
        ("estimate gbm --tol 1 --set horizon=1/0", "horizon=1/0"),
        ("quantile gbm 99.5 --tol 1", "probability must be between"),
        ("quantile gbm 0,995 --tol 1", "write 0.995"),
        ("quantile gbm 0.995", "give tol"),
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


@pytest.mark.parametrize(
    ("texts", "value"),
    [
        (["0.25,0.5,1", "0.25 0.5 1", "0.25;0.5;1", "1/4,1/2,1", "[.25, .5, 1]"], [0.25, 0.5, 1]),
        (["(0.25, 0.5, 1,)", "[0.25 0.5 1.]", "25%; 50%; 1"], [0.25, 0.5, 1]),
        (["-0.5", "−0.5", "-1/2", "-50%", " -5e-1 "], -0.5),
        (["[2]", "2,", "(2,)"], [2]),
        (["[[1,0.5],[0.5,1]]", "((1, 1/2), (1/2, 1))"], [[1, 0.5], [0.5, 1]]),
        (["False", "false", "FALSE"], False),
        (["None"], None),
        (["call", "'call'"], "call"),
        (["'007'", '"007"'], "007"),
        (['"1,2"'], "1,2"),
        (["'none'"], "none"),
        (["0,5,10", "0, 5, 10"], [0, 5, 10]),
        (["1.05e-02", "0.0105"], 0.0105),
    ],
)
def test_the_ways_of_writing_a_value(texts, value):
    for text in texts:
        assert meaning(text) == value
        assert type(meaning(text)) is type(value)


@pytest.mark.parametrize("text", ["", "0,25;0,5", "0,25 0,5", "1/2/2024", "1:5", "[1],[2]", "a,b"])
def test_what_has_no_one_meaning_stays_text(text):
    assert meaning(text) == text


@pytest.mark.parametrize(
    ("argument", "text", "value"),
    [
        ("a", "1.1,1.2", [1.1, 1.2]),
        ("a", "'007'", "007"),
        ("a", "False", False),
        ("a='1'", "1.1,1.2", "1.1,1.2"),
        ("a='1'", "007", "007"),
        ("a='1'", "none", "none"),
        ("a: str", "0,5", "0,5"),
        ("a: str", '"x"', "x"),
        ("a: str | None = None", "1", "1"),
        ("a: Optional[str] = None", "None", None),
        ("a: Literal['1', 'b']", "1", "1"),
        ("a: Path", "2024", "2024"),
        ("a: float | str = 'auto'", "2", 2),
        ("a=(1, 2)", "1.1", [1.1]),
        ("a: list[float]", "1.1", [1.1]),
        ("a=True", "no", False),
        ("a: bool", "1", True),
        ("a=3", "None", None),
    ],
)
@pytest.mark.parametrize("future", ["", "from __future__ import annotations"])
def test_a_function_is_called_once_with_what_it_asks_for(
    tmp_path, capsys, argument, text, value, future
):
    (tmp_path / "own.py").write_text(
        f"{future}\nimport umlmc\nfrom pathlib import Path\nfrom typing import *\n"
        f"def own({argument}):\n    print(repr(a))\n    return umlmc.Differences(print, print)"
    )
    problem_with(f"{tmp_path}/own.py:own", [("a", text)])
    assert capsys.readouterr().out == f"{value!r}\n"


def test_a_switch_is_true_or_false(tmp_path):
    (tmp_path / "own.py").write_text("def own(put=False): ...")
    with pytest.raises(ValueError, match="put=maybe: put is true or false"):
        problem_with(f"{tmp_path}/own.py:own", [("put", "maybe")])


def test_two_numbers_are_not_ambiguous_where_one_would_not_do(tmp_path):
    (tmp_path / "own.py").write_text("import umlmc; own = umlmc.SDE(0, 1, [0, 0])")
    problem = problem_with(f"{tmp_path}/own.py:own", [("x0", "1,5"), ("dates", "[0,1]")])
    assert problem.arguments["x0"] == [1, 5] and list(problem.arguments["dates"]) == [0, 1]


def test_gradients_add_up(capsys):
    out = run(capsys, "estimate gbm --gradient x0 --gradient sigma,rate --tol 0.01 --json")[1]
    assert json.loads(out)["labels"] == ["d/dx0", "d/dsigma", "d/drate"]


def test_a_read_only_folder_is_found_before_the_run(capsys, tmp_path, monkeypatch):
    def refuse(*_):  # permissions would not stop a test that runs as root
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "touch", refuse)
    status, out, error = run(capsys, f"estimate gbm --tol 0.01 --save {tmp_path}/r.json")
    assert (status, out) == (2, "")
    assert "cannot be written (Permission denied)" in error


def test_a_refusal_names_the_flag_that_answers(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(
        "import umlmc\nsample = lambda n, size, rng: rng.normal(0.5**n, 0.8**n, size)\n"
        "own = umlmc.Differences(sample, lambda n: 2**n)"
    )
    line = "estimate own.py:own --rtol 0.05 --seed 1"
    assert "add --biased" in run(capsys, line)[2]
    assert "BIASED" in run(capsys, line + " --biased --save r.json --plot r.png")[1]
    result = umlmc.Result.load("r.json")
    assert result.mean == pytest.approx(2, abs=0.5) and result.bias > 0
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_a_quantile(capsys):
    line = "quantile gbm 99.5% --set x0=100 --set payoff=value --tol 0.1 --seed 1 --json"
    printed = json.loads(run(capsys, line)[1])
    assert printed["mean"] == pytest.approx(100 * math.exp(0.03 + 0.2 * 2.5758293), abs=0.5)
    assert printed["shortfall"]["confidence_interval"][0] > printed["confidence_interval"][1]


def test_an_sde_can_be_given_another_payoff(tmp_path):
    (tmp_path / "own.py").write_text(
        "import umlmc; own = umlmc.SDE(lambda t, x: 1.0, lambda t, x: 0.0, 2, 1, lambda x: x * x)"
    )

    def paid(problem):
        return problem.sample((-1, 0), 1, np.random.default_rng(0)).item()

    settings = [("Payoff", "call"), ("STRIKE", "1"), ("rate", "10%")]
    call = problem_with(f"{tmp_path}/own.py:own", settings)
    assert paid(call) == pytest.approx(2 * math.exp(-0.1))
    assert paid(call.replace(payoff="put", x0=-3)) == pytest.approx(3 * math.exp(-0.1))
    assert paid(call.replace(payoff="value")) == pytest.approx(3)
    assert paid(call.replace(payoff=lambda x: -x).replace(horizon=2)) == pytest.approx(-4)
    for wrong, message in (([("payoff", "call")], "needs a strike"), (settings[1:], "by name")):
        with pytest.raises(ValueError, match=message):
            problem_with(f"{tmp_path}/own.py:own", wrong)


def test_paths_are_saved_and_drawn(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = (
        "paths gbm --set absorb=[0.9,1.2] --paths 5 --steps 50 --seed 1 --save p.csv --plot p.png"
    )
    status, out, _ = run(capsys, line)
    assert status == 0 and "5 paths on 51 times" in out and Path("p.png").stat().st_size > 1000
    paths = umlmc.sample_paths(umlmc.models.gbm(absorb=(0.9, 1.2)), 5, steps=50, rng=1)
    table = np.genfromtxt("p.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["x"], paths.states[~np.isnan(paths.states)], rtol=1e-14)
    assert run(capsys, "paths gbm")[0] == 2
