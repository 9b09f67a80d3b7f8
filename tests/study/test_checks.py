"""The comparison that the notebooks make can fail, and its tables say what was compared."""

import math

import pytest

from umlmc.study.publish import checks
from umlmc.study.publish.checks import Measured, check, compare, table

SEEN = Measured(1.0, 0.01)


@pytest.fixture
def shown(monkeypatch):
    tables = []
    monkeypatch.setattr(checks, "display", tables.append)
    return tables


@pytest.mark.parametrize(
    ("formula", "wrong", "complaint"),
    [
        (1.05, 2.0, "does not fit"),
        (math.nan, 2.0, "does not fit"),
        (1.0, 1.05, "no power"),
        (1.0, math.nan, "no power"),
    ],
)
def test_a_misfit_or_a_weak_check_fails(shown, formula, wrong, complaint):
    with pytest.raises(AssertionError, match=complaint):
        compare("Mean", {"a": (SEEN, formula, wrong)}, wrong="a mistake")
    with pytest.raises(AssertionError, match=complaint):
        check("Mean", ["a"], [SEEN], [formula], [wrong], "a mistake")
    assert not shown


def test_one_rejection_is_enough_and_is_marked(shown):
    compare("Mean", {("a", 1): (SEEN, 1.04, 1.07), "β < γ": (SEEN, 1.0, 1.0)}, wrong="a cap")
    page = shown[0]._repr_html_()
    assert "<td>a, 1</td><td>1.00 ± 0.01</td><td>1.04</td><td>1.07</td><td>fits; wrong one" in page
    assert "β &lt; γ" in page and page.count("<td>fits</td>") == 1 and "ruled out: a cap." in page
    assert "1.00 ± 0.01" in repr(shown[0])


@pytest.mark.parametrize(
    ("measured", "text"),
    [
        (Measured(1.23456, 0.0034), "1.235 ± 0.003"),
        (Measured(1.23456, 0.0097), "1.23 ± 0.01"),
        (Measured(-0.0001, 0.02), "0.00 ± 0.02"),
        (Measured(1234.6, 31.0), "1235 ± 31"),
        (Measured(1.23456, 1e-16), "1.235"),
        (Measured(0.0, 0.0), "0"),
    ],
)
def test_a_number_is_written_down_to_its_error(measured, text):
    assert str(measured) == text


def test_a_table_takes_any_cells_but_no_ragged_row(shown):
    table("Costs", ["a", "b", "c"], {"row": [12345, 1 / 3, "yes"]})
    assert "<td>12,345</td><td>0.3333</td><td>yes</td>" in shown[0]._repr_html_()
    with pytest.raises(ValueError, match="one value for each"):
        table("Costs", ["a", "b"], {"row": [1]})
