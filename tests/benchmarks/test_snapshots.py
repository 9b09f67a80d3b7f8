"""A comparison of snapshots must see each kind of change, and report nothing else."""

import json
from functools import partial

import pytest
import snapshots

from umlmc import models

TOL = 1e-3


@pytest.fixture(scope="module")
def before():
    return snapshots.record(models.gbm, TOL)


def test_a_problem_has_the_same_draws_as_itself(before):
    assert snapshots.kinship(before["draws"], snapshots.draws(models.gbm())) == "same draws"
    assert list(snapshots.changes(before, before)) == []


def test_other_draws_are_told_from_another_law(before):
    reseeded = models.gbm()
    sample = reseeded.sample
    reseeded.sample = lambda levels, size, rng: sample(levels, size, rng.spawn(1)[0])
    assert snapshots.kinship(before["draws"], snapshots.draws(reseeded)) == "same law"
    after = snapshots.record(partial(models.gbm, sigma=0.25), TOL)
    said = " ".join(snapshots.changes(before, after))
    assert "VALUE" in said and "another law" in said


def test_a_time_is_judged_beside_the_yardstick(before):
    slow = before | {"estimate": 1.2 * before["estimate"], "rate": 1.5}
    rate, estimate = snapshots.changes(before, slow)
    assert rate == "rate 2.0 → 1.5" and estimate.startswith("estimate × 1.20")
    busy = before | {name: 2 * before[name] for name in (*snapshots.TIMES, "yardstick")}
    assert list(snapshots.changes(before, busy)) == []


def test_a_new_failure_is_reported(before):
    after = snapshots.record(partial(models.gbm, sigma=-1), TOL)
    assert next(snapshots.compare({"gbm": before}, {"gbm": after})).startswith("gbm: FAILS")


def test_a_snapshot_goes_on_where_it_stopped(tmp_path):
    path = tmp_path / "snapshot.json"
    path.write_text(json.dumps({"far call": "kept"}))
    snapshots.take(path, ["far call", "modified gbm"])
    records = json.loads(path.read_text())
    assert records["far call"] == "kept" and records["modified gbm"]["replace"] > 0
