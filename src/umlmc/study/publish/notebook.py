"""Execute a notebook in place, or into a copy. The file is touched only if it has changed."""

import argparse
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from umlmc.support.files import write_atomically


def execute(path: Path, copy: Path | None = None) -> None:
    before = path.read_text(encoding="utf-8")
    notebook = nbformat.reads(before, as_version=4)
    metadata = dict(notebook.metadata)  # running would add this machine's Python version
    resources = {"metadata": {"path": str(path.parent)}}
    NotebookClient(
        notebook, record_timing=False, coalesce_streams=True, resources=resources
    ).execute()
    notebook.metadata = nbformat.from_dict(metadata)
    if (after := nbformat.writes(notebook) + "\n") != before or copy:
        write_atomically(copy or path, after)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebook", type=Path)
    parser.add_argument("--copy", type=Path, help="write it here, and leave the notebook alone")
    arguments = parser.parse_args()
    execute(arguments.notebook, arguments.copy)
