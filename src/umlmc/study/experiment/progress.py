"""Say how much of the simulation is done, and estimate the time left."""

import argparse
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from umlmc.support.files import read_json, write_json
from umlmc.support.text import duration


class Job(NamedTuple):
    model: str
    draws: int  # runs × n
    shard: str
    log: str


def begin(manifest: Path, jobs: list[Job]) -> None:
    """Note the start of a run, and the jobs that it needs."""
    write_json(manifest, {"started": time.time(), "jobs": jobs})


def _cpu_seconds(job: Job) -> float | None:
    try:
        return float(read_json(Path(job.shard))["machine"]["cpu_seconds"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _written(path: str) -> float:
    try:
        return Path(path).stat().st_mtime
    except OSError:
        return 0.0


def _seconds_per_draw(finished: dict[Job, float]) -> dict[str, float]:
    """By model. One with no shard yet is taken to be as costly as the others."""

    def rate(jobs: list[Job]) -> float:
        return sum(finished[job] for job in jobs) / sum(job.draws for job in jobs)

    usual, models = rate(list(finished)), {job.model for job in finished}
    known = {model: rate([job for job in finished if job.model == model]) for model in models}
    return defaultdict(lambda: usual, known)


def report(manifest: Path) -> str:
    run, now = read_json(manifest), time.time()
    jobs = [Job(*entry) for entry in run["jobs"]]
    finished = {job: spent for job in jobs if (spent := _cpu_seconds(job)) is not None}
    status = f"{len(finished)} of {len(jobs)} shards done"
    recent = [job for job in finished if _written(job.shard) > run["started"]]
    if not recent or len(finished) == len(jobs):
        return status

    rates = _seconds_per_draw(finished)
    needs = {job: job.draws * rates[job.model] for job in jobs if job not in finished}
    # A job opens its log as it starts. Without those under way, k workers would at first look like
    # one, and the estimate would be k times too long.
    running = {job: now - opened for job in needs if (opened := _written(job.log)) > run["started"]}
    wall = max([*(now - _written(job.shard) + finished[job] for job in recent), *running.values()])
    pace = (sum(finished[job] for job in recent) + sum(running.values())) / wall
    left = sum(max(need - running.get(job, 0), 0) for job, need in needs.items())
    share = sum(finished.values()) / (sum(finished.values()) + sum(needs.values()))
    # Models differ in cost by a factor of ten or more.
    untimed = sorted({job.model for job in needs} - {job.model for job in finished})
    caveat = f" (a guess: no shard yet of {', '.join(untimed)})" if untimed else ""
    return f"{status}, {share:.0%} of the work; about {duration(left / pace)} left{caveat}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    manifest = parser.parse_args().manifest
    print(report(manifest) if manifest.exists() else "No run has started.")


if __name__ == "__main__":
    main()
