"""The committed results: against the prediction, the paper, and outside limits."""

import json

import numpy as np
import pytest
from helpers import ROOT, Z

from umlmc import models
from umlmc.method import theory
from umlmc.study.analysis.cells import agrees, published, read_csv, within
from umlmc.study.analysis.findings import cause
from umlmc.study.analysis.solvable import modified_gbm_moments
from umlmc.study.experiment.settings import Settings
from umlmc.study.experiment.tune import tune
from umlmc.study.publish.summary import summary

FOLDERS = {"default": ROOT / "figures", "full": ROOT / "figures/full"}
# From an independent program, on 3 million paths: single, independent sum, all levels, coupled.
# Its coupled figures for the last two models are lower than ours, and for the modified gBM lower
# than the closed form, which stands in for them below.
OUTSIDE_LIMITS = {
    "gbm": (0.0273, 0.0274, 0.0349, 0.0315),
    "cir": (0.0781, 0.0781, 0.0146, 0.0073),
    "heston": (1.046, 1.054, None, None),
    "modified-gbm": (0.0908, 0.0908, None, None),
}
ESTIMATORS = ("single", "independent-sum", "coupled-sum-all-levels", "coupled-sum")


def cells(scale):
    rows = read_csv(FOLDERS[scale] / "ire.csv")
    return {
        (row["model"], row["estimator"], row["scheme"], row["n"]): row
        for row in rows
        if row["model"] in OUTSIDE_LIMITS
    }


def spread(row):
    """The standard deviation of log IRE that its 95% interval implies."""
    return np.log(row["ire_high"] / row["ire_low"]) / 3.92


def typical_gap(rows, claims, errors):
    """The median of |log measured − log claim| in standard errors, which should be near 0.7.

    Single cells have tails too heavy for a bound on the largest.
    """
    return np.median(np.abs(np.log([row["ire"] for row in rows]) - np.log(claims)) / errors)


@pytest.mark.parametrize("scale", FOLDERS)
def test_every_cell_is_there(scale):
    rows = cells(scale).values()
    assert len(rows) == 320 and sum(bool(row["published"]) for row in rows) == 60
    assert json.loads((FOLDERS[scale] / "record.json").read_text())["scale"] == scale


@pytest.mark.parametrize("scale", FOLDERS)
def test_means_agree_with_the_reference_unless_they_are_mlmcs(scale):
    z = {
        key: abs(row["mean"] - row["reference"]) / row["standard_error"]
        for key, row in cells(scale).items()
    }
    assert max(value for key, value in z.items() if key[2] != "mlmc") < Z
    assert max(value for key, value in z.items() if key[2] == "mlmc") > Z


@pytest.mark.parametrize("scale", FOLDERS)
def test_measurements_agree_with_the_prediction(scale):
    rows = list(cells(scale).values())
    claims = np.array([row["predicted"] for row in rows])
    errors = [np.hypot(spread(row), row["predicted_error"] / row["predicted"]) for row in rows]
    assert typical_gap(rows, claims, errors) < 1.5 < typical_gap(rows, 1.1 * claims, errors)
    assert np.mean([row["p_value"] < 0.01 for row in rows]) < 0.1


def test_the_full_scale_is_the_papers_protocol():
    rows = cells("full").values()
    assert {row["replications"] for row in rows} == {10**5}
    assert {row["n"] for row in rows} == {10**3, 10**4, 10**5, 10**6}


def test_the_scales_agree():
    default, full = cells("default"), cells("full")
    rows, others = list(full.values()), [default[key] for key in full]
    claims = np.array([row["ire"] for row in others])
    errors = np.hypot([spread(row) for row in rows], [spread(row) for row in others])
    # Too close would mean that the scales share their random streams.
    assert 0.2 < typical_gap(rows, claims, errors) < 1.5 < typical_gap(rows, 1.1 * claims, errors)
    # They share the pilots. If this fails, the tuning has changed and the full scale is stale.
    predicted = [[row["predicted"] for row in each] for each in (rows, others)]
    np.testing.assert_allclose(*predicted, rtol=1e-4)


def test_the_prediction_reproduces_the_published_table():
    rows = cells("default").values()
    assert within(rows, "predicted", 0.03) >= 48
    assert within(rows, "predicted", 0.12) >= 55


def test_the_readme_quotes_the_full_scale():
    rows, text = cells("full").values(), " ".join((ROOT / "README.md").read_text().split())
    counts = [within(rows, column, gap) for column in ("ire", "predicted") for gap in (0.03, 0.15)]
    claim = (
        "measure {} to within 3% and {} to within 15%. Theorem 7's prediction matches {} and {}."
    )
    assert claim.format(*counts) in text


def test_limits_agree_with_an_independent_program():
    rows = cells("default")
    for model, limits in OUTSIDE_LIMITS.items():
        for estimator, limit in zip(ESTIMATORS, limits, strict=True):
            if limit:
                assert rows[model, estimator, "iid", 1000]["limit"] == pytest.approx(
                    limit, rel=0.02
                )


def test_the_modified_gbms_limits_agree_with_the_closed_form():
    problem, exact = models.modified_gbm(), modified_gbm_moments()
    rows = cells("default")
    for design in tune(problem, exact, Settings("", "", {}, 6, 1.5, 0, 0, 0, 0, 7)):
        limit = theory.limiting_ire(design, problem, exact.of(design))
        ours = rows["modified-gbm", design.estimator, "iid", 1000]["limit"]
        assert ours == pytest.approx(limit, rel=0.02)


def gains_over_the_published_best(step):
    rows = [row for row in read_csv(ROOT / "figures/beyond.csv") if row["step"] == step]
    assert len(rows) == 4 and all(row["cost"] == pytest.approx(1e6, rel=0.5) for row in rows)
    return {
        row["model"]: min(v for k, v in published().items() if k[0] == row["model"]) / row["ire"]
        for row in rows
    }


def test_sobol_points_beat_the_papers_best():
    gains = gains_over_the_published_best("sobol")
    assert gains["gbm"] >= 300 and min(gains.values()) >= 50


def test_estimate_gains_a_hundredfold_with_its_pilot_charged():
    gains = sorted(gains_over_the_published_best("estimate").values())
    assert gains[0] >= 100 and gains[-2] >= 300


def test_our_gains_rest_on_many_tunings_and_on_cells_that_we_measured():
    assert min(row["tunings"] for row in read_csv(ROOT / "figures/beyond-steps.csv")) >= 20
    for row in read_csv(ROOT / "figures/beyond.csv"):
        own = [c["ire"] for k, c in cells("full").items() if (k[0], k[3]) == (row["model"], 10**6)]
        assert row["best_ire"] == min(own) and row["gain_low"] < row["gain"] < row["gain_high"]


def test_agreement_allows_for_the_sampling_error_of_both():
    cell = {"ire": 1.0, "ire_low": 0.9, "ire_high": 1.1, "published": 1.12}
    assert not agrees(cell | {"replications": 10**3}) and agrees(cell | {"replications": 10**5})


def test_the_summary_counts_the_cells_and_explains_the_gap_between_the_scales():
    text = " ".join(summary(*FOLDERS.values(), ROOT / "paper/report.pdf").split())
    default, full = ([row for row in cells(s).values() if row["published"]] for s in FOLDERS)
    assert f"{sum(map(agrees, default))} of the 60 published efficiencies agree" in text
    assert f"{within(default, 'ire', 0.03)} are within 3% of the published value, and 1,000" in text
    assert f"put {within(full, 'ire', 0.03)} within 3%" in text
    assert "would not help: heston with coupled-sum-all-levels." in text
    assert "come from the committed full scale" in text and "took 4.1 processor hours" in text


def test_a_gap_in_an_mlmc_cell_is_not_put_down_to_the_sampling_error_of_deep_draws():
    rows = cells("full")
    fixed, random = (
        rows["modified-gbm", "coupled-sum-all-levels", scheme, 10**6]
        for scheme in ("mlmc", "stratified")
    )
    assert cause(fixed, list(rows.values()), None) == "unexplained"
    assert cause(random, list(rows.values()), None) == "our sampling error"
