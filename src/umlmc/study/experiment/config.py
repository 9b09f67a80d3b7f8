"""Read and check the workflow's configuration, before any job starts."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from umlmc.study.experiment.settings import Settings

MAX_SHARDS = 20_000
_MAX_RUNS_IN_SHARD = 100_000  # bounds a job's memory
_TAG = "tag:yaml.org,2002:"


class ConfigError(ValueError):
    """A mistake in the configuration. The message names the key."""


class _Loader(yaml.SafeLoader):  # type: ignore[misc]
    """YAML as people write it: without quotes, 1e6 is a number and 010 is ten."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """YAML lets the last of two equal keys win, which would silently lose the first."""
        names = [_key(key.value) for key, _ in node.value]
        for name in names:
            if names.count(name) > 1:
                raise ConfigError(f"config: the key {name} is given twice")
        return super().construct_mapping(node, deep)

    def construct_whole_number(self, node: Any) -> Any:
        is_decimal = node.value.lstrip("+-").isdecimal()
        return int(node.value) if is_decimal else self.construct_yaml_int(node)


_Loader.add_constructor(f"{_TAG}int", _Loader.construct_whole_number)
_Loader.add_implicit_resolver(f"{_TAG}int", re.compile(r"[-+]?[0-9]+$"), None)
_Loader.add_implicit_resolver(
    f"{_TAG}float", re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"), None
)


def _whole(value: Any) -> Any:
    """1e6 and 1000.0 as the whole numbers that they are."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _number(value: Any) -> Any:
    """A setting that can only be a number means the same in quotes."""
    if not isinstance(value, str | float):
        return value
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)  # a long seed would lose digits as a float
    try:
        number = float(value)
    except ValueError:
        return value
    return _whole(number) if math.isfinite(number) else str(value)


def _key(name: Any) -> str:
    return str(_number(name)).lower()


def _normalised(value: Any, path: tuple[str, ...] = ()) -> Any:
    """With lower-case keys and plain numbers. What a model is given keeps its text."""
    match path:
        case ("models", _, "problem" | "label"):
            return value
        case ("models", _, "parameters", _):
            return _whole(value)
    if not isinstance(value, dict):
        return _number(value)
    return {_key(name): _normalised(item, (*path, _key(name))) for name, item in value.items()}


def from_command_line(value: Any) -> Any:
    """Snakemake's --config, in which all that is nested is text, with its quotes already gone.

    What spells a number or a truth value is one. With a leading zero, as in 007, it stays text.
    """
    if isinstance(value, Mapping):
        return {name: from_command_line(item) for name, item in value.items()}
    if isinstance(value, list):
        return [from_command_line(item) for item in value]
    if not isinstance(value, str) or re.match(r"0[0-9]", value):
        return value
    tag = _Loader("").resolve(yaml.ScalarNode, value, (True, False)).removeprefix(_TAG)
    return yaml.load(value, _Loader) if tag in ("int", "float", "bool") else value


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
    longest: tuple[int, int]  # the scale's largest n, and its runs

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
        return yaml.load(file.read_bytes(), _Loader)
    except yaml.reader.ReaderError as error:
        where = f"{error.reason} at byte {error.position}"
        raise ConfigError(f"{file} is not UTF-8 text ({where}). Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        raise ConfigError(f"{file} is not valid YAML: {' '.join(str(error).split())}") from None


def load(
    file: Path, schema: Path, overrides: dict[str, Any], their_files: Iterable[Path] = ()
) -> Experiment:
    """The experiment in `file`, changed by each of --configfile's files and then by `overrides`.

    Snakemake has read `their_files` already, but it drops a repeated key in silence, and it cannot
    tell 1e6 from "1e6".
    """
    layers = [_read(file), *(_read(Path(other)) for other in their_files), overrides]
    config = reduce(_merged, map(_normalised, layers))
    if isinstance(config, dict) and "scale" in config:
        config["scale"] = str(config["scale"]).lower()
    _check(config, _read(schema))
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
        max((int(n), runs) for n, runs in scale["replications"].items()),
    )
    for name in models:
        experiment.shards(name)
    return experiment
