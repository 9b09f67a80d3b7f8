"""The alternatives to the paper's conventions, and the lead on Heston's coupled sum."""

import numpy as np
import pytest
from helpers import ROOT, Z, distance

from umlmc.study.analysis import references, variants
from umlmc.study.analysis.cells import read_csv, within
from umlmc.study.analysis.conventions import paper_settings
from umlmc.study.experiment.config import load


@pytest.mark.parametrize(
    ("model", "build"),
    [
        ("cir", lambda: variants.implicit("cir")),
        ("heston", lambda: variants.implicit("heston")),
        ("heston", variants.log_price),
    ],
)
def test_a_variant_has_the_models_price_and_milsteins_rate(model, build):
    problem, rng, price = build(), np.random.default_rng(3), references.exact_value(model, {})
    paid = problem.sample((-1, 9), 100_000, rng).ravel()
    assert distance(paid, price) < Z < distance(paid, 1.05 * price)
    shallow, deep = (problem.sample((k - 1, k), 20_000, rng).var() for k in (6, 9))
    assert np.log2(shallow / deep) / 3 > 1.5  # a wrong Milstein term would leave 1


def test_the_tables_use_the_experiments_settings():
    experiment = load(ROOT / "config/config.yaml", ROOT / "config/schema.yaml", {})
    assert paper_settings(experiment.seed, 2.5e8) == experiment.settings


def test_each_convention_has_a_row():
    conventions = {row["convention"] for row in read_csv(ROOT / "figures/conventions.csv")}
    assert conventions >= {"cost", "negative root", "scheme", "coupled sum"}


def test_the_lead_fits_every_models_coupled_sum_and_its_simulation_fits_it():
    rows = read_csv(ROOT / "figures/lead.csv")
    assert len(rows) == 20 and {row["n"] for row in rows} == {10**6}
    for model in ("gbm", "cir", "heston"):
        assert within([row for row in rows if row["model"] == model], "predicted", 0.03) == 5
    adopted = {
        (row["model"], row["scheme"]): row["predicted"]
        for row in read_csv(ROOT / "figures/ire.csv")
        if row["published"] and row["estimator"] == "coupled-sum-all-levels"
    }
    for row in rows:
        error = np.log(row["ire_high"] / row["ire_low"]) / 3.92
        assert abs(np.log(row["ire"] / row["predicted"])) < Z * error
        if row["model"] == "heston":
            assert np.log(adopted["heston", row["scheme"]] / row["ire"]) > Z * error
