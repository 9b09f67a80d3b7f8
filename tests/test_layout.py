"""The package's shape, and the paths at which release 0.1.0 had its modules."""

import importlib
import subprocess
import sys

import pytest
from helpers import ROOT

import umlmc
from umlmc._moved import MOVED

# What the README, the docs and the notebooks of that release imported or named.
RELEASED = {
    "batches": "simulate",
    "biased": "biased_mlmc",
    "counts": "poisson iid hybrid stratified systematic residual low_discrepancy",
    "dependent": "stopped conditional conditional_variance refined",
    "estimators": "Design",
    "models": "gbm cir heston modified_gbm BY_NAME",
    "problems": "Problem Differences Approximations",
    "replication": "replicate",
    "tally": "segment_sums",
    "theory": "variance limiting_variance expected_cost limiting_cost ire",
    "tuning": "single_term_optimum monotone_optimum best_subsequence",
    "study.beyond": "single_runs CHOICES",
    "study.cells": "published read_csv",
    "study.checks": "AGREE Measured check mean_of variance_of",
    "study.moments": "LevelMoments",
    "study.pilots": "level_statistics",
    "study.references": "exact_value",
    "study.settings": "Settings",
    "study.shards": "merge read_shard write_shard origin ShardError COLUMNS",
    "study.solvable": "GaussianLevels modified_gbm_moments",
}


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_name_is_still_at_its_path(module):
    found = importlib.import_module(f"umlmc.{module}")
    assert all(hasattr(found, name) for name in RELEASED[module].split())


def test_an_old_path_gives_the_same_module():
    for old, new in MOVED.items():
        assert importlib.import_module(old) is importlib.import_module(new)
    assert not hasattr(umlmc, "nothing")


def test_old_paths_work_in_a_new_process():
    code = "import umlmc; umlmc.estimators.Design; from umlmc.study import cells; cells.published()"
    subprocess.run([sys.executable, "-c", code], check=True)
    usage = subprocess.check_output([sys.executable, "-m", "umlmc.study.notebook", "--help"])
    assert b"Execute a notebook" in usage


def test_every_folder_is_small_and_its_face_names_its_modules():
    for face in (ROOT / "src/umlmc").glob("*/**/__init__.py"):
        modules = [path.stem for path in face.parent.glob("*.py") if path != face]
        assert len(modules) <= 12
        assert [
            m for m in modules if m.replace("plot_", "plot_* ").split()[0] not in face.read_text()
        ] == []
