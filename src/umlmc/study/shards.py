"""Shards: the stored results of runs start, …, stop − 1 of all the cells of one model at one n.

A shard is one JSON object; docs/workflow.md gives the format. Merging refuses, by name, any shard
that is damaged, repeated, or made with other settings or code.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from umlmc._files import read_json, write_json
from umlmc._jit import Floats
from umlmc.study.sources import code_digest

FORMAT = 1
# With e = estimate − centre and c = cost, a cell holds these sums over its runs, in one row for
# each value of the deepest term drawn. The rows let rare, deep draws be told from the bulk.
COLUMNS = ("1", "e", "e^2", "e^3", "e^4", "c", "c^2", "c e", "c e^2")

Cells = dict[str, Floats]
"""Maps "estimator/scheme" to its (terms, COLUMNS) sums."""


class ShardError(ValueError):
    """A shard that must not be merged."""


def origin(settings: Path, tuning: Path, scale: str, n: int) -> dict[str, Any]:
    """All that decides a shard's numbers, apart from which runs it holds."""
    known = read_json(settings)
    code = code_digest(known["problem"])
    return {"settings": known, "tuning": read_json(tuning), "scale": scale, "n": n, "code": code}


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_shard(
    path: Path, made_by: dict[str, Any], runs: range, cells: Cells, machine: dict[str, Any]
) -> None:
    content = {
        "format": FORMAT,
        "origin": made_by,
        "runs": [runs.start, runs.stop],
        "cells": {name: sums.tolist() for name, sums in cells.items()},
        "machine": machine,
    }
    write_json(path, content | {"checksum": _checksum(content)})


def read_shard(path: Path) -> dict[str, Any]:
    try:
        content: dict[str, Any] = read_json(path)
        version, checksum = content["format"], content.pop("checksum")
    except (ValueError, KeyError, TypeError):
        raise ShardError(f"{path} is truncated or is not a shard; delete it and rerun") from None
    if version != FORMAT:
        raise ShardError(f"{path} has format {version}, and this release reads format {FORMAT}")
    if checksum != _checksum(content):
        raise ShardError(f"{path} fails its checksum; delete it and rerun")
    return content


def merge(paths: Sequence[Path], made_by: dict[str, Any], replications: int) -> Cells:
    """Add up shards that hold each of runs 0, …, replications − 1 exactly once."""
    shards = [(read_shard(path), path) for path in paths]
    merged: Cells = {}
    holders: dict[Path, range] = {}
    for shard, path in sorted(shards, key=lambda pair: pair[0]["runs"]):
        if differing := [key for key in made_by if shard["origin"].get(key) != made_by[key]]:
            raise ShardError(f"{path} is foreign: it has other {', '.join(differing)}; delete it")
        runs = range(*shard["runs"])
        for other, held in holders.items():
            if runs.start in held:
                raise ShardError(f"{path} duplicates runs of {other}; delete the copy and rerun")
        if runs.stop > replications:
            raise ShardError(f"{path} is foreign: it goes past {replications} runs; delete it")
        holders[path] = runs
        for name, rows in shard["cells"].items():
            so_far = merged.get(name, np.zeros((0, len(COLUMNS))))
            merged[name] = np.zeros((max(len(rows), len(so_far)), len(COLUMNS)))
            merged[name][: len(rows)] += rows
            merged[name][: len(so_far)] += so_far
    if (held_in_all := sum(map(len, holders.values()))) != replications:
        names = ", ".join(map(str, paths))
        raise ShardError(f"{names} hold {held_in_all} runs, not {replications}")
    return merged
