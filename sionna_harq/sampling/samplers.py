"""The samplers, and the choice between them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sionna_harq.sampling import seeds
from sionna_harq.sampling.link import Link, LinkSpec
from sionna_harq.sampling.plain import Plain
from sionna_harq.sampling.product import OneRound, ProductTally, RoundByRound
from sionna_harq.sampling.run import (
    Pilot,
    PilotInterrupt,
    Reweightable,
    Run,
    Sampler,
    Stopping,
    simulate,
)
from sionna_harq.sampling.subsets import pilot as subsets
from sionna_harq.sampling.subsets.dithered import Dithered
from sionna_harq.sampling.subsets.sampler import Subsets
from sionna_harq.sampling.tally import Tally, Totals
from sionna_harq.sampling.tilting.pilot import fit_steps, pilot_budget
from sionna_harq.sampling.tilting.reweighting import Tilting
from sionna_harq.theory.units import LOG_PER_DB, Floats

ESTIMATORS = ("importance", "plain")


def usual(spec: LinkSpec) -> tuple[str, tuple[str, ...]]:
    """The estimator for a link, and the note if that is plain Monte Carlo."""
    if spec.fading is None:
        note = "a channel of your own, or of several streams, gets plain Monte Carlo"
        return "plain", (note,)
    if not spec.fading.fades:
        return "plain", ("AWGN has no fading to sample, so this is plain Monte Carlo",)
    return "importance", ()


def fit(estimator: str, link: Link, schedules_db: Floats, seed: int, max_packets: int) -> Pilot:
    """The sampler for `[schedules, rounds]` on `link`, after its pilot.

    Unless the link `tilts`, its packets are sent at the middle schedule, and only predict others.
    """
    if estimator == "plain":
        return Pilot(Plain(tuple(schedules_db[0].tolist())))
    budget = pilot_budget(max_packets)
    if not _multiplies(link.spec):
        return _piloted(link, schedules_db, seed, budget)
    powers, owners = np.unique(schedules_db.T, axis=0, return_inverse=True)
    share = min(budget, 2 * budget // len(powers))
    try:
        pilots = [
            _piloted(OneRound(link), own[:, None], seeds.derived_seed(seed, seeds.PILOT, i), share)
            for i, own in enumerate(powers)
        ]
    except PilotInterrupt:  # one round's pilot says nothing of the whole
        raise KeyboardInterrupt from None
    sampler = RoundByRound(tuple(owners.ravel().tolist()), tuple(p.sampler for p in pilots))
    return Pilot(sampler, sum(pilot.packets for pilot in pilots))


def _multiplies(spec: LinkSpec) -> bool:
    """Whether to sample round by round. Where deep fades decide, all at once is cheaper."""
    law = spec.law()
    fades_decide = spec.tilts and spec.rounds * law.diversity <= math.sqrt(spec.payload_bits) / 2
    forgets = spec.keeps == "nothing" and spec.blocks == 1  # a code block that has passed is kept
    return forgets and spec.rounds > 1 and spec.independent and not fades_decide


def _piloted(link: Link, schedules_db: Floats, seed: int, budget: int) -> Pilot:
    spec, middle = link.spec, schedules_db[len(schedules_db) // 2]
    if not spec.law().fades:
        return Pilot(Dithered(tuple(middle.tolist())))
    steps: Iterator[tuple[Sampler, Any]]
    if spec.tilts:
        fitted = fit_steps(link, np.exp(LOG_PER_DB * schedules_db), seed, budget)
        steps, own = ((Tilting(proposal), sample) for proposal, sample in fitted), schedules_db[0]
    else:
        steps, own = subsets.fit_steps(link, middle, len(schedules_db) > 1, seed, budget), middle
    pilot = Pilot(Plain(()))
    try:
        for sampler, sample in steps:
            rough = sample.tally(own) if sample else None
            pilot = Pilot(sampler, pilot.packets + (rough.packets if rough else 0), rough)
    except KeyboardInterrupt:
        raise PilotInterrupt(pilot) from None
    return pilot


def from_json(stored: dict[str, Any]) -> Sampler:
    if "owners" in stored:
        return RoundByRound(tuple(stored["owners"]), tuple(map(from_json, stored["samplers"])))
    if "chains" in stored:
        return Subsets.from_json(stored)
    if "means" in stored:
        return Tilting.from_json(stored)
    return Plain(tuple(stored["powers_db"]), stored.get("beyond_reach", False))


def totals_from_json(stored: dict[str, Any], spec: LinkSpec) -> Totals:
    if "factors" not in stored:
        return Tally.from_json(stored, spec.false_pass)
    factors = tuple(Tally.from_json(factor, spec.false_pass) for factor in stored["factors"])
    return ProductTally(spec, tuple(stored["powers_db"]), tuple(stored["owners"]), factors)


def collect(
    link: Link,
    covered_db: Floats,
    precise_db: Floats,
    stopping: Stopping,
    seed: int,
    quantity: str = "bler",
    watch: Callable[[Run], None] | None = None,
) -> tuple[Reweightable, Run]:
    """A sample that suits the schedules `covered_db`, grown until all of `precise_db` are."""
    kept: list[Reweightable] = []
    pilot = partial(fit, "importance", link, covered_db, seed, stopping.max_packets)
    run = simulate(link, pilot, precise_db, stopping, seed, quantity, watch, kept)
    return kept[0].joined(kept[: run.chunks]), run
