"""The commands and their flags."""

import argparse
import re
from typing import Any, NoReturn

from sionna_harq import __version__
from sionna_harq.cli import jobs, studies
from sionna_harq.measure.settings import FLAGS

_JOBS = {
    "allocate": "design power schedules, without simulating",
    "simulate": "measure schedules on a 5G LDPC link over Rayleigh block fading",
    "calibrate": "find the least power at which that link meets the target, and check it",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Without abbreviations, a new flag never breaks a script.
        super().__init__(**options, allow_abbrev=False)
        # argparse would take -1e-5 or -inf for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="sionna-harq", description="Minimum-power HARQ schedules for Sionna.")
    main.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = main.add_subparsers(required=True, metavar="COMMAND")
    for job, summary in _JOBS.items():
        command = commands.add_parser(job, help=summary, description=summary)
        command.set_defaults(run=jobs.run, job=job)
        for name, spec in FLAGS.items():
            traits = spec.metadata
            if job == "allocate" and traits.get("link"):
                continue
            default = "" if spec.default is None else f" (default: {spec.default})"
            many = name == "scheme" or traits.get("per_round")
            command.add_argument(
                "--" + name.replace("_", "-"),
                nargs="+" if many else None,
                action="extend" if name == "scheme" else "store",
                metavar={str: "NAME", int: "N", float: "X"}[traits["kind"]],
                help=(traits["help"] + default).replace("%", "%%"),
            )
        command.add_argument("--json", action="store_true", help="print JSON in place of tables")
        command.add_argument("--plot", metavar="FILE", help="write a plot, such as out.png")
    summary = "run a grid of settings from a file; running it again resumes"
    study = commands.add_parser("study", help=summary, description=summary)
    study.set_defaults(run=studies.study)
    study.add_argument("file", metavar="STUDY.toml", help="its keys are the flags of simulate")
    study.add_argument("--out", metavar="DIR", required=True, help="the study's folder")
    where = study.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", help="run in so many local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    summary = "draw a study's BLER, power and throughput into its folder"
    plot = commands.add_parser("plot", help=summary, description=summary)
    plot.set_defaults(run=studies.plot)
    plot.add_argument("out", metavar="DIR", help="the study's folder")
    plot.add_argument("--x", metavar="KEY", help="the swept setting on the x axis")
    return main
