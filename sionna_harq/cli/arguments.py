"""The commands and their flags."""

import argparse
import re
import textwrap
from typing import Any, NoReturn

from sionna_harq import __version__
from sionna_harq.cli import commands, studies
from sionna_harq.link.declaring import Setting, by_subject
from sionna_harq.study.points import FLAGS, JOBS

_LINK = "--scheme ir --rounds 3 --target 1e-9 --bits 288 --channel-uses 200"
# Each command's summary, and its example.
_COMMANDS = {
    "allocate": (
        "find the best powers for an ideal code",
        "--rounds 3 --target 1e-7 --rate-nats 1",
    ),
    "simulate": ("measure the block error rate of a 5G LDPC link", _LINK),
    "calibrate": ("find the least power at which such a link meets a target", _LINK),
    "design": (
        "choose the rounds, symbols, modulation and powers that meet a target within a deadline",
        "--nr --bits 256 --target 1e-5 --deadline-ms 1 --prbs 8 --fading tdl-c300 --doppler-hz 100",
    ),
    "study": ("run a grid of settings from a file, or resume it", "grid.toml --out results"),
    "plot": ("draw the BLER, power and throughput of a study or a sweep", "results --x target"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Without abbreviations, a new flag never breaks a script.
        super().__init__(**options, allow_abbrev=False)
        # argparse would take -1e-5 or -inf for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _how_read(name: str, own: Setting) -> dict[str, Any]:
    if own.kind is bool:
        may_be_on = own.default is None
        return {
            "action": argparse.BooleanOptionalAction if may_be_on else "store_true",
            "default": None,
        }
    swept = name in commands.SWEPT
    return {
        "nargs": "+" if swept or own.many or own.by_round or own.by_gap else None,
        "action": "extend" if swept else "store",
        "metavar": "FILE" if own.read else {str: "NAME", int: "N", float: "X"}[own.kind],
    }


def _add_flags(command: argparse.ArgumentParser, job: str) -> None:
    taken = by_subject(JOBS[job])
    subjects = dict.fromkeys(own.subject for own in taken.values())
    groups = {subject: command.add_argument_group(f"the {subject}") for subject in subjects}
    for name, own in taken.items():
        text = own.text.replace("%", "%%") + "; several are compared" * (name in commands.SWEPT)
        flag = "--" + name.replace("_", "-")
        groups[own.subject].add_argument(flag, **_how_read(name, FLAGS[name]), help=text)
    # Another job's flag is still read, so that the error can say what to give instead.
    for name in FLAGS.keys() - taken.keys() if job != "allocate" else ():
        flag = "--" + name.replace("_", "-")
        command.add_argument(flag, **_how_read(name, FLAGS[name]), help=argparse.SUPPRESS)


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="sionna-harq", description="Minimum-power HARQ schedules for Sionna.")
    main.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    adder = main.add_subparsers(required=True, metavar="COMMAND")
    parsers = {}
    for name, (summary, example) in _COMMANDS.items():
        lines = textwrap.wrap(f"sionna-harq {name} {example}", 74, break_on_hyphens=False)
        parsers[name] = adder.add_parser(name, help=summary, description=summary)
        parsers[name].formatter_class = argparse.RawDescriptionHelpFormatter
        parsers[name].usage = "%(prog)s [flags]" if name in JOBS else None
        parsers[name].epilog = "example:\n  " + " \\\n    ".join(lines)
    for job in JOBS:
        command = parsers[job]
        command.set_defaults(run=commands.run, job=job)
        _add_flags(command, job)
        output = command.add_argument_group("the output")
        if job == "simulate":
            output.add_argument("--csv", metavar="FILE", help="write each result as it comes")
        output.add_argument("--details", action="store_true", help="print every table")
        output.add_argument("--json", action="store_true", help="print JSON in place of tables")
        output.add_argument("--plot", metavar="FILE", help="write a plot, such as out.png")
    study, plot = parsers["study"], parsers["plot"]
    study.set_defaults(run=studies.study)
    study.add_argument("file", metavar="STUDY.toml", help="its keys are the flags of simulate")
    study.add_argument("--out", metavar="DIR", required=True, help="the study's folder")
    where = study.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", help="run in so many local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    plot.set_defaults(run=studies.plot)
    plot.add_argument("out", metavar="PATH", help="a study's folder, or a sweep's CSV")
    plot.add_argument("--x", metavar="KEY", help="the swept setting on the x axis")
    return main
