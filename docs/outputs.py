"""Run a page's code, and keep what it prints and plots.

The site shows that, and the tests ask that it ran with no warning. Both come here, so a page runs
once for each state of its code and of the library. `python docs/outputs.py PAGE FOLDER` does one.
"""

import contextlib
import hashlib
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
KEPT = ROOT / "build/outputs"
# A block of code, or a link to a program that stands alone on its line.
CODE = re.compile(
    r"^```(python|sh)\n(.*?)^```$|^\[[^\n]*\]\((\S+\.py)\)$", re.MULTILINE | re.DOTALL
)


class Piece(NamedTuple):
    kind: str  # python, sh or program
    code: str
    end: int  # in the page


class Output(NamedTuple):
    printed: str
    plots: list[Path]


def pieces(page: Path) -> list[Piece]:
    """What is run. Of a shell's lines, only `umlmc` is, and only on a page that has Python too."""
    found = []
    for match in CODE.finditer(page.read_text()):
        kind, code, program = match.groups()
        if program:
            kind, code = "program", (page.parent / program).read_text()
        elif kind == "sh":
            code = "\n".join(re.findall(r"^umlmc .*", code.replace("\\\n", ""), re.MULTILINE))
        if code:
            found.append(Piece(kind, code, match.end()))
    return found if any(piece.kind != "sh" for piece in found) else []


@cache
def _library() -> bytes:
    """A digest of all that a page's output can depend on, besides its own code."""
    digest = hashlib.sha256(Path(__file__).read_bytes() + sys.version.encode())
    for path in sorted([*ROOT.glob("src/umlmc/**/*.py"), *ROOT.glob("examples/*.py")]):
        digest.update(path.read_bytes())
    for package in ("numpy", "scipy", "numba", "matplotlib"):
        digest.update(metadata.version(package).encode())
    return digest.digest()


def outputs(page: Path) -> list[Output]:
    """One for each of the page's `pieces`. It raises if any of them fails or warns."""
    code = json.dumps([piece[:2] for piece in pieces(page)]).encode()
    folder = KEPT / page.stem / hashlib.sha256(_library() + code).hexdigest()[:16]
    if not (folder / "printed.json").exists():
        shutil.rmtree(folder.parent, ignore_errors=True)
        folder.mkdir(parents=True)
        run = subprocess.run(
            [sys.executable, __file__, page.resolve(), folder],
            env=os.environ | {"MPLBACKEND": "agg"},
            capture_output=True,
            text=True,
        )
        if run.returncode:
            raise RuntimeError(f"the code of {page} failed:\n{run.stderr}")
    printed = json.loads((folder / "printed.json").read_text())
    return [Output(text, sorted(folder.glob(f"{k}-*.png"))) for k, text in enumerate(printed)]


def _shell(lines: str) -> None:
    from umlmc.cli import main

    for line in lines.splitlines():
        if "\n" in lines:
            print("$", line)
        if main(shlex.split(line, comments=True)[1:]):
            raise RuntimeError(f"{line} failed")


def _run(page: Path, folder: Path) -> None:
    """A page's blocks share their names, and a program starts those afresh."""
    from matplotlib.figure import Figure

    figures, make = [], Figure.__init__

    def remembered(figure, *arguments, **options):
        make(figure, *arguments, **options)
        figures.append(figure)

    Figure.__init__ = remembered
    warnings.simplefilter("error", UserWarning)
    warnings.filterwarnings("ignore", ".*non-interactive")  # pyplot.show()
    names, printed = {"__name__": "example"}, []
    for index, (kind, code, _) in enumerate(pieces(page)):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            if kind == "sh":
                _shell(code)
            else:
                names = names if kind == "python" else {"__name__": "example"}
                exec(code, names)
        printed.append(out.getvalue().rstrip())
        for number, figure in enumerate(each for each in figures if each.axes):
            figure.savefig(folder / f"{index}-{number}.png", dpi=100)
        figures.clear()
    (folder / "printed.json").write_text(json.dumps(printed))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(ROOT / "examples", "examples")
        _run(*map(Path, sys.argv[1:]))
