"""Read text and JSON, and write files so that a crash never leaves half of one."""

import json
import os
from pathlib import Path
from typing import Any


def read_text(path: Path) -> str:
    """UTF-8, with or without the byte order mark that some editors add."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text; save it again as UTF-8") from None


def partial_of(path: Path) -> Path:
    """Where a file is written until it is whole."""
    return path.with_name(f".{path.name}.{os.getpid()}.partial")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Either `path` gets all of `content`, on disk, or it is left as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_of(path)
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    """NumPy arrays and scalars are written as lists and numbers, with every digit."""
    text = json.dumps(content, default=lambda array: array.tolist(), allow_nan=False)
    write_atomically(path, text + "\n")


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())
