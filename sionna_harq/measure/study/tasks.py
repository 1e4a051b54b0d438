"""The units of a study's work. A result depends on its task alone, and is plain JSON data."""

import threading
import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache, lru_cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

import sionna_harq
from sionna_harq.measure import sampling
from sionna_harq.measure.calibration import calibrate_link
from sionna_harq.measure.packets import stopwatch
from sionna_harq.measure.pilot import fit_proposal
from sionna_harq.measure.proposal import Proposal
from sionna_harq.measure.records import fields_of, record_of
from sionna_harq.measure.settings import Settings
from sionna_harq.phy import installed
from sionna_harq.phy.quiet import load_backend
from sionna_harq.theory import InfeasibleError

if TYPE_CHECKING:
    from sionna_harq.measure.link import RealLink

Result = dict[str, Any]

_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads


@dataclass(frozen=True)
class Task:
    """A point's start, or else its chunk `number`, which also needs the start's `proposal`."""

    settings: Settings
    seed: int
    number: int | None = None
    size: int = 0
    proposal: Proposal | None = None

    @property
    def name(self) -> str:
        return "start" if self.number is None else f"chunk {self.number} of {self.size} packets"


def run(task: Task) -> Result:
    with _ONE_AT_A_TIME:
        result = _chunk(task, task.proposal) if task.proposal else _start(task.settings, task.seed)
    return {**result, "versions": versions(task.settings)}


def versions(settings: Settings) -> dict[str, str]:
    """The packages that the numbers of such a point depend on.

    It touches none of them, as a Dask worker may be asked while another thread imports them.
    """
    found = {"sionna-harq": sionna_harq.__version__}
    names = ["numpy", "scipy"]
    if settings.job != "allocate":
        found["sionna"] = installed.sionna_version() or "none"
        names += ["keras", installed.sionnas_backend() or "backend"]
        names += ["numba"] * (settings.decoder == "fast")
    return found | {name: _version(name) for name in names}


@cache
def _version(name: str) -> str:
    for distribution in (name, f"{name}-cpu"):
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(distribution)
    return "unknown"


def _start(settings: Settings, seed: int) -> Result:
    """All of `allocate` or `calibrate`; or the design and the pilot of `simulate`."""
    try:
        if settings.job == "calibrate":
            link, notes = _link(settings)
            limits = settings.target or 0, settings.cap_db, settings.stopping
            calibration = calibrate_link(link, settings.scenario, *limits, seed)
            return {"record": fields_of(calibration), "notes": notes}
        schedule = settings.schedule()
    except ValueError as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        return {"status": status, "reason": str(error)}
    if settings.job == "allocate":
        return {"record": record_of(schedule), "notes": []}
    link, notes = _link(settings)
    elapsed = stopwatch(link)
    powers = 10 ** (np.array(schedule.powers_db) / 10)
    proposal, packets = Proposal.plain(powers, settings.rx_antennas), 0
    if settings.estimator == "importance":
        proposal, packets = fit_proposal(link, powers[None], seed, settings.stopping.max_packets)
    return {
        "seconds": elapsed(),
        "record": record_of(schedule),
        "notes": notes,
        "proposal": {name: np.asarray(value).tolist() for name, value in vars(proposal).items()},
        "packets": packets,
    }


def _chunk(task: Task, proposal: Proposal) -> Result:
    link, _ = _link(task.settings)
    elapsed = stopwatch(link)
    packets = sampling.send_chunk(link, proposal, task.seed, task.number or 0, task.size)
    tally = sampling.tally_of(packets, link.shape, proposal, proposal.means[:, -1])
    return {"seconds": elapsed(), "tally": asdict(tally)}


@lru_cache(maxsize=16)
def _link(settings: Settings) -> tuple["RealLink", list[str]]:
    """The point's link, and the warnings of building it."""
    load_backend()
    from sionna_harq.measure.link import RealLink

    with warnings.catch_warnings(record=True, action="always") as caught:
        link = RealLink(settings.controller())
    return link, [str(item.message) for item in caught if item.category is UserWarning]
