"""What a sampler needs of a link, and what it gets back."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sionna_harq.fading import Law, Rayleigh
from sionna_harq.fading.modes import Modes, independent, modes_of
from sionna_harq.fading.slot import Slot
from sionna_harq.nr.code import code_for
from sionna_harq.nr.crc import crc_length
from sionna_harq.nr.frame import BLOCK_CRC, Frame
from sionna_harq.nr.plan import MODULATIONS, Plan
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.schemes import SCHEMES
from sionna_harq.theory.units import Floats

Flags = NDArray[np.bool_]
# From a round's index and the packets that wait, to which are accepted and which are right.
Round = Callable[[int, np.ndarray], tuple[Flags, Flags]]


@dataclass(frozen=True)
class Packets:
    """The fate of simulated packets, as `[packets, rounds]`. Rounds not sent hold False."""

    nacked: Flags  # the receiver asked for another round
    wrong: Flags  # it accepted wrong bits

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Packets":
        return cls(np.zeros(shape, bool), np.zeros(shape, bool))

    @classmethod
    def joined(cls, parts: Sequence["Packets"]) -> "Packets":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def sent(cls, shape: tuple[int, ...], send_round: Round) -> "Packets":
        """The protocol of every link: a packet gets rounds until it is accepted, right or not."""
        packets, rows = cls.blank(shape), np.arange(shape[0])
        for index in range(shape[1]):
            if not len(rows):
                break
            accepted, right = send_round(index, rows)
            packets.nacked[rows, index], packets.wrong[rows, index] = ~accepted, accepted & ~right
            rows = rows[~accepted]
        return packets

    @property
    def failed(self) -> Flags:
        return self.nacked | self.wrong


@dataclass(frozen=True)
class Slots:
    """What a sampler has chosen of each packet's slots, `[packets, rounds, ...]`.

    Noise that opposes the signal acts as a deeper fade, so a sampler may choose that too. A *push*
    is the noise's component along the received signal, in standard deviations: first on the pilots,
    then on the data. It is standard normal whatever the signal, and the link draws all the rest.
    Noise harms strong elements little, so the signal is first divided by `(1 + snr / knee)^2`.
    """

    fades: np.ndarray  # the coefficients of `LinkSpec.modes`
    pushes: np.ndarray | None = None  # `[packets, rounds, 2]`
    knee: float = 1.0

    def __getitem__(self, index: Any) -> "Slots":
        pushes = None if self.pushes is None else self.pushes[index]
        return Slots(self.fades[index], pushes, self.knee)


@dataclass(frozen=True)
class LinkSpec:
    """All that sampling and reporting know of a link."""

    scheme: str
    rounds: int
    payload_bits: int
    channel_uses: int
    rate_nats: float
    fading: Law | None = field(default_factory=Rayleigh)  # None for a user's own channel
    batch_size: int = 1024  # packets that go through a stage together
    decoder: str = "sionna"
    feedback: Feedback = field(default_factory=Feedback)  # applied to the tallies, not simulated
    crc: str | None = None
    bits_per_symbol: float = np.inf
    plan: Plan | None = None  # of a 5G LDPC code
    slot: Slot | None = None  # of an OFDM channel
    blocks: int = 1  # code blocks of a packet
    streams: int | None = None  # packets that are sent together, in consecutive rows
    modulation: str | None = None  # "custom" with a mapper of the user's
    link: str = "layer"  # or "native"

    @classmethod
    def of(
        cls, scheme: str, rounds: int, frame: Frame, n: int, bits_per_symbol: int, **more: Any
    ) -> "LinkSpec":
        k, uses = frame.blocks * frame.block_bits, n // bits_per_symbol
        fitting = max(2**20 // max(n, 2 * k), 32 // frame.blocks)
        if (law := more.get("fading")) and (slot := more.get("slot")):
            fitting = min(fitting, 2**21 // (slot.elements * law.rx_antennas))
        more |= {"batch_size": min(1 << max(fitting.bit_length() - 1, 0), 1024)}
        names = {bits: name for name, bits in MODULATIONS.items()}
        usual = names.get(bits_per_symbol, f"{2**bits_per_symbol}qam")
        more["modulation"] = more.get("modulation") or usual
        more |= {"crc": frame.crc, "bits_per_symbol": bits_per_symbol, "blocks": frame.blocks}
        return cls(scheme, rounds, frame.payload_bits, uses, k * math.log(2) / uses, **more)

    @property
    def keeps(self) -> str:
        return SCHEMES[self.scheme].keeps

    @property
    def frame(self) -> Frame:
        """Of a link with a plan. A transport block has a CRC of its own."""
        assert self.plan
        own = self.plan.frame(None)
        return own if own.crc else self.plan.frame(self.crc)

    @property
    def needs_slot(self) -> bool:
        """Whether the slot matters. On flat fading that the receiver knows, it changes nothing."""
        return bool(self.slot and not (self.law().flat and self.slot.estimator == "perfect"))

    @property
    def notes(self) -> tuple[str, ...]:
        return self.slot.notes(self.fading, self.rounds) if self.slot else ()

    @property
    def tilts(self) -> bool:
        """Whether a packet's fate follows from one independent gamma SNR a round."""
        return self.law().is_gamma and not self.needs_slot

    @property
    def independent(self) -> bool:
        return independent(self.law(), self.slot)

    @property
    def modes(self) -> Modes:
        return modes_of(self.law(), self.slot if self.needs_slot else None, self.rounds)

    @property
    def false_pass(self) -> float:
        """The share of failed decodes that a CRC's length lets through.

        A wrong code block that passes is kept, so its packet is lost, though the whole's CRC tells.
        """
        name = BLOCK_CRC if self.blocks > 1 else self.crc
        return self.blocks * 2.0 ** -crc_length(name) if self.crc else 0.0

    @property
    def rv(self) -> tuple[int, ...]:
        return (self.plan and self.plan.rv) or ()

    @property
    def mixes_versions(self) -> bool:
        """Such a plan also fails with good rounds, in ways that a sampler must look for."""
        return len(set(self.rv)) > 1

    @property
    def undecodable(self) -> tuple[tuple[int, ...], ...]:
        """The largest sets of rounds, from 0, that fail together at any SNR."""
        return code_for(self.plan).undecodable if self.plan else ()

    def law(self, job: str = "sampling") -> Law:
        """The law of fading, without which `job` is refused."""
        if self.fading is None:
            raise ValueError(
                f"{job} needs the built-in Rayleigh channel, or one stream on another law of "
                "sionna_harq.fading, whose fades it can bias, got a controller with its own "
                "channel; measure_bler can use plain Monte Carlo on it"
            )
        return self.fading


class Link(Protocol):
    """Anything that can send packets through fades that a sampler has chosen."""

    spec: LinkSpec
    compile_seconds: float

    def send(
        self, snr: Floats, seed: np.random.SeedSequence, slots: Slots | None = None
    ) -> Packets:
        """Send a packet for each row of `snr`, in at most as many rounds as it has columns.

        The SNR is the received one, over all antennas. On a user's channel it is the power. So it
        is where the spec `needs_slot`, and `slots` then holds the fading.
        """
        ...


def send_fades(link: Link, powers: Floats, slots: Slots, seed: np.random.SeedSequence) -> Packets:
    """Send a packet at the linear `powers` through each row of `slots`."""
    if link.spec.needs_slot:
        return link.send(np.tile(powers, (len(slots.fades), 1)), seed, slots)
    return link.send(powers * (np.abs(slots.fades).astype(float) ** 2).sum(axis=(2, 3, 4)), seed)


def fitting_packets(spec: LinkSpec) -> int:
    """How many packets' coefficients may be held at once."""
    return max(2**22 // math.prod(spec.modes.shape), 1)


def stopwatch(link: Link) -> Callable[[], float]:
    """The seconds from now on, less those that `link` spends compiling."""
    began = time.perf_counter() - link.compile_seconds
    return lambda: time.perf_counter() - link.compile_seconds - began
