"""A link, and the schedules that are measured on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_harq import checks, progress, theory
from sionna_harq.fading import Law, Recorded
from sionna_harq.link import notes
from sionna_harq.link.budget import Budget
from sionna_harq.link.config import LinkConfig, resolved
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades
from sionna_harq.link.resolved import Resolved
from sionna_harq.link.sending import Link, Outcomes
from sionna_harq.native.support import link_name
from sionna_harq.phy.quiet import load_backend
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory.policy import Policy, checked_bits
from sionna_harq.theory.schedule import made_for
from sionna_harq.theory.units import Floats

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController, PowerAllocator
    from sionna_harq.layers.stages import Stages

MAX_BATCH = 65_536


@dataclass(frozen=True)
class Setup:
    """A link, and the outage model that its results are compared with."""

    link: Link
    scenario: theory.Scenario
    unit: int = 1  # packets, of which a run takes a whole number
    budget: Budget | None = None
    cautions: tuple[str, ...] = ()

    @classmethod
    def of_link(cls, link: Resolved, batch_size: int | None = None) -> "Setup":
        batch_size = _checked_batch(batch_size)
        spec = replace(link.spec, batch_size=batch_size or link.spec.batch_size)
        return cls(
            DescribedLink(spec), link.scenario, batch_size or 1, link.limit.budget, link.cautions
        )

    @classmethod
    def of(
        cls,
        harq: "HARQController",
        batch_size: int | None = None,
        independent_rows: bool = False,
        feedback_bits: int | None = None,
        recording: Recorded | None = None,
    ) -> "Setup":
        """A controller's link, with its allocator's `feedback_bits` unless others are given.

        A `recording` stands for its channel model.
        """
        from sionna_harq.layers.assembly import on_a_recording
        from sionna_harq.layers.link import LayerLink

        batch_size = _checked_batch(batch_size)
        independent_rows = checks.flag("independent_rows", independent_rows)
        is_graded = None if feedback_bits is None else checked_bits(feedback_bits) > 1
        stages = stages_of(harq, independent_rows, is_graded)
        stages = on_a_recording(stages, recording) if recording else stages
        spec = stages.spec
        if link_name(spec) == "native":
            link = _built(replace(spec, batch_size=batch_size or spec.batch_size))
        else:
            link = LayerLink(stages, batch_size)
        scenario = replace(harq.allocator.scenario(spec.rate_nats), **vars(spec.feedback))
        scenario = scenario.on(spec.law or scenario.papers.law)
        scenario = scenario.with_bits(feedback_bits or harq.allocator.feedback_bits)
        scenario = scenario.with_repetitions(spec.repetitions)
        if scenario.is_unequal or len(set(spec.channel_uses)) > 1:
            scenario = scenario.with_uses(spec.channel_uses)
        unit, budget = (batch_size or 1) * (spec.streams or 1), Budget.of(spec, None, None, None)
        return cls(link, scenario, unit, budget, notes.cautions(spec))

    def asking(self, stopping: Stopping) -> dict[str, Any]:
        """The fields of a `Question` on this link."""
        shared = {"link": self.link, "budget": self.budget, "cautions": self.cautions}
        return shared | {"stopping": self.checked(stopping)}

    def checked(self, stopping: Stopping) -> Stopping:
        """Rows may differ, as in a topology, so only whole batches count, with all streams."""
        if stopping.max_packets < self.unit:
            expected = f"at least batch_size times the streams ({self.unit})"
            raise checks.refuse("max_packets", expected, stopping.max_packets)
        return self.in_units(stopping)

    def in_units(self, stopping: Stopping) -> Stopping:
        return replace(stopping, max_packets=max(stopping.max_packets // self.unit, 1) * self.unit)

    def evaluate(
        self,
        powers_db: Sequence[float] | Floats | Policy,
        target: float | None = None,
        designed_for: Law | None = None,
    ) -> theory.Schedule:
        return schedule_on(self.link.spec, self.scenario, powers_db, target, designed_for)

    def of_allocator(self, allocator: "PowerAllocator") -> theory.Schedule:
        spec = self.link.spec
        if allocator.designed:
            self.check_designs_of(allocator)
        if self.budget:
            self.budget.check(allocator.policy.powers_db)
        foreign = allocator.designed or allocator.made_for != spec.law
        made = allocator.made_for if foreign else None
        return self.evaluate(allocator.policy, allocator.target_outage, made)

    def check_designs_of(self, allocator: "PowerAllocator") -> None:
        """Refuse a target whose powers rest on a channel that nobody named, and is not this one."""
        spec = self.link.spec
        is_its_law = spec.has_the_laws_gain and spec.law == allocator.fading
        if allocator._assumes_its_law and not is_its_law:
            raise ValueError(
                "the allocator's powers for target_outage are those of the paper's Rayleigh "
                f"fading, and would miss it on {notes.channel_name(spec)}; calibrate finds the "
                "powers that meet it. To measure an ideal code's schedule all the same, give the "
                'allocator the `fading` to design for, or model="asymptotic"'
            )


def schedule_on(
    spec: Description,
    scenario: theory.Scenario,
    powers_db: Sequence[float] | Floats | Policy,
    target: float | None = None,
    designed_for: Law | None = None,
) -> theory.Schedule:
    """These powers with the link's notes, and with no analytical figure that fails on it.

    `designed_for` is the law whose outage model gave them, which knows no channel estimation.
    """
    found = theory.evaluate(scenario, powers_db, target)
    if not spec.has_the_laws_gain:
        found = replace(found, outage_per_round=None, average_power_db=None, notes=())
        found = replace(found, level_shares=None)
    if not spec.law:
        found = replace(found, fading="custom", channel={})
    said = tuple(dict.fromkeys(found.notes + notes.notes(spec)))
    if target and designed_for and (designed_for != spec.law or not spec.has_the_laws_gain):
        said += (made_for(designed_for),)
    found = replace(found, notes=said, channel=found.channel | notes.grid_settings(spec))
    found = replace(found, channel_uses_per_round=spec.channel_uses)
    return found.per_bit(spec.energies[0] / spec.frame.payload_bits)


def schedule_of(link: Resolved) -> theory.Schedule:
    """A `LinkConfig`'s own powers, or those that an ideal code needs for its target."""
    made, scenario = link.schedule(), link.scenario
    return schedule_on(link.spec, scenario, made.policy, made.target, scenario.designed_for)


def cautions_of(harq: "LinkConfig | HARQController") -> tuple[str, ...]:
    """The notes that point to a likely slip, and so come before a run too."""
    if isinstance(harq, LinkConfig):
        return resolved(harq).cautions
    return notes.cautions(stages_of(harq).spec)


def _checked_batch(size: int | None) -> int | None:
    return None if size is None else checks.integer("batch_size", size, 1, MAX_BATCH)


def stages_of(
    harq: "HARQController", independent_rows: bool = False, is_graded: bool | None = None
) -> "Stages":
    """A controller's stages, with what the caller has said beside it."""
    from sionna_harq.layers import HARQController
    from sionna_harq.phy.validation import refuse_overrides

    checks.instance("harq", harq)
    if not isinstance(harq, HARQController):
        raise checks.refuse("harq", "a LinkConfig or a HARQController", harq)
    refuse_overrides("harq", harq, HARQController, "_run")
    stages = harq.stages
    if independent_rows and stages.spec.shares_draws:
        stages = replace(stages, spec=replace(stages.spec, independent_rows=True))
    if is_graded is not None:
        stages = replace(stages, spec=stages.spec.graded(is_graded))
    return stages


@dataclass(frozen=True)
class DescribedLink:
    """The link of a description whose parts are all ours. It is built where it first sends."""

    spec: Description

    @property
    def name(self) -> str:
        return link_name(self.spec)

    def send(self, fades: Fades, policy: Policy, seed: np.random.SeedSequence) -> Outcomes:
        return _built(self.spec).send(fades, policy, seed)


@lru_cache(maxsize=16)
def _built(spec: Description) -> Link:
    with progress.compiling():
        if link_name(spec) == "native":
            from sionna_harq.native.link import NativeLink

            return NativeLink(spec)
        load_backend()
        from sionna_harq.layers import building
        from sionna_harq.layers.link import LayerLink

        return LayerLink(building.stages_of(spec))
