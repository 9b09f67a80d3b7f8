"""nbval checks the notebooks' outputs. These tests check that it has something to check."""

import re
import subprocess
import sys
from itertools import pairwise

import nbformat
import pytest
from helpers import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SPEAKS = re.compile(r"^(check|compare|table|print)\(", re.MULTILINE)


def executed(notebook):
    """nbval passes a cell that has no stored output."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    speaking = [cell for cell in code if SPEAKS.search(cell.source)]
    in_order = [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    return in_order and bool(speaking) and all(cell.outputs for cell in speaking)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_committed_with_its_outputs_and_indexed(path):
    notebook = nbformat.read(path, 4)
    assert executed(notebook)
    assert "NBVAL" not in path.read_text()
    assert path.name in (ROOT / "notebooks/README.md").read_text()
    for cell in notebook.cells:
        cell.outputs = []
    assert not executed(notebook)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_can_be_a_page(path):
    cells = nbformat.read(path, 4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    depths = [len(marks) for marks in re.findall(r"^(#+) ", text, re.MULTILINE)]
    assert text.startswith("# ") and depths.count(1) == 1
    assert all(after <= before + 1 for before, after in pairwise(depths))
    for link in re.findall(r"\]\(([^)#]+)", re.sub(r"\$\$?[^$]*\$\$?", "", text)):
        assert (path.parent / link).exists(), link
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert not any(output.get("name") == "stderr" for output in outputs)


def test_a_changed_digit_of_a_table_fails(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/00-tour.ipynb", 4)
    first = next(k for k, cell in enumerate(notebook.cells) if "compare(" in cell.source)
    del notebook.cells[first + 1 :]
    shown = notebook.cells[first].outputs[0].data  # only the HTML, which is what a reader sees
    shown["text/html"] = re.sub(
        r"(?<=\.)\d", lambda digit: str(9 - int(digit[0])), shown["text/html"], count=1
    )
    nbformat.write(notebook, tmp_path / "changed.ipynb")
    command = [sys.executable, "-m", "pytest", "-n0", "-c", ROOT / "pyproject.toml", tmp_path]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 1 and "1 failed" in finished.stdout
    assert "mismatch 'text/html'" in finished.stdout


def test_the_index_has_every_numbered_statement():
    rows = re.findall(r"^\| ([^|:]*):", (ROOT / "notebooks/README.md").read_text(), re.MULTILINE)
    named = " ".join(row for row in rows if not row.startswith(("Section", "Algorithm")))
    assert "Algorithm 1" in rows
    spans = re.findall(r"(\d+)(?:–(\d+))?", named)
    numbers = [k for first, last in spans for k in range(int(first), int(last or first) + 1)]
    assert sorted(numbers) == list(range(1, 30))


def test_the_index_names_real_functions_and_tests():
    index = (ROOT / "notebooks/README.md").read_text()
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", index))
    functions = re.findall(r"`(\w+\.\w+)\.(\w+)`", index)
    assert len(functions) > 10
    for module, name in functions:
        source = (ROOT / f"src/umlmc/{module.replace('.', '/')}.py").read_text()
        assert re.search(rf"^(def|class) {name}\b", source, re.MULTILINE), name
