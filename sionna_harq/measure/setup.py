"""A controller as a link, and the schedules that are measured on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

from sionna_harq import theory
from sionna_harq.sampling.link import Link, LinkSpec
from sionna_harq.theory.units import Floats

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController


@dataclass(frozen=True)
class Setup:
    """A link, the outage model that its results are compared with, and what they must all say."""

    link: Link
    scenario: theory.Scenario
    notes: tuple[str, ...] = ()
    named: bool = True  # false for a channel of the user's

    @classmethod
    def of(cls, harq: "HARQController", batch_size: int | None = None) -> "Setup":
        from sionna_harq.layers.link import LayerLink

        layer, channel = LayerLink(harq, batch_size), harq.stages.channel
        spec = layer.spec
        link = native_link(spec) if spec.decoder == "fast" and layer.is_ours else layer
        scenario = replace(harq.allocator.scenario(spec.rate_nats), **vars(spec.feedback))
        scenario = scenario.on(channel.law) if channel.law else scenario.papers
        named = channel.law is not None
        return cls(link, scenario, channel.notes(spec.rounds), named)

    def evaluate(
        self, powers_db: Sequence[float] | Floats, target: float | None = None
    ) -> theory.Schedule:
        found = theory.evaluate(self.scenario, powers_db, target)
        return on_link(found, self.link.spec, self.notes, self.named)


@lru_cache(maxsize=16)
def native_link(spec: LinkSpec) -> Link:
    from sionna_harq.native.link import NativeLink

    return NativeLink(replace(spec, link="native"))


def has_theory(spec: LinkSpec) -> bool:
    """Whether the law's outage models describe the link: they know no channel estimation."""
    return spec.fading is not None and not spec.needs_slot


def on_link(
    schedule: theory.Schedule, spec: LinkSpec, notes: tuple[str, ...], named: bool = True
) -> theory.Schedule:
    """`schedule`, with the link's channel, and no analytical figure that does not hold on it."""
    channel = (schedule.channel if named else {}) | (spec.slot.as_json() if spec.slot else {})
    if not has_theory(spec):
        schedule = replace(schedule, outage_per_round=None, average_power_db=None, notes=())
    fading = schedule.fading if named else "custom"
    return replace(schedule, fading=fading, channel=channel, notes=schedule.notes + notes)
