"""Read and check the workflow's configuration, before any job starts."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from umlmc.study.experiment.settings import Settings
from umlmc.support.files import read_text

MAX_SHARDS = 20_000
_MAX_RUNS_IN_SHARD = 100_000  # bounds a job's memory
_VERBATIM = ("problem", "label")  # users' text, which is never read as a number


class ConfigError(ValueError):
    """A mistake in the configuration. The message names the key."""


class _Loader(yaml.SafeLoader):  # type: ignore[misc]
    """YAML lets the last of two equal keys win, which would silently lose the first."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        names = [str(_normalised(key.value)).lower() for key, _ in node.value]
        for name in names:
            if names.count(name) > 1:
                raise ConfigError(f"config: the key {name} is given twice")
        return super().construct_mapping(node, deep)


def _normalised(value: Any, key: str = "") -> Any:
    """Lower-case keys, and numbers for 1e6 and 1000.0, which YAML reads as text and as a float."""
    if isinstance(value, dict):
        keys = {name: str(_normalised(name)).lower() for name in value}
        return {keys[name]: _normalised(item, keys[name]) for name, item in value.items()}
    if key in _VERBATIM or not isinstance(value, str | float):
        return value
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)  # a long seed would lose digits as a float
    try:
        number = float(value)
    except ValueError:
        return value
    return str(value) if not math.isfinite(number) else int(number) if number % 1 == 0 else number


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


@dataclass(frozen=True)
class Experiment:
    """The checked configuration, at one scale."""

    scale: str
    models: dict[str, dict[str, Any]]
    settings: dict[str, Settings]
    replications: dict[str, dict[int, int]]  # by model, and then by n
    shard_draws: int
    beyond_runs: int
    seed: int
    slow_runs: int
    slow_library_runs: int

    def shards(self, model: str) -> list[tuple[int, int, int]]:
        """(n, start, stop). Starts do not depend on the replications, so those can be raised."""
        found = []
        for n, runs in self.replications[model].items():
            size = min(max(self.shard_draws // n, 1), _MAX_RUNS_IN_SHARD)
            if runs > MAX_SHARDS * size:
                raise ConfigError(f"config: replications.{n} needs more than {MAX_SHARDS} shards")
            found += [(n, start, min(start + size, runs)) for start in range(0, runs, size)]
        return found

    def settings_json(self, model: str) -> str:
        return json.dumps(asdict(self.settings[model]))

    def protocol_json(self, model: str) -> str:
        """What the steps after the runs need to know, and the runs do not."""
        entry = self.models[model]
        return json.dumps(
            {
                "scale": self.scale,
                "label": entry.get("label", model),
                "reference": entry.get("reference"),
                "replications": self.replications[model],
                "shards": self.shards(model),
            }
        )


def _check(config: Any, schema: Any) -> None:
    errors = jsonschema.Draft202012Validator(schema).iter_errors(config)
    if error := jsonschema.exceptions.best_match(errors):
        key = ".".join(map(str, error.absolute_path))
        raise ConfigError(f"config: {key + ': ' if key else ''}{error.message}")


def _read(file: Path) -> Any:
    try:
        return yaml.load(read_text(file), _Loader)
    except yaml.YAMLError as error:
        raise ConfigError(f"{file} is not valid YAML: {' '.join(str(error).split())}") from None


def load(
    file: Path, schema: Path, overrides: dict[str, Any], their_files: Iterable[Path] = ()
) -> Experiment:
    """The experiment in `file`, with the changes from Snakemake's --config and --configfile.

    Snakemake has read `their_files` already, and would have dropped a repeated key in silence.
    """
    for other in their_files:
        _read(Path(other))
    config = _merged(_normalised(_read(file)), _normalised(overrides))
    if isinstance(config, dict) and "scale" in config:
        config["scale"] = str(config["scale"]).lower()
    _check(config, yaml.safe_load(read_text(schema)))
    scale = config["scales"][config["scale"]]
    models = {name: entry for name, entry in config["models"].items() if entry is not False}
    if not models:
        raise ConfigError("config: models: every model is switched off")
    settings, replications = {}, {}
    for name, entry in models.items():
        shared = config | scale | entry
        settings[name] = Settings(
            name=name,
            problem=entry.get("problem", name),
            parameters=entry.get("parameters", {}),
            **{key: shared[key] for key in ("head", "tail_exponent", "seed", "pilot_work")},
            **{key: shared[key] for key in ("pilot_depth", "mesh_depth", "subsequence_depth")},
        )
        try:
            if settings[name].load_problem().known.max_level is not None:
                raise ValueError("it is exact or has a max_level, so there are no tails to compare")
        except ValueError as error:
            raise ConfigError(f"config: models.{name}: {error}") from None
        if shared["subsequence_depth"] + 2 > shared["mesh_depth"]:
            raise ConfigError(f"config: models.{name}: mesh_depth < subsequence_depth + 2")
        counts = sorted((int(n), runs) for n, runs in shared["replications"].items())
        replications[name] = dict(counts)
    experiment = Experiment(
        config["scale"],
        models,
        settings,
        replications,
        scale["shard_draws"],
        scale.get("beyond_runs", 1000),
        config["seed"],
        scale.get("slow_runs", 10_000),
        scale.get("slow_library_runs", 20),
    )
    for name in models:
        experiment.shards(name)
    return experiment
