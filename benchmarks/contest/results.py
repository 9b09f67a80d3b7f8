"""The measurements as a CSV file, and the Markdown table made from it."""

import csv
import io
from pathlib import Path

from reporting import row

from umlmc.support.files import write_atomically

CSV = Path(__file__).resolve().parents[2] / "figures" / "peers.csv"
OURS = "umlmc"
COLUMNS = ("Problem", "Method", "Error bar", "Runs", "RMSE", "Warm, s", "Warm / ours")
COLUMNS += ("Cold, s", "Cold / ours", "Peak MB")


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write(path, records):
    text = io.StringIO()
    writer = csv.DictWriter(text, records[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    write_atomically(path, text.getvalue().encode())


def digits(number, count=2):
    """With so many significant digits, and no exponent: 0.040, 1.0, 1,200."""
    rounded = f"{float(number):.{count - 1}e}"
    return f"{float(rounded):,.{max(0, count - 1 - int(rounded.split('e')[1]))}f}"


def _cells(record, ours):
    scaled = "†" if record["extrapolated"] == "yes" else ""
    once = scaled or ("‡" if record["runs"] == "1" else "")

    def ratio(column, mark):
        if ours is None or ours is record:
            return "1" if ours else ""
        value = float(record[column]) / float(ours[column])
        return (f"**{digits(value)}**" if value < 1 else digits(value)) + mark

    cold = digits(record["cold_seconds"]) + scaled
    if record["first_seconds"]:
        cold += f" ({digits(record['first_seconds'])} the first time)"
    return (
        f"{record['problem']}, {float(record['tol']):.0e}",
        record["method"] + (f": {record['settings']}" if record["settings"] else ""),
        record["error_bar"],
        record["runs"],
        f"{float(record['rmse']):.1e}{once}",
        digits(record["warm_seconds"], 3) + once,
        ratio("warm_seconds", once),
        cold,
        ratio("cold_seconds", scaled),
        round(float(record["peak_mb"])),
    )


def print_table(records):
    print("; ".join(sorted({record["machine"] for record in records})) + "\n")
    row(*COLUMNS)
    row(*["---"] * len(COLUMNS))
    ours = {(r["problem"], r["tol"]): r for r in records if r["method"] == OURS}
    for record in records:
        if record["in_table"] == "yes":
            row(*_cells(record, ours.get((record["problem"], record["tol"]))))
    print("\n† Extrapolated from shorter runs. ‡ From a single run, as is every cold time.")
    print("A ratio in bold is below 1: umlmc loses.")
