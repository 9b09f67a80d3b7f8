"""The real workflow, on a copy of the project, at a tiny scale with a user's problem added."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT, Z

from umlmc.study.analysis.cells import read_csv

CONFIG = """
scale: smoke
pilot_depth: 6
mesh_depth: 6
subsequence_depth: 3
models:
  cir: false
  heston: false
  modified-gbm: false
  own: { problem: "my problem.py:own", label: "$HOME | `it's` 5% of A$" }
scales: { smoke: { replications: { 1e3: 400, 1e4: 50 }, pilot_work: 1e6, shard_draws: 5e5 } }
"""
OWN = """import umlmc
own = umlmc.Differences(lambda n, size, rng: rng.random(size) / 2**n, lambda n: 2**n)
"""
FIGURES = Path("results/smoke/figures")
TARGETS = [FIGURES / name for name in ("ire.csv", "ire.png", "table.md")]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def copy_of_project(folder):
    for name in ("src", "rules", "config", "profiles", "envs", "paper"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Snakefile", folder)
    (folder / "tiny.yaml").write_text(CONFIG)
    (folder / "my problem.py").write_text(OWN)
    return folder


def start(folder, *options, largest_file=None, targets=TARGETS):
    def prepare():
        # A shell makes its background jobs ignore Ctrl-C, and their children inherit that.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if largest_file:
            resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

    return subprocess.Popen(
        ["snakemake", *targets, "--configfile", "tiny.yaml", *options],
        cwd=folder,
        env=os.environ | {"PATH": PATH},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=prepare,
    )


def snakemake(folder, *options, **keywords):
    process = start(folder, *options, **keywords)
    output = process.communicate()[0]
    assert process.returncode == 0, output
    return output


def due(folder):
    """The rules that would run, once for each job."""
    return re.findall(r"^(?:local)?rule (\w+):", snakemake(folder, "--dry-run"), re.MULTILINE)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = copy_of_project(tmp_path_factory.mktemp("project"))
    assert "shards done" in snakemake(folder, "--cores", "all")
    return folder


@pytest.fixture
def finished(original, tmp_path):
    return shutil.copytree(original, tmp_path / "project")


def test_a_users_problem_gets_its_rows_and_keeps_its_label(original):
    rows = [row for row in read_csv(original / TARGETS[0]) if row["scheme"] != "mlmc"]
    assert len(rows) == (4 + 2) * 4 * 2  # Differences cannot be coupled
    for row in rows:
        assert (row["reference"] is None) == (row["model"] == "own")
        assert abs(row["mean"] - (row["reference"] or 1)) < Z * row["standard_error"]
    assert r"## \$HOME \| \`it's\` 5% of A\$" in (original / TARGETS[2]).read_text()
    assert not (original / "figures").exists()


def test_a_second_run_does_nothing(original):
    assert due(original) == []


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))


def simulations(rules):
    return sum(rule in ("shard", "pilot_levels", "pilot_mesh") for rule in rules)


def test_an_edit_to_a_figure_reruns_only_that(finished):
    edit(finished / "src/umlmc/study/publish/plot_ire.py", "import argparse", "import argparse  #")
    assert due(finished) == ["plot_ire"]


def test_edits_that_keep_the_numbers_rerun_no_simulation(finished):
    edit(finished / "src/umlmc/sde/schemes/paper.py", "0.5 * sigma * sigma", "(sigma**2 / 2)")
    edit(finished / "my problem.py", "/ 2**n", "* 0.5**n")
    rules = due(finished)
    assert "collect" in rules and not simulations(rules)


@pytest.mark.parametrize(
    ("file", "old", "new", "shards"),
    [
        ("src/umlmc/sde/schemes/paper.py", "0.5 * sigma * sigma", "0.4999 * sigma * sigma", 2),
        ("src/umlmc/method/counts.py", "shift[:, None] <", "1 - shift[:, None] <", 4),
        ("src/umlmc/toolkit/designs.py", "TERMS // 2", "8", 4),
        ("my problem.py", "/ 2**n", "/ 2.001**n", 2),
    ],
)
def test_an_edit_that_changes_the_numbers_reruns_their_shards(finished, file, old, new, shards):
    edit(finished / file, old, new)
    assert due(finished).count("shard") == shards


def test_resuming_needs_neither_snakemakes_folder_nor_the_files_times(finished):
    shutil.rmtree(finished / ".snakemake")
    (finished / "results/smoke/gbm/shards/1000/0-400.json").unlink()
    for age, pattern in enumerate(["settings", "levels", "mesh", "tuning", "0-*"]):
        for path in finished.glob(f"results/**/{pattern}.json"):
            os.utime(path, (1e9 - age, 1e9 - age))
    assert simulations(due(finished)) == 1
    edit(finished / "tiny.yaml", "scale: smoke", "scale: smoke\nseed: 5")
    assert simulations(due(finished)) == 8


def test_shards_of_format_1_are_merged_while_the_numbers_are_the_same(original, finished):
    shutil.rmtree(finished / "results")
    shutil.copytree(ROOT / "tests/stored/shards-1", finished / "results/smoke")
    stored = {path: path.read_bytes() for path in finished.glob("results/**/0-*.json")}
    snakemake(finished, "--cores", "all")
    assert len(stored) == 4 and all(path.read_bytes() == stored[path] for path in stored)
    ours, theirs = (read_csv(folder / TARGETS[0]) for folder in (original, finished))
    assert [row["ire"] for row in ours] == pytest.approx([row["ire"] for row in theirs], rel=1e-4)
    edit(finished / "src/umlmc/method/counts.py", "shift[:, None] <", "1 - shift[:, None] <")
    assert due(finished).count("shard") == 4


def test_a_notebook_runs_the_checkouts_own_code(tmp_path):
    folder, copy = copy_of_project(tmp_path), "results/smoke/notebooks/own.ipynb"
    cell = nbformat.v4.new_code_cell("import umlmc; print(umlmc.__file__)")
    (folder / "notebooks").mkdir()
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), folder / "notebooks/own.ipynb")
    snakemake(folder, "--cores", "1", targets=[copy.replace(".ipynb", ".done")])
    assert str(folder / "src") in (folder / copy).read_text()


def test_a_notebook_waits_for_the_results_that_it_reads(tmp_path):
    folder = copy_of_project(tmp_path)
    cell = nbformat.v4.new_code_cell('open("../figures/slow.csv")')
    (folder / "notebooks").mkdir()
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), folder / "notebooks/00-new.ipynb")
    target = ["results/default/notebooks/00-new.done"]
    plan = snakemake(folder, "--dry-run", "--config", "scale=default", targets=target)
    assert re.findall(r"^(?:local)?rule (\w+):", plan, re.MULTILINE) == ["slow", "notebook"]


def test_more_replications_reuse_the_finished_shards(finished):
    (finished / "tiny.yaml").write_text(CONFIG.replace("1e4: 50", "1e4: 100"))
    rules = due(finished)
    assert rules.count("shard") == 2 and "tune" not in rules


def test_a_bad_config_stops_before_any_job(tmp_path):
    process = start(copy_of_project(tmp_path), "--cores", "1", "--config", "tail_exponent=3")
    assert "tail_exponent" in process.communicate()[0] and process.returncode
    assert not (tmp_path / "results").exists()


def test_quoted_text_gets_past_snakemake(tmp_path):
    folder, settings = copy_of_project(tmp_path), "results/smoke/own/settings.json"
    (folder / "my problem.py").write_text(OWN.replace("own =", "own = lambda code, size:"))
    edit(folder / "tiny.yaml", "label:", 'parameters: { code: "007", size: 1e3 }, label:')
    snakemake(folder, "--cores", "1", targets=[settings])
    assert json.loads((folder / settings).read_text())["parameters"] == {
        "code": "007",
        "size": 1000,
    }


def test_a_run_on_one_core_that_is_killed_twice_gives_the_same_numbers(original, tmp_path):
    folder = copy_of_project(tmp_path)
    for how, logs in ((signal.SIGINT, "mesh-*"), (signal.SIGKILL, "shard-*")):
        process = start(folder, "--cores", "1")
        while not list(folder.glob(f"results/smoke/logs/{logs}")):
            assert process.poll() is None, process.communicate()[0]
            time.sleep(0.05)
        os.killpg(process.pid, how)
        process.communicate()
        assert not (folder / TARGETS[0]).exists()
    snakemake(folder, "--cores", "1")
    for target in TARGETS:
        assert (folder / target).read_bytes() == (original / target).read_bytes()


def test_a_run_that_ran_out_of_space_gives_the_same_numbers(original, finished):
    shard = finished / "results/smoke/gbm/shards/1000/0-400.json"
    half = shard.stat().st_size // 2
    for path in (shard, *TARGETS):
        (finished / path).unlink()
    # A limit on file size cuts a write short as a full disk does, and needs no root.
    process = start(finished, "--cores", "1", largest_file=half)
    assert "File too large" in process.communicate()[0] and process.returncode
    assert not list(shard.parent.glob("*"))
    snakemake(finished, "--cores", "all")
    for target in TARGETS:
        assert (finished / target).read_bytes() == (original / target).read_bytes()


@pytest.mark.parametrize("scale", ["smoke", "default", "full"])
def test_only_the_full_scale_writes_the_full_scales_results(tmp_path, scale):
    shutil.copytree(ROOT / "figures", copy_of_project(tmp_path) / "figures")
    command = ["snakemake", "--dry-run", "--forceall", "--config", f"scale={scale}"]
    plan = subprocess.check_output(
        command, cwd=tmp_path, env=os.environ | {"PATH": PATH}, text=True
    )
    written = ", ".join(re.findall(r"^ +output: (.*)", plan, re.MULTILINE)).split(", ")
    committed = {str(Path(path).parent) for path in written if not path.startswith("results/")}
    expected = {"smoke": set(), "default": {"figures", "paper"}, "full": {"figures/full"}}
    assert written and committed == expected[scale]


def test_every_value_in_a_shell_command_is_quoted():
    rules = "".join(path.read_text() for path in ROOT.glob("rules/*.smk"))
    commands = "".join(re.findall(r"^    shell:\n((?:        .*\n)+)", rules, re.MULTILINE))
    values = re.findall(r"\{.*?\}", commands)
    assert values and [value for value in values if not value.endswith(":q}")] == []
