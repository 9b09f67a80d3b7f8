# The checked configuration, and the paths and helpers that the rules share.

import fcntl
import os
import shlex
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

# The checkout's own code runs, whatever else is installed.
sys.path.insert(0, "src")
from umlmc import models
from umlmc.study.experiment import progress
from umlmc.study.sources import figures_read, files_behind
from umlmc.study.staleness import give_notice, stale_files
from umlmc.study.experiment.config import ConfigError, from_command_line, load

try:
    EXPERIMENT = load(
        Path("config/config.yaml"),
        Path("config/schema.yaml"),
        from_command_line(workflow.config_settings.config),
        workflow.overwrite_configfiles,
    )
except ConfigError as error:
    sys.exit(str(error))

SCALE = EXPERIMENT.scale
MODELS = list(EXPERIMENT.models)
RESULTS = f"results/{SCALE}"
LOGS = f"{RESULTS}/logs"
FIGURES = {"smoke": f"{RESULTS}/figures", "default": "figures", "full": "figures/full"}[SCALE]
# The report shows the full scale in place of this run's cells, if there is one.
REPORTED = "figures/full" if Path("figures/full/ire.csv").exists() else FIGURES
SUMMARY = f"{RESULTS}/summary.txt"
FOLDERS = [f"{RESULTS}/{model}" for model in MODELS]
ENVIRONMENT = "../envs/environment.yaml"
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

# A simulation is made again if its content says so, and never because of its age.
NOTICE = f"{RESULTS}/stale.txt"
STALE = stale_files(EXPERIMENT, Path(RESULTS)) if workflow.is_main_process else set()
give_notice(STALE, Path(NOTICE))

# The path is absolute because a notebook runs in its own folder. One BLAS thread keeps a job on its
# core, and its sums in one order.
SOURCE = shlex.quote(str(Path("src").resolve())).replace("{", "{{").replace("}", "}}")
shell.prefix(
    f"set -euo pipefail; export PYTHONPATH={SOURCE} OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1; "
)


wildcard_constraints:
    model="|".join(MODELS),
    built_in="|".join(models.BY_NAME),
    n=r"\d+",
    start=r"\d+",
    stop=r"\d+",


def code(module):
    """The source files that a module of the study can read."""
    return files_behind(f"umlmc.study.{module}")


def needs(output, *inputs):
    """The inputs of a simulation. One that is stored and holds has none, so their age is moot."""

    def files(wildcards):
        made, asked = output.format(**wildcards), workflow.dag_settings
        forcing = asked.forceall or asked.forcerun or asked.forcetargets
        if os.path.exists(made) and made not in STALE and not forcing:
            return []
        return [path.format(**wildcards) for path in inputs] + [NOTICE] * (made in STALE)

    return files


def shown(path, caption, category):
    """An output that `snakemake --report` shows."""
    return report(path, caption=f"captions/{caption}.rst", category=category)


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


onsuccess:
    # Another target may have changed the results and left the summary as it was.
    began = Path(RESULTS, "progress.json").stat().st_mtime
    if os.path.exists(SUMMARY) and os.path.getmtime(SUMMARY) >= began:
        print(f"\n{Path(SUMMARY).read_text(encoding='utf-8')}", file=sys.stderr)
