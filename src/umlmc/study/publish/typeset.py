"""Build the report. With no date and only Typst's own fonts, equal findings give equal bytes."""

import argparse
from pathlib import Path

import typst

from umlmc.support.files import write_atomically


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("source", "findings", "output"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    pdf = typst.compile(
        str(arguments.source),
        root=".",
        sys_inputs={"findings": arguments.findings.read_text(encoding="utf-8")},
        timestamp=0,
        ignore_system_fonts=True,
    )
    write_atomically(arguments.output, pdf)


if __name__ == "__main__":
    main()
