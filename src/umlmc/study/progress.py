"""Say how much of the simulation is done, and estimate the time left."""

import argparse
import time
from collections import defaultdict
from pathlib import Path

from umlmc._files import read_json, write_json
from umlmc._text import duration


def begin(manifest: Path, shards: list[tuple[str, str, int]]) -> None:
    """Note the start of a run. Each shard is (path, model, runs × n)."""
    write_json(manifest, {"started": time.time(), "shards": shards})


def report(manifest: Path) -> str:
    run = read_json(manifest)
    seconds: dict[str, float] = defaultdict(float)
    done: dict[str, float] = defaultdict(float)
    left: dict[str, float] = defaultdict(float)
    finished, recent, first = 0, 0.0, time.time()
    for name, model, draws in run["shards"]:
        try:
            spent, written = (
                read_json(Path(name))["machine"]["cpu_seconds"],
                Path(name).stat().st_mtime,
            )
        except (OSError, ValueError, KeyError, TypeError):
            left[model] += draws
            continue
        finished, seconds[model], done[model] = (
            finished + 1,
            seconds[model] + spent,
            done[model] + draws,
        )
        if written > run["started"]:
            recent, first = recent + spent, min(first, written - spent)
    status = f"{finished} of {len(run['shards'])} shards done"
    if not recent or not left:
        return status
    # A model with no shard yet is taken to be as costly as the others.
    usual = sum(seconds.values()) / sum(done.values())
    work = sum(n * (seconds[m] / done[m] if done.get(m) else usual) for m, n in left.items())
    share = sum(seconds.values()) / (sum(seconds.values()) + work)
    remaining = work * (time.time() - first) / recent
    return f"{status}, {share:.0%} of the work; about {duration(remaining)} left"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    manifest = parser.parse_args().manifest
    print(report(manifest) if manifest.exists() else "No run has started.")


if __name__ == "__main__":
    main()
