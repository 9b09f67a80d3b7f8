"""Table 1 in Markdown: published, predicted and measured IRE at the largest n."""

import argparse
import re
from pathlib import Path

from umlmc.study.analysis.cells import Row, read_csv, within
from umlmc.support.files import read_json, write_atomically


def _line(row: Row) -> str:
    published = row["published"]
    gaps = [f"{row[key] / published - 1:+.1%}" if published else "" for key in ("predicted", "ire")]
    entries = [
        row["estimator"],
        row["scheme"],
        f"{published:g}" if published else "",
        *(f"{row[key]:#.4g}" for key in ("predicted", "ire")),
        f"{row['ire_low']:#.4g} – {row['ire_high']:#.4g}",
        *gaps,
    ]
    return f"| {' | '.join(entries)} |"


def markdown(rows: list[Row], labels: dict[str, str], scale: str) -> str:
    lines = [
        f"# Inverse relative efficiency, {scale} scale",
        "",
        "IRE is mean cost times mean squared error. *Published* is Table 1 of Vihola (2018), whose",
        "coupled sum is set beside `coupled-sum-all-levels`: that reading is inferred from its",
        "numbers. *Predicted* is Theorem 7 on the pilots' moments.",
    ]
    if total := sum(bool(row["published"]) for row in rows):
        lines += ["", f"| Of {total} published cells | within 3% | within 12% | within 15% |"]
        lines.append("|---|--:|--:|--:|")
        for name, key in (("Predicted", "predicted"), ("Measured", "ire")):
            counts = " | ".join(str(within(rows, key, share)) for share in (0.03, 0.12, 0.15))
            lines.append(f"| {name} | {counts} |")
    for model, label in labels.items():
        largest = max(row["n"] for row in rows if row["model"] == model)
        own = [row for row in rows if (row["model"], row["n"]) == (model, largest)]
        escaped = re.sub(r"([\\`*_\[\]<>|$#~&!])", r"\\\1", " ".join(label.split()))
        lines += ["", f"## {escaped}", "", f"n = {largest:,}; {own[0]['replications']:,} runs."]
        if own[0]["reference"] is None:
            lines.append(
                "No reference value is known: errors are from the mean of single/stratified."
            )
        lines += [
            "",
            "| Estimator | Scheme | Published | Predicted | Measured | 95% interval "
            "| Predicted / published | Measured / published |",
            "|---|---|--:|--:|--:|--:|--:|--:|",
            *map(_line, own),
        ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("cells", "output"):
        parser.add_argument(name, type=Path)
    parser.add_argument("models", type=Path, nargs="+")
    arguments = parser.parse_args()
    protocols = {folder.name: read_json(folder / "protocol.json") for folder in arguments.models}
    labels = {name: protocol["label"] for name, protocol in protocols.items()}
    scale = next(iter(protocols.values()))["scale"]
    write_atomically(arguments.output, markdown(read_csv(arguments.cells), labels, scale))


if __name__ == "__main__":
    main()
