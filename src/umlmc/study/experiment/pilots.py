"""Run one of a model's pilots: its level differences alone (`levels`), or coupled (`mesh`)."""

import argparse
from pathlib import Path

from umlmc.study.experiment import probes
from umlmc.study.experiment.measurements import level_statistics, mesh_covariance
from umlmc.study.experiment.settings import Settings
from umlmc.support.files import write_json


def main() -> None:
    steps = {"levels": level_statistics, "mesh": mesh_covariance}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=steps)
    parser.add_argument("settings", type=Path)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    settings = Settings.read(arguments.settings)
    measured = steps[arguments.step](settings.load_problem(), settings)
    write_json(arguments.output, measured | {"origin": probes.origin(settings)})
    print(f"{settings.name}: wrote {arguments.output}")


if __name__ == "__main__":
    main()
