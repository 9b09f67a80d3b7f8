"""Which files a rule's command can read. Snakemake cannot see imports, so these are followed."""

import ast
import json
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]


def _file(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next((f for f in (path.with_suffix(".py"), path / "__init__.py") if f.is_file()), None)


def _code(path: Path) -> str:
    """Of a module, or of a notebook without its magics."""
    text = path.read_text(encoding="utf-8-sig")
    if path.suffix != ".ipynb":
        return text
    cells = (cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code")
    lines = (line for cell in cells for line in "".join(cell["source"]).splitlines())
    return "\n".join(line for line in lines if not line.startswith(("%", "!")))


def figures_read(notebook: Path) -> list[str]:
    """The workflow's outputs that a notebook's code names, as "../figures/NAME"."""
    return sorted(set(re.findall(r"""["']\.\./(figures/[\w/-]+\.\w+)["']""", _code(notebook))))


@cache
def _imports(path: Path) -> set[Path]:
    """The package's files that a module or a notebook names in its imports."""
    names = []
    for node in ast.walk(ast.parse(_code(path), str(path))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            inside = (f"{node.module}.{alias.name}" for alias in node.names)
            names += [name if _file(name) else str(node.module) for name in inside]
    return {file for name in names if (file := _file(name))}


def files_behind(start: str | Path) -> list[str]:
    """All that a module (by its name) or a notebook (by its path) imports, and their data."""
    first = _file(start) if isinstance(start, str) else start
    if first is None:
        raise ValueError(f"there is no module {start}")
    found, waiting = set(), [first]
    while waiting:
        found.add(path := waiting.pop())
        waiting += _imports(path) - found
    modules = [path for path in found if path.suffix == ".py"]
    data = {
        file
        for path in modules
        for file in path.parent.iterdir()
        if file.suffix in (".txt", ".csv", ".json") and file.name in _code(path)
    }
    return sorted(str(path.relative_to(_ROOT.parent)) for path in (*modules, *data))
