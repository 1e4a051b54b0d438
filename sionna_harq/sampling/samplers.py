"""The samplers, and the choice between them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sionna_harq.sampling.link import Link
from sionna_harq.sampling.pilot import fit_steps
from sionna_harq.sampling.proposal import Proposal
from sionna_harq.sampling.reweighting import Sample
from sionna_harq.sampling.run import Pilot, PilotInterrupt, Run, Sampler, Stopping, simulate
from sionna_harq.theory.units import LOG_PER_DB, Floats

ESTIMATORS = ("importance", "plain")


@dataclass(frozen=True)
class Tilting:
    """Importance sampling on each round's SNR. With a plain proposal it is Monte Carlo."""

    proposal: Proposal

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> Sample:
        return Sample.drawn(link, self.proposal, seed, size)[0]

    def as_json(self) -> dict[str, Any]:
        stored = {name: np.asarray(value).tolist() for name, value in vars(self.proposal).items()}
        return {"antennas": stored.pop("diversity"), **stored}


def from_json(stored: dict[str, Any]) -> Sampler:
    arrays = {name: np.array(stored[name]) for name in ("means", "shares", "prior")}
    return Tilting(Proposal(**arrays, diversity=stored["antennas"]))


def fit(estimator: str, link: Link, schedules_db: Floats, seed: int, max_packets: int) -> Pilot:
    """The sampler for `[schedules, rounds]` on `link`, after its pilot."""
    schedules = np.exp(LOG_PER_DB * schedules_db)
    pilot = Pilot(Tilting(Proposal.plain(schedules[0], link.spec)))
    if estimator == "plain":
        return pilot
    try:
        for proposal, sample in fit_steps(link, schedules, seed, max_packets):
            rough = sample.tally(schedules_db[0]) if sample else None
            pilot = Pilot(Tilting(proposal), pilot.packets + (rough.packets if rough else 0), rough)
    except KeyboardInterrupt:
        raise PilotInterrupt(pilot) from None
    return pilot


def collect(
    link: Link,
    covered_db: Floats,
    precise_db: Floats,
    stopping: Stopping,
    seed: int,
    quantity: str = "bler",
    watch: Callable[[Run], None] | None = None,
) -> tuple[Sample, Run]:
    """A sample that suits the schedules `covered_db`, grown until all of `precise_db` are."""
    kept: list[Sample] = []
    pilot = partial(fit, "importance", link, covered_db, seed, stopping.max_packets)
    run = simulate(link, pilot, precise_db, stopping, seed, quantity, watch, kept)
    return Sample.joined(kept[: run.chunks]), run
