"""Record what made a run's numbers: hardware, versions, commit and CPU time."""

import argparse
import json
import os
import platform
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

from umlmc.study.experiment.shards import path_of, read_shard
from umlmc.support.files import read_json, write_atomically


def record(folders: list[Path]) -> dict[str, Any]:
    seconds: Counter[str] = Counter()
    seen: dict[str, set[Any]] = {}
    steps, count = 0.0, 0
    for folder in folders:
        for n, start, stop in read_json(folder / "protocol.json")["shards"]:
            shard = read_shard(path_of(folder, n, start, stop))
            seconds[folder.name] += shard["machine"].pop("cpu_seconds")
            steps += sum(row[5] for rows in shard["cells"].values() for row in rows)
            made_by, count = shard["origin"], count + 1
            facts = {"scale": made_by["scale"]}
            for key, value in (
                facts | {"seed": made_by["settings"]["seed"]} | shard["machine"]
            ).items():
                seen.setdefault(key, set()).add(value)
    return {
        "format": 1,
        **{
            key: values.pop() if len(values) == 1 else sorted(values)
            for key, values in seen.items()
        },
        **{package: version(package) for package in ("scipy", "snakemake")},
        "system": f"{platform.system()} {platform.machine()}",
        "cores": os.cpu_count(),
        "shards": count,
        "steps_charged": float(f"{steps:.4g}"),
        "cpu_hours": round(sum(seconds.values()) / 3600, 3),
        "cpu_hours_by_model": {name: round(spent / 3600, 3) for name, spent in seconds.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("models", type=Path, nargs="+")
    arguments = parser.parse_args()
    write_atomically(arguments.output, json.dumps(record(arguments.models), indent=2) + "\n")


if __name__ == "__main__":
    main()
