"""What a sampler needs of a link, and what it gets back."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sionna_harq.fading import Law, Rayleigh
from sionna_harq.nr.plan import Plan, crc_length
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.units import Floats

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Packets:
    """Simulated packets, as `[packets, rounds]` arrays. Rounds that were not sent hold zeros."""

    snr: Floats  # received, after combining the antennas
    nacked: Flags  # the receiver asked for another round
    wrong: Flags  # it accepted wrong bits

    @classmethod
    def joined(cls, parts: Sequence["Packets"]) -> "Packets":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def failed(self) -> Flags:
        return self.nacked | self.wrong


@dataclass(frozen=True)
class LinkSpec:
    """The sizes of a link that sampling and reporting depend on."""

    rounds: int
    payload_bits: int
    channel_uses: int
    rate_nats: float
    fading: Law | None = field(default_factory=Rayleigh)  # None for a user's own channel
    batch_size: int = 1024  # packets that go through a stage together
    decoder: str = "sionna"
    feedback: Feedback = field(default_factory=Feedback)  # applied to the tallies, not simulated
    crc: str | None = None
    rv: tuple[int, ...] = ()  # 3GPP's versions, if the plan has them

    @classmethod
    def of(cls, plan: Plan, fading: Law | None, crc: str | None, **more: Any) -> "LinkSpec":
        fitting = 2**20 // max(plan.n, 2 * plan.k)
        batch_size = min(max(1 << (fitting.bit_length() - 1), 32), 1024)
        payload = plan.k - crc_length(crc)
        sizes = plan.rounds, payload, plan.channel_uses, plan.rate_nats
        return cls(*sizes, fading, batch_size, crc=crc, rv=plan.rv or (), **more)

    @property
    def false_pass(self) -> float:
        """The share of failed decodes that the CRC's length lets through."""
        return 2.0 ** -crc_length(self.crc) if self.crc else 0.0

    @property
    def mixes_versions(self) -> bool:
        """Such a plan also fails with good rounds, in ways that a sampler must look for."""
        return len(set(self.rv)) > 1

    def law(self, job: str) -> Law:
        """The law of fading, without which `job` is refused."""
        if self.fading is None:
            raise ValueError(
                f"{job} needs the built-in Rayleigh channel, whose fades it can bias, got a "
                "controller with its own channel; measure_bler can use plain Monte Carlo on it"
            )
        return self.fading


class Link(Protocol):
    """Anything that can send packets at given mean SNRs."""

    spec: LinkSpec
    compile_seconds: float

    def send(self, mean_snr: Floats, seed: np.random.SeedSequence) -> Packets:
        """Send one packet for each row of `mean_snr`, `[packets, rounds]`, per antenna."""
        ...


def stopwatch(link: Link) -> Callable[[], float]:
    """The seconds from now on, less those that `link` spends compiling."""
    began = time.perf_counter() - link.compile_seconds
    return lambda: time.perf_counter() - link.compile_seconds - began
