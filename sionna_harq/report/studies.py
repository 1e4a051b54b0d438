"""Figures of a study's folder."""

from os import PathLike
from pathlib import Path

from sionna_harq import checks
from sionna_harq.measure.records import Record
from sionna_harq.report import curves, rows
from sionna_harq.report.drawing import save
from sionna_harq.study import folder
from sionna_harq.study.reading import key_name
from sionna_harq.study.table import FIGURES


def plot_study(out: str | PathLike[str], x: str | None = None) -> list[Path]:
    """Draw a study's BLER, power and throughput, as PNG and PDF. The study may still be running.

    Parameters
    ----------
    out : path
        A study's folder, which gets the files; or the CSV of a sweep, which gets them beside it.
    x : str, optional
        The setting on the x axis. By default it is `snr_db` if the study sweeps that, and otherwise
        the swept number with the most values. Each scheme gets a panel, and the other swept
        settings tell its curves apart.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> study = {"job": "allocate", "rounds": 2, "target": [1e-3, 1e-5], "rate_nats": 1}
    >>> rows = run_study(study, "results")
    >>> "power.png" in [path.name for path in plot_study("results")]
    True
    """
    path = Path(out)
    if path.is_file():
        source, start = path, f"{path.stem}-"
    elif folder.about(path) and (path / folder.RESULTS).exists():
        source, start = path / folder.RESULTS, ""
    else:
        expected = f"a sweep's CSV, or a study with its whole {folder.ABOUT} and results.csv"
        raise checks.refuse("what to plot", expected, str(path))
    records = _with_points([own for own in rows.read(source) if own["status"] != "skipped"], source)
    if all(record["average_power_db"] is None for record in records):
        raise ValueError(f"no point of the study in {str(path)!r} has a result to plot yet")
    x, written = _axis(x, records), []
    for quantity, figure in FIGURES.items():
        if figure.plot and (quantity == "bler" or quantity in records[0]):
            drawn = curves.drawn(records, x, [quantity])
            for suffix in ("png", "pdf"):
                written.append(source.with_name(f"{start}{figure.plot}.{suffix}"))
                save(drawn, written[-1], dpi=300)
    return written


def _with_points(records: list[Record], source: Path) -> list[Record]:
    """A file with no column `point` has the axes of its study, or else those of a sweep."""
    if records and "point" not in records[0]:
        about = folder.about(source.parent) if source.name == folder.RESULTS else {}
        swept = about.get("swept", ["scheme", "snr_db"])
        records = [own | {"point": {name: own.get(name) for name in swept}} for own in records]
    for record in records:
        if (
            not isinstance(record["point"], dict)
            or record["point"].keys() != records[0]["point"].keys()
        ):
            raise checks.refuse(
                "each point of the CSV", "the swept settings, as JSON", record["point"]
            )
    return [own | {"point": own["point"] or {"scheme": own["scheme"]}} for own in records]


def _axis(given: str | None, records: list[Record]) -> str:
    def fitness(name: str) -> tuple[bool, bool, int, str]:
        values = {str(record["point"][name]) for record in records}
        is_numeric = curves.numbers_of(name, records) is not None
        return is_numeric, name == "snr_db", len(values) * (name != "scheme"), name

    swept = list(records[0]["point"])
    if given is not None and key_name(given) not in swept:
        raise checks.refuse("x", f"a swept setting ({', '.join(swept)})", given)
    return max(swept, key=fitness) if given is None else key_name(given)
