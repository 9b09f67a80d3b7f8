"""Results print, save, load and continue, and survive an interruption."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, assert_hits
from hypothesis import given
from hypothesis import strategies as st
from tqdm import tqdm

import umlmc
from umlmc import Result, models
from umlmc.solvers import rounds
from umlmc.solvers.result import Round, as_value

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


def test_a_budget_can_be_continued_to_a_tolerance_that_it_has_already_met(tmp_path):
    umlmc.estimate(GBM, budget=1e6, rng=1).save(tmp_path / "r.json")
    first = Result.load(tmp_path / "r.json")
    later = umlmc.estimate(GBM, tol=2 * first.planned_error, resume=first, rng=1)
    assert later.rounds[0].mean == first.rounds[0].mean
    assert_hits(later, CALL)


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
    with pytest.warns(UserWarning, match="not exactly unbiased|Old"):
        resumed = umlmc.estimate(
            GBM, tol=2e-5, resume=replace(partial, warnings=(*partial.warnings, "Old.")), rng=4
        )
    assert_hits(resumed, CALL)
    assert resumed.interrupted and "Old." in resumed.warnings
    assert "not exactly unbiased" in repr(resumed)


def test_progress_is_shown_when_asked(monkeypatch, capsys):
    monkeypatch.setattr("tqdm.tqdm", lambda **options: tqdm(**options | {"delay": 0}))
    for wanted in (True, False):
        umlmc.estimate(GBM, tol=1e-3, progress=wanted)
        assert ("left" in capsys.readouterr().err) == wanted


def test_a_resumed_run_repeats_no_draw_of_any_run_before_it():
    drawn = []

    def sample(level, size, rng):
        drawn.extend(values := rng.random(size))
        return values / 2**level

    problem, result = umlmc.Differences(sample, lambda n: 2**n), None
    for tol in (0.02, 0.01, 0.005):
        result = umlmc.estimate(problem, tol=tol, resume=result, rng=1, workers=1)
    assert len(set(drawn)) == len(drawn)


def test_a_resumed_results_weight_ignores_the_error_that_it_reported(result):
    def weight(earlier):
        rounds = umlmc.estimate(GBM, tol=5e-5, resume=earlier, rng=5).rounds
        return sum(part.weight for part in rounds[: len(earlier.rounds)])

    noisy = tuple(replace(part, variance=2 * part.variance) for part in result.rounds)
    assert weight(result) == pytest.approx(0.25) == weight(replace(result, rounds=noisy))


def test_a_result_that_is_left_out_is_said_to_bias_the_mean(result):
    far = tuple(replace(part, mean=part.mean + 1) for part in result.rounds)
    with pytest.warns(UserWarning, match="left out.*not exactly unbiased"):
        assert_hits(umlmc.estimate(GBM, tol=5e-5, resume=replace(result, rounds=far), rng=6), CALL)


def test_format_2_opens_whole():
    path = ROOT / "tests/stored/result-2.json"
    loaded, stored = Result.load(path), json.loads(path.read_text())
    now = json.loads(json.dumps(loaded.to_dict(), default=np.ndarray.tolist))
    np.testing.assert_allclose(now.pop("confidence_interval"), stored.pop("confidence_interval"))
    assert now == stored and loaded.labels == ("d/dx0", "d/dsigma")


@given(
    shape=st.sampled_from([(), (1,), (3,), (2, 2)]),
    means=st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=4),
    variance=st.floats(0, 1e100),
    notes=st.lists(st.text(), max_size=2),
)
def test_any_result_survives_saving(result, tmp_path_factory, shape, means, variance, notes):
    parts = (
        Round(
            1 / len(means),
            8,
            as_value(np.full(shape, m), shape),
            as_value(np.full(shape, variance), shape),
        )
        for m in means
    )
    made = replace(result, rounds=tuple(parts), levels=(), warnings=tuple(notes))
    made.save(path := tmp_path_factory.mktemp("saved") / "result.json")
    np.testing.assert_equal(Result.load(path).to_dict(), made.to_dict())
