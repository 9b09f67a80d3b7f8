"""Which stored simulations no longer hold. Their content decides, and not their age."""

import json
import os
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from umlmc import models
from umlmc.study.analysis import beyond, conventions, lead
from umlmc.study.analysis.slow import comparison, library
from umlmc.study.experiment import probes, shards, tune
from umlmc.study.experiment.config import Experiment
from umlmc.support.files import read_json, write_atomically


def _differs(path: Path, current: Callable[[], Any], part: str | None = None) -> bool:
    """Whether `path` is there, and it (or its entry `part`) is not what `current` gives."""
    try:
        stored = read_json(path) if part is None else read_json(path)[part]
    except FileNotFoundError:
        return False
    except (ValueError, KeyError, TypeError):
        return True
    return not probes.agree(stored, current())


def _of_model(experiment: Experiment, model: str, folder: Path) -> Iterator[Path]:
    for name in ("settings", "protocol"):
        text, path = getattr(experiment, f"{name}_json")(model), folder / f"{name}.json"
        if path.exists() and path.read_text(encoding="utf-8").strip() != text:
            yield path
    settings = experiment.settings[model]
    origin = cache(partial(probes.origin, settings))
    pilots = [folder / "levels.json", folder / "mesh.json"]
    stale = [path for path in pilots if _differs(path, origin, "origin")]
    yield from stale
    # If the pilots have yet to run, the tuning is compared when the shards are merged.
    known: dict[str, Any] = {"scale": experiment.scale}
    if not stale and all(path.exists() for path in pilots):
        known["tuning"] = json.loads(json.dumps(tune.stored_form(settings, *pilots)))
    for n, start, stop in experiment.shards(model):
        path = shards.path_of(folder, n, start, stop)
        try:
            stored = shards.read_shard(path)["origin"]
        except (FileNotFoundError, shards.ShardError):
            continue  # a damaged shard is refused by name, and never overwritten
        if shards.differences(stored, origin() | known | {"n": n}):
            yield path


def stale_files(experiment: Experiment, results: Path) -> set[str]:
    """The files under `results` that this code and this configuration would not give again."""
    found = [
        p for model in experiment.models for p in _of_model(experiment, model, results / model)
    ]
    first = next(iter(experiment.settings.values()))
    origins = {
        results / "conventions.origin.json": partial(conventions.origin, first),
        results / "lead.origin.json": partial(lead.origin, first, *experiment.longest),
    }
    for model in models.BY_NAME:
        current = partial(beyond.origin, model, experiment.beyond_runs, experiment.seed)
        origins[results / "beyond" / f"{model}.origin.json"] = current
    for name, module, runs in (
        ("slow", comparison, experiment.slow_runs),
        ("slow-library", library, experiment.slow_library_runs),
    ):
        origins[results / f"{name}.origin.json"] = partial(module.origin, runs, experiment.seed)
    found += [path for path, current in origins.items() if _differs(path, current)]
    return set(map(str, found))


def give_notice(stale: set[str], notice: Path) -> None:
    """Write a file that is newer than each of `stale`. As their input, it has them made again."""
    for path in stale:
        os.utime(path, (1, 1))
    if stale:
        write_atomically(notice, "\n".join([f"Stale at {time.time()}:", *sorted(stale), ""]))
