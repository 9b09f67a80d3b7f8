"""Shards merge exactly, or are refused by name."""

import json
import os

import numpy as np
import pytest
from helpers import ROOT

from umlmc.study.analysis.uncertainty import about
from umlmc.study.experiment import progress, shards

ORIGIN = {"settings": {"seed": 1}, "n": 1000, "code": "abc"}


def write(path, runs, origin=ORIGIN, depth=2):
    cells = {"single/iid": np.ones((depth, len(shards.COLUMNS)))}
    shards.write_shard(path, origin, runs, cells, {"cpu_seconds": 60.0})
    return path


@pytest.fixture
def pair(tmp_path):
    return [write(tmp_path / "a.json", range(5)), write(tmp_path / "b.json", range(5, 9), depth=3)]


def test_shards_of_different_depths_add_up(pair):
    assert shards.merge(pair[::-1], ORIGIN, 9)["single/iid"][:, 0].tolist() == [2, 2, 1]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a, b: b.write_text(b.read_text()[:-40]), "b.json is truncated"),
        (lambda a, b: b.write_text(""), "b.json is truncated"),
        (lambda a, b: b.write_text(b.read_text().replace("1.0", "1.5", 1)), "b.json fails its"),
        (lambda a, b: b.write_text(a.read_text()), "b.json duplicates runs of .*a.json"),
        (lambda a, b: write(b, range(5, 9), ORIGIN | {"code": "x"}), "b.json is foreign.*code"),
        (lambda a, b: write(b, range(5, 9), ORIGIN | {"settings": {}}), "b.json is foreign"),
        (lambda a, b: write(b, range(5, 8)), "hold 8 runs, not 9"),
        (lambda a, b: b.write_text('{"format": 7, "checksum": ""}'), "b.json has format 7"),
    ],
)
def test_a_bad_shard_is_refused_by_name(pair, spoil, message):
    spoil(*pair)
    with pytest.raises(shards.ShardError, match=message):
        shards.merge(pair, ORIGIN, 9)


def test_a_full_disk_leaves_the_old_file_and_no_other(pair, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = pair[0].read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write(pair[0], range(7))
    assert pair[0].read_bytes() == before
    assert sorted(pair[0].parent.iterdir()) == pair


@pytest.mark.parametrize("version", [1, 2])
def test_each_format_still_opens(version):
    path = ROOT / f"tests/stored/shard-{version}.json"
    stored = json.loads(path.read_text())
    merged = shards.merge([path], stored["origin"], stored["runs"][1])
    assert {name: sums.tolist() for name, sums in merged.items()} == stored["cells"]


def test_sums_move_to_another_centre():
    def sums(e, c):
        return np.sum([e**0, e, e**2, e**3, e**4, c, c**2, c * e, c * e**2], axis=1)

    e, c = np.random.default_rng(1).random((2, 50))
    np.testing.assert_allclose(about(sums(e, c), 0.3), sums(e - 0.3, c))


@pytest.mark.parametrize(("workers", "left"), [(1, "20 min"), (2, "9.5 min"), (10, "66 s")])
def test_the_first_estimate_of_the_time_left_counts_every_worker(
    tmp_path, monkeypatch, workers, left
):
    # 21 shards of a minute each. The clock stands where the first has just finished.
    paths = [(tmp_path / f"{k}.json", tmp_path / f"{k}.log") for k in range(21)]
    manifest = tmp_path / "progress.json"
    monkeypatch.setattr(progress.time, "time", lambda: 999.0)
    progress.begin(manifest, [progress.Job("gbm", 100, *map(str, pair)) for pair in paths])
    assert progress.report(manifest) == "0 of 21 shards done"
    for k, (_, log) in enumerate(paths):
        log.touch()
        os.utime(log, (1000, 1000) if k < workers else (5, 5))  # the rest are of a killed run
    os.utime(write(paths[0][0], range(5)), (1060, 1060))
    monkeypatch.setattr(progress.time, "time", lambda: 1060.0)
    assert progress.report(manifest) == f"1 of 21 shards done, 5% of the work; about {left} left"


def test_the_time_left_is_called_a_guess_until_every_model_is_timed(tmp_path):
    names = ("gbm", "cir")
    jobs = [progress.Job(name, 100, str(tmp_path / name), "no.log") for name in names]
    manifest = tmp_path / "progress.json"
    progress.begin(manifest, jobs)
    later = progress.time.time() + 1
    os.utime(write(tmp_path / "gbm", range(5)), (later, later))
    assert progress.report(manifest).endswith("left (a guess: no shard yet of cir)")
