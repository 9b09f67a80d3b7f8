# The checked configuration, and the paths and helpers that the rules share.

import fcntl
import os
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

# The checkout's own code runs, whatever else is installed.
sys.path.insert(0, "src")
from umlmc import models
from umlmc.study import progress, sources
from umlmc.study.config import ConfigError, load

try:
    EXPERIMENT = load(Path("config/config.yaml"), Path("config/schema.yaml"), config)
except ConfigError as error:
    sys.exit(str(error))

SCALE = EXPERIMENT.scale
MODELS = list(EXPERIMENT.models)
RESULTS = f"results/{SCALE}"
LOGS = f"{RESULTS}/logs"
FIGURES = {"smoke": f"{RESULTS}/figures", "default": "figures", "full": "figures/full"}[SCALE]
FOLDERS = [f"{RESULTS}/{model}" for model in MODELS]
ENVIRONMENT = "../envs/environment.yaml"
LIBRARY = sorted([*Path("src/umlmc").glob("*.py"), *Path("src/umlmc/sde").glob("*.py")])
SHARD = f"{RESULTS}/{{model}}/shards/{{n}}/{{start}}-{{stop}}.json"
SHARD_LOG = f"{LOGS}/shard-{{model}}-{{n}}-{{start}}-{{stop}}.log"
JOBS = [
    progress.Job(
        model,
        n * (stop - start),
        *(path.format(model=model, n=n, start=start, stop=stop) for path in (SHARD, SHARD_LOG)),
    )
    for model in MODELS
    for n, start, stop in EXPERIMENT.shards(model)
]
SHARDS = [job.shard for job in JOBS]

# One BLAS thread keeps a job on its core, and its sums in one order.
shell.prefix("set -euo pipefail; export PYTHONPATH=src OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1; ")


wildcard_constraints:
    model="|".join(MODELS),
    n=r"\d+",
    start=r"\d+",
    stop=r"\d+",


def code(*files):
    """Snakemake cannot see imports, so each rule lists the source files that decide its output."""
    return [f"src/umlmc/{file}" for file in files]


def study(*modules):
    return code(*(f"study/{module}.py" for module in modules))


def shown(path, caption, category):
    """An output that `snakemake --report` shows."""
    return report(path, caption=f"captions/{caption}.rst", category=category)


def problem_file(wildcards):
    return sources.problem_files(EXPERIMENT.settings[wildcards.model].problem)


def each_model(name):
    return [f"{folder}/{name}" for folder in FOLDERS]


onstart:
    Path(RESULTS).mkdir(parents=True, exist_ok=True)
    try:
        fcntl.lockf(
            os.open(f"{RESULTS}/lock", os.O_CREAT | os.O_WRONLY), fcntl.LOCK_EX | fcntl.LOCK_NB
        )
    except BlockingIOError:
        raise WorkflowError(f"The {SCALE} scale is already running in this folder.") from None
    progress.begin(Path(RESULTS, "progress.json"), JOBS)
