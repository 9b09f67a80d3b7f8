"""nbval checks the notebooks' outputs. These tests check that it has something to check."""

import re
import subprocess
import sys

import nbformat
import pytest
from helpers import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def executed(notebook):
    """nbval passes a cell that has no stored output."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    speaking = [cell for cell in code if re.search(r"^(check|print)\(", cell.source, re.MULTILINE)]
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


def test_a_changed_number_fails(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/02-single-term.ipynb", 4)
    first = next(k for k, cell in enumerate(notebook.cells) if cell.get("outputs"))
    del notebook.cells[first + 1 :]
    output = notebook.cells[first].outputs[0]
    output.text = re.sub(r"(?<=\.)\d", lambda digit: str(9 - int(digit[0])), output.text, count=1)
    nbformat.write(notebook, tmp_path / "changed.ipynb")
    command = [sys.executable, "-m", "pytest", "-n0", "-c", ROOT / "pyproject.toml", tmp_path]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 1 and "Cell outputs differ" in finished.stdout


def test_the_index_names_real_functions_and_tests():
    index = (ROOT / "notebooks/README.md").read_text()
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", index))
    functions = re.findall(r"`(\w+\.\w+)\.(\w+)`", index)
    assert len(functions) > 10
    for module, name in functions:
        source = (ROOT / f"src/umlmc/{module.replace('.', '/')}.py").read_text()
        assert re.search(rf"^(def|class) {name}\b", source, re.MULTILINE), name
