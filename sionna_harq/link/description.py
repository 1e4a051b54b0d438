"""What a link is. A controller's arguments and a `LinkConfig` both give one `Description`."""

import itertools
import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from sionna_harq import checks, repeating
from sionna_harq.fading import Law, Rayleigh, Recorded
from sionna_harq.fading.modes import Intervals, Modes
from sionna_harq.fading.paths import ALONE, Senders, paths_of
from sionna_harq.fading.slot import Slot, check_intervals, enclosing
from sionna_harq.fading.sources import check_sender, interference_of, modes_of
from sionna_harq.link.receiver import Receiver
from sionna_harq.link.round import Round
from sionna_harq.nr.code import code_for
from sionna_harq.nr.frame import Frame
from sionna_harq.nr.plan import Plan, Size, modulation_name
from sionna_harq.nr.pusch import MAX_LAYERS
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.schemes import SCHEMES
from sionna_harq.theory.units import Floats


@dataclass(frozen=True, kw_only=True)
class Description:
    """All that decides a link's figures, apart from its powers. Both links are built from it."""

    scheme: str
    frame: Frame
    transmissions: tuple[Round, ...]
    repetitions: tuple[int, ...]  # how many of those each round has
    plan: Plan | None = None  # of a 5G LDPC code
    law: Law | None = None  # None for a channel that is not ours
    receiver: Receiver = field(default_factory=Receiver)
    feedback: Feedback = field(default_factory=Feedback)  # applied to the tallies, not simulated
    is_graded: bool = False  # a NACK also reports the round's gain, so the receiver measures it
    streams: int | None = None  # packets that are sent together, in consecutive rows
    senders: Senders = ALONE
    independent_rows: bool = False  # of a channel that is not ours, if that is known
    users_parts: tuple[str, ...] = ()  # the parts that run the user's code
    precision: str = "single"
    batch_size: int = 1024  # packets that go through a stage together
    remarks: tuple[str, ...] = ()  # of the channel
    options: tuple[tuple[str, Any], ...] = ()  # by name: the settings that a link must follow

    # Its rounds.

    @property
    def num_rounds(self) -> int:
        return len(self.repetitions)

    @property
    def is_repeated(self) -> bool:
        return len(self.transmissions) > self.num_rounds

    @cached_property
    def of_rounds(self) -> list[Sequence[int]]:
        """Each round's transmissions, from 0."""
        return repeating.grouped(range(len(self.transmissions)), self.repetitions)

    @cached_property
    def rounds(self) -> tuple[Round, ...]:
        """Each round's first transmission. Its others differ in their version, hop and time."""
        return tuple(self.transmissions[own[0]] for own in self.of_rounds)

    @cached_property
    def unrolled(self) -> "Description":
        """The same link, were each transmission a round of its own."""
        return replace(self, repetitions=(1,) * len(self.transmissions))

    @property
    def keeps(self) -> str:
        """What the receiver keeps between rounds: "nothing", "symbols" or "llrs"."""
        return SCHEMES[self.scheme].keeps

    @property
    def adds_symbols(self) -> tuple[bool, ...]:
        """Whether each transmission is added to the symbols before it, as ARQ's are in a round."""
        firsts = {own[0] for own in self.of_rounds} if self.keeps == "nothing" else {0}
        return tuple(
            self.keeps != "llrs" and n not in firsts for n in range(len(self.transmissions))
        )

    @property
    def rate_nats(self) -> float:
        """Of the first transmission."""
        bits = self.frame.blocks * self.frame.block_bits
        return bits * math.log(2) / self.rounds[0].channel_uses

    @property
    def channel_uses(self) -> tuple[int, ...]:
        """Of one transmission of each round."""
        return tuple(own.channel_uses for own in self.rounds)

    @property
    def round_uses(self) -> tuple[int, ...]:
        """The channel uses of all transmissions of each round."""
        return tuple(np.multiply(self.channel_uses, self.repetitions).tolist())

    @property
    def lengths(self) -> Floats:
        """Each round's channel uses over round 1's."""
        return np.divide(self.round_uses, self.round_uses[0])

    @property
    def ceilings(self) -> Floats:
        """The most nats that a symbol of each round can carry."""
        return np.array([own.bits_per_symbol for own in self.rounds]) * math.log(2)

    @property
    def energies(self) -> Floats:
        """What a packet sends in each round at unit power, with its pilots and on all layers."""
        once = [fmean(own.energies or [own.channel_uses]) for own in self.rounds]
        return np.multiply(once, self.repetitions)

    @cached_property
    def has_equal_rounds(self) -> bool:
        """Whether all transmissions have one length, one modulation and one slot."""
        return len({(own.size, own.slot) for own in self.transmissions}) == 1

    @property
    def kinds(self) -> tuple[int, ...]:
        """A number for each round. Rounds that share one have the same size and version."""
        each = [(own.rv or 0, own.size) for own in self.rounds]
        return tuple(map(sorted(set(each)).index, each))

    @property
    def undecodable(self) -> tuple[tuple[int, ...], ...]:
        """The largest sets of transmissions, from 0, that fail together at any SNR."""
        if not self.plan:
            return ()
        if self.keeps != "nothing":
            return code_for(self.plan).undecodable
        stuck = tuple(m - 1 for m in code_for(self.plan).rounds_that_need_others())
        return (stuck,) if stuck else ()

    @property
    def unsafe(self) -> tuple[tuple[int, ...], ...]:
        """Those that may do so, as in `Code.unsafe`."""
        return (
            code_for(self.plan).unsafe if self.plan and self.keeps == "llrs" else self.undecodable
        )

    @property
    def is_hopeless(self) -> bool:
        """Whether no power would deliver a packet."""
        return any(len(stuck) >= len(self.transmissions) for stuck in self.undecodable)

    # Its channel.

    @cached_property
    def slot(self) -> Slot | None:
        """The slot that encloses every round's, on an OFDM channel."""
        slots = [own.slot for own in self.transmissions if own.slot]
        return enclosing(slots) if slots else None

    @property
    def intervals(self) -> Intervals:
        return tuple(own.interval for own in self.transmissions if own.interval) or None

    @property
    def interference(self) -> float:
        """What late echoes and Doppler add to each antenna's noise, at a round's unit power."""
        if not (self.law and self.slot):
            return 0.0
        return interference_of(self.law, self.slot) * float(self.senders.powers.sum())

    @property
    def recorded(self) -> Recorded | None:
        """The set that its fades come from, if there is one."""
        return self.law if isinstance(self.law, Recorded) else None

    @property
    def has_lasting_fades(self) -> bool:
        """Whether a round's fade depends on that of the round before."""
        if self.num_rounds == 1 or (self.law and not self.law.fades):
            return False
        keeps_its_row = self.recorded and self.recorded._records.draws == 1
        return bool(self.intervals or keeps_its_row or (self.law and self.law.round_correlation))

    @property
    def is_one_packet(self) -> bool:
        """Whether a slot carries one packet of one user, on no more layers than a PUSCH has."""
        return self.senders.users == (self.streams or 1) == 1 and self.senders.layers <= MAX_LAYERS

    @property
    def is_sampled(self) -> bool:
        """Whether a sampler can choose its fades. Otherwise the link draws them itself."""
        return bool(self.law) and self.is_one_packet

    @property
    def has_rare_fades(self) -> bool:
        """Whether a sampler can do better than plain packets."""
        return self.is_sampled and self.fading.fades

    @property
    def shares_draws(self) -> bool:
        """Whether the rows of one call to the channel may depend on one another."""
        return not (self.law or self.independent_rows)

    def require_sampled(self, job: str) -> Law:
        if not (self.law and self.is_sampled):
            raise ValueError(
                f"{job} needs the built-in Rayleigh channel, or another law of sionna_harq.fading, "
                f"with one user of up to {MAX_LAYERS} layers, whose rare fades can be sampled; "
                "got a controller with its own channel, or with more streams, which plain Monte "
                "Carlo can measure"
            )
        return self.law

    @property
    def fading(self) -> Law:
        """The law, for code that chooses fades."""
        return self.require_sampled("sampling")

    @property
    def needs_slot(self) -> bool:
        """Whether the slot matters. It does not for one layer, on flat fading that is known."""
        is_known = self.receiver.estimator == "perfect"
        return bool(self.slot and not (self.fading.flat and is_known and self.senders.layers == 1))

    @property
    def has_the_laws_gain(self) -> bool:
        """Whether a packet's fate follows from one gain a round, which is that of its law."""
        is_flat = self.is_sampled and not self.needs_slot
        return is_flat and paths_of(self.fading, self.senders).are_the_laws

    @property
    def is_gamma(self) -> bool:
        """Whether a packet's fate follows from one independent gamma SNR a round."""
        return self.fading.is_gamma and self.has_the_laws_gain

    @property
    def modes(self) -> Modes:
        count = len(self.transmissions)
        if not self.needs_slot:
            return modes_of(self.fading, None, count, None, self.senders)
        return modes_of(self.fading, self.slot, count, self.intervals, self.senders)

    @property
    def ages(self) -> bool:
        """Whether the channel changes within a round, while the receiver only estimates it."""
        return self.needs_slot and self.receiver.estimator != "perfect" and self.modes.shape[2] > 1

    def through(
        self,
        law: Law | None,
        senders: Senders,
        *,
        slots: Sequence[Slot] = (),
        intervals: Sequence[float] = (),
        energies: Sequence[tuple[float, ...]] = (),
        estimator: str = "perfect",
    ) -> "Description":
        """The same code on a channel. A list is empty, or has that field of each transmission."""
        if law:
            check_sender(law, senders)
        check_intervals(slots, intervals)
        if self.is_repeated:  # whose times are sums, and must not differ by their units
            intervals = [round(own, 15) for own in intervals]
        each = itertools.zip_longest(self.transmissions, slots, intervals, energies)
        rounds = tuple(
            replace(own, slot=slot, interval=interval, energies=energy or ())
            for own, slot, interval, energy in each
        )
        receiver = replace(self.receiver, estimator=estimator)
        made = replace(self, transmissions=rounds, law=law, senders=senders, receiver=receiver)
        return replace(made, batch_size=_usual_batch(made))

    def unfollowed(self, follows: Container[str]) -> dict[str, Any]:
        return {name: value for name, value in self.options if name not in follows}

    def graded(self, is_graded: bool) -> "Description":
        """The same link, whose receiver does or does not grade its NACKs. One round has none."""
        is_graded = is_graded and self.num_rounds > 1
        if is_graded and (self.streams or 1) > 1:
            expected = "1 with graded NACKs, since the streams of a slot share one power"
            raise checks.refuse("streams", expected, self.streams)
        return replace(self, is_graded=is_graded)

    def on_flat_fading(self) -> "Description":
        """The same code and rounds, on one known Rayleigh antenna."""
        rounds = tuple(
            replace(own, slot=None, interval=None, energies=()) for own in self.transmissions
        )
        flat = replace(self, transmissions=rounds, law=Rayleigh(), senders=ALONE, streams=None)
        return replace(flat, receiver=replace(self.receiver, estimator="perfect"))

    def of_stream(self, index: int) -> "Description":
        """The same link, as one of its streams sees it."""
        rounds = (
            replace(own, energies=own.energies[index : index + 1]) for own in self.transmissions
        )
        return replace(self, transmissions=tuple(rounds))


def describe(
    scheme: str,
    frame: Frame,
    sizes: Sequence[Size],
    plan: Plan | None,
    receiver: Receiver,
    feedback: Feedback,
    repetitions: tuple[int, ...],
) -> Description:
    """A link that awaits its channel, with one size for each transmission."""
    versions = plan.rv if plan and plan.rv else [None] * len(sizes)
    rounds = tuple(
        Round(size.channel_uses, modulation_name(size.bits_per_symbol), rv)
        for size, rv in zip(sizes, versions, strict=False)
    )
    spec = Description(
        scheme=scheme,
        frame=frame,
        transmissions=rounds,
        repetitions=repetitions,
        plan=plan,
        receiver=receiver,
        feedback=feedback,
    )
    if any(spec.adds_symbols) and len(set(sizes)) > 1:
        which = "chase" if spec.keeps == "symbols" else "arq with repetitions"
        expected = f"the same in every round for {which}, which repeats its symbols"
        shown = [f"{own.channel_uses} of {own.modulation}" for own in spec.rounds]
        raise checks.refuse("the channel uses and the modulation", expected, shown)
    for own in spec.of_rounds:
        if len({sizes[n] for n in own}) > 1:
            shown = [f"{rounds[n].channel_uses} of {rounds[n].modulation}" for n in own]
            raise checks.refuse("a round's repetitions", "of one length and modulation", shown)
    return spec


def _usual_batch(spec: Description) -> int:
    """A power of two that holds some megabytes of LLRs, and of a slot's channel."""
    frame, longest = spec.frame, max(own.coded_bits for own in spec.rounds)
    fitting = max(2**20 // max(longest, 2 * frame.blocks * frame.block_bits), 32 // frame.blocks)
    if not spec.is_sampled:  # the rows of a call may count as one trial, so calls must be many
        fitting = min(fitting, 128)
    elif spec.slot:
        paths = spec.fading.rx_antennas * spec.senders.layers
        fitting = min(fitting, 2**21 // (spec.slot.elements * paths))
    return min(1 << max(fitting.bit_length() - 1, 0), 1024)
