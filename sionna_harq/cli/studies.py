"""The commands that work on a study's folder."""

from collections import Counter
from pathlib import Path

from sionna_harq.link.declaring import parse_number
from sionna_harq.report.tables import print_study
from sionna_harq.study import folder
from sionna_harq.study.run import run_study


def study(*, file: str, out: str, workers: str | None, scheduler: str | None) -> int:
    count = None if workers is None else parse_number("--workers", int, workers)
    rows = run_study(file, out, workers=count, scheduler=scheduler)
    print_study(rows, folder.about(Path(out))["swept"])
    statuses = Counter(row["status"] for row in rows)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    print(f"{Path(out) / folder.RESULTS}: {counts}")
    return 0


def plot(*, out: str, x: str | None) -> int:
    from sionna_harq.report.studies import plot_study

    print(*plot_study(out, x), sep="\n")
    return 0
