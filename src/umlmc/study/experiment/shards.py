"""Shards: the stored results of runs start, …, stop − 1 of all the cells of one model at one n.

A shard is one JSON object; docs/workflow.md gives the format. Merging refuses, by name, any shard
that is damaged, repeated, or made with other settings or by code that gives other numbers.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.study.experiment import probes
from umlmc.study.experiment.settings import Settings
from umlmc.support.files import read_json, write_json

FORMAT = 2  # format 1 has a digest of the source, as `code`, in place of `probe`
# With e = estimate − centre and c = cost, a cell holds these sums over its runs, in one row for
# each value of the deepest term drawn. The rows let rare, deep draws be told from the bulk.
COLUMNS = ("1", "e", "e^2", "e^3", "e^4", "c", "c^2", "c e", "c e^2")

Cells = dict[str, Floats]
"""Maps "estimator/scheme" to its (terms, COLUMNS) sums."""


class ShardError(ValueError):
    """A shard that must not be merged."""


def path_of(folder: Path, n: int, start: int, stop: int) -> Path:
    """Where a shard lies in its model's folder."""
    return folder / "shards" / str(n) / f"{start}-{stop}.json"


def origin(settings: Path, tuning: Path, scale: str, n: int) -> dict[str, Any]:
    """All that decides a shard's numbers, apart from which runs it holds."""
    rest = {"tuning": read_json(tuning), "scale": scale, "n": n}
    return probes.origin(Settings.read(settings)) | rest


def differences(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """The parts of the `current` origin that a shard's does not agree with.

    A shard of format 1 has no probe. Its tuning stands for that of the problem, because it depends
    on every draw of the pilots.
    """
    if "probe" not in stored and "probe" in current and probes.runs_are_as_released():
        stored = stored | {"probe": current["probe"]}
    exact = {key for key in current if stored.get(key) == current[key]}
    close = {key for key in ("probe", "tuning") if probes.agree(stored.get(key), current.get(key))}
    return [key for key in current if key not in exact | close]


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
    if version not in (1, FORMAT):
        raise ShardError(f"{path} has format {version}, and this release reads 1 to {FORMAT}")
    if checksum != _checksum(content):
        raise ShardError(f"{path} fails its checksum; delete it and rerun")
    return content


def merge(paths: Sequence[Path], made_by: dict[str, Any], replications: int) -> Cells:
    """Add up shards that hold each of runs 0, …, replications − 1 exactly once."""
    shards = [(read_shard(path), path) for path in paths]
    merged: Cells = {}
    holders: dict[Path, range] = {}
    for shard, path in sorted(shards, key=lambda pair: pair[0]["runs"]):
        if differing := differences(shard["origin"], made_by):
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
