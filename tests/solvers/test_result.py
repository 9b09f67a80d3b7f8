"""Results print, save, load and continue, and survive an interruption."""

import json

import numpy as np
import pytest
from helpers import ROOT, assert_hits

import umlmc
from umlmc import Result, models
from umlmc.solvers import rounds

GBM, CALL = models.gbm(), 0.1045058357
STORED = ROOT / "tests/stored/result-1.json"


@pytest.fixture(scope="module")
def result():
    return umlmc.estimate(GBM, tol=1e-4, points="random", rng=1)


def test_it_prints_for_terminals_and_notebooks(result):
    assert f"± {result.standard_error:.2g}" in repr(result) and "kurtosis" in repr(result)
    marked = Result._from_dict(result.to_dict() | {"warnings": ["<b>"]})
    assert "<table>" in marked._repr_html_() and "&lt;b&gt;" in marked._repr_html_()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saving_loses_nothing(result, tmp_path, encoding):
    path = tmp_path / "result.json"
    result.save(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert Result.load(path).to_dict() == result.to_dict()


def test_vector_results_round_trip(tmp_path):
    problem = umlmc.Differences(lambda n, size, rng: rng.random((size, 3)) / 2**n, lambda n: 2**n)
    first = umlmc.estimate(problem, tol=0.01, rng=2)
    first.save(tmp_path / "r.json")
    loaded = Result.load(tmp_path / "r.json")
    assert (loaded.mean == first.mean).all()
    assert_hits(umlmc.estimate(problem, tol=0.002, resume=loaded, rng=2), np.ones(3))


def test_format_1_opens_whole_and_continues():
    stored, loaded = json.loads(STORED.read_text()), Result.load(STORED)
    now = json.loads(json.dumps(loaded.to_dict()))
    assert now.pop("confidence_interval") == pytest.approx(stored.pop("confidence_interval"))
    assert now == stored
    assert_hits(umlmc.estimate(GBM, tol=1e-5, resume=loaded, rng=3), CALL)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 99'), "format 99"),
    ],
)
def test_a_bad_file_is_named(tmp_path, damage, message):
    (tmp_path / "bad.json").write_text(damage(STORED.read_text()))
    with pytest.raises(ValueError, match=f"bad.json.*{message}"):
        Result.load(tmp_path / "bad.json")


def test_continuing_reuses_the_old_draws_and_repeats_none(result):
    tighter = umlmc.estimate(GBM, tol=5e-5, points="random", resume=result, rng=1)
    assert_hits(tighter, CALL)
    assert tighter.standard_error < 1.4 * 5e-5
    means = [part.mean for part in tighter.rounds]
    assert means[: len(result.rounds)] == [part.mean for part in result.rounds]
    assert len(set(means)) == len(means)
    assert sum(part.weight for part in tighter.rounds) == pytest.approx(1)


def test_continuing_checks_the_problem_and_the_tolerance(result):
    with pytest.raises(ValueError, match=r"resume is a result for gbm\(\)"):
        umlmc.estimate(models.gbm(sigma=0.3), tol=1e-5, resume=result)
    with pytest.raises(ValueError, match="tol must be below"):
        umlmc.estimate(GBM, tol=1e-3, resume=result)


def test_an_interruption_keeps_the_finished_batches(monkeypatch):
    run_batches, finished = rounds.run_batches, []

    def interrupted(*arguments):
        for output in run_batches(*arguments):
            if sum(finished) >= 40:
                raise KeyboardInterrupt
            finished.append(output.estimates.shape[1])
            yield output

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="Interrupted"):
        patch.setattr(rounds, "run_batches", interrupted)
        partial = umlmc.estimate(GBM, tol=2e-5, points="random", rng=4)
    assert partial.interrupted
    assert sum(part.batches for part in partial.rounds) == sum(finished)
    assert_hits(partial, CALL)
    assert_hits(umlmc.estimate(GBM, tol=2e-5, resume=partial, rng=4), CALL)


def test_progress_is_shown_when_asked(monkeypatch, capsys):
    tqdm = rounds.tqdm
    monkeypatch.setattr(rounds, "tqdm", lambda **options: tqdm(**options | {"delay": 0}))
    for wanted in (True, False):
        umlmc.estimate(GBM, tol=1e-3, progress=wanted)
        assert ("left" in capsys.readouterr().err) == wanted
