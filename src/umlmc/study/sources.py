"""Which files decide the simulated numbers. The workflow watches them, and shards record them."""

import hashlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1]

KERNEL = [
    *("_elementary.py", "_jit.py", "models.py", "problems.py", "tally.py", "study/settings.py"),
    *sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.glob("sde/*.py")),
]
ESTIMATORS = ["counts.py", "estimators.py", "levels.py"]
RUNS = [*KERNEL, *ESTIMATORS, "replication.py", "study/run.py"]


def problem_files(problem: str) -> list[str]:
    """The file that defines a user's problem, if it has one."""
    file = problem.rpartition(":")[0]
    return [file] if file else []


def code_digest(problem: str) -> str:
    """A fingerprint of the code that simulates `problem`."""
    files = [PACKAGE / name for name in RUNS] + [Path(name) for name in problem_files(problem)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
