"""The users' stop-and-wait processes: who sends what in a slot, and what becomes of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sionna_harq.native.any_size import formats, sending
from sionna_harq.system.batches import Counts
from sionna_harq.system.mcs import Schemes
from sionna_harq.system.slot import Slot
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

LONGEST_DELAY = 256  # slots; the distribution's last bin also has all longer delays

PROCESS = np.dtype(
    [
        ("format", formats.FORMAT),
        ("began", "i8"),  # the slot of round 1
        ("ready", "i8"),  # the first slot after its feedback has come
        ("rounds", "i8"),  # that were sent
        ("goes_on", "?"),  # the sender hears a NACK, and has a round left
        ("accepted", "?"),
        ("power", "f8"),  # of its next round, over that of round 1
        ("share", "f8"),  # of the grid, that round 1 had
        ("streams", "i8"),
    ]
)


@dataclass(frozen=True)
class Rules:
    policy: Policy
    keeps: str  # as its scheme has it
    versions: tuple[int, ...]  # of each round
    feedback: Feedback
    processes: int
    feedback_slots: int
    max_buffer_gb: float


class Turn(NamedTuple):
    """For each user, the process that would send now."""

    process: np.ndarray
    is_due: np.ndarray  # it retransmits
    is_stalled: np.ndarray  # there is none
    states: np.ndarray  # a copy of its `PROCESS`


class Room(NamedTuple):
    """What each user sends on."""

    shares: Floats  # of the grid
    streams: np.ndarray


class Sent(NamedTuple):
    """For each user, what a slot came to."""

    counts: Counts
    feedback: np.ndarray
    failed: Floats  # the share of its code blocks, or -1 if none was decoded


class Processes:
    def __init__(self, rules: Rules, users: int, rng: np.random.Generator) -> None:
        self.rules, self.slot, self._rng = rules, 0, rng
        self._states = np.zeros((users, rules.processes), PROCESS)
        self._held: dict[tuple[int, int], sending.Held] = {}  # by user and process
        self._coming = np.full((rules.feedback_slots, users), -1, np.int32)  # verdicts of round 1

    def turn(self) -> Turn:
        """The oldest block that is due goes first, and otherwise a new one."""
        states = self._states
        is_ready = states["ready"] <= self.slot
        is_due = is_ready & states["goes_on"]
        process = np.where(is_due, states["began"], self.slot + ~is_ready).argmin(axis=1)
        own = states[np.arange(len(states)), process]
        return Turn(process, is_due.sum(axis=1) > 0, is_ready.sum(axis=1) == 0, own)

    def waiting(self) -> Counts:
        """Each user's blocks that are neither delivered nor lost, and their bits."""
        waits = self._states["goes_on"] & ~self._states["accepted"]
        return {
            "blocks": waits.sum(axis=1),
            "bits": (waits * self._states["format"]["bits"]).sum(axis=1),
        }

    def send(self, turn: Turn, slot: Slot, schemes: Schemes, powers: Floats, room: Room) -> Sent:
        """One slot. Nothing changes before the last check has passed."""
        rules, states = self.rules, turn.states.copy()
        may_begin = (slot.elements > 0) & ~turn.is_due & ~turn.is_stalled
        is_new = may_begin & (slot.elements * schemes.bits_per_symbol >= formats.LEAST_CODED_BITS)
        sends = is_new | (turn.is_due & (slot.elements > 0))
        states[is_new] = self._new(slot, schemes, room, is_new)
        listens = sends & ~states["accepted"]  # a round after a misread ACK is not decoded
        verdicts = self._decode(turn.process, states, slot, listens)
        states["rounds"] += sends
        states["accepted"] |= verdicts["accepted"]
        hears_nack = self._hears_nack(states["accepted"])
        states["goes_on"] = hears_nack & (states["rounds"] < rules.policy.rounds)
        states["ready"] = self.slot + rules.feedback_slots
        states["power"] = self._next_powers(states, slot, powers)
        self._states[sends, turn.process[sends]] = states[sends]
        for user in np.flatnonzero(listens & ~states["goes_on"]).tolist():
            self._held.pop((user, int(turn.process[user])), None)

        delivered = verdicts["accepted"] & verdicts["right"]
        counts = self._fates(states, listens, delivered) | {
            "blocks_sent": is_new,
            "bits_sent": is_new * states["format"]["bits"],
            "undetected_errors": verdicts["accepted"] & ~delivered,
            "small_grants": may_begin & ~is_new,
            "rounds": sends,
            "energy": sends * powers * slot.elements / states["format"]["elements"].clip(1),
            "element_energy": sends * powers * slot.elements,
        }
        failed = verdicts["failed_blocks"] / states["format"]["code_blocks"].clip(1)
        feedback = self._arriving(np.where(is_new, ~hears_nack, -1))
        self.slot += 1
        return Sent(counts, feedback, np.where(listens, failed, -1))

    def _new(self, slot: Slot, schemes: Schemes, room: Room, is_new: np.ndarray) -> np.ndarray:
        columns = slot.elements, slot.layers, schemes.bits_per_symbol, schemes.rates
        new = np.zeros(is_new.sum(), PROCESS)
        new["format"] = list(map(formats.format_of, *(own[is_new].tolist() for own in columns)))
        new["began"], new["share"], new["streams"] = self.slot, *(own[is_new] for own in room)
        self._check_memory(new["format"])
        return new

    def _check_memory(self, new: np.ndarray) -> None:
        """Each of the new blocks may fail."""
        held = sum(own.payload.nbytes + own.buffer.nbytes for own in self._held.values())
        gigabytes = (held + sending.held_bytes(new, self.rules.keeps).sum()) / 1e9
        if gigabytes > self.rules.max_buffer_gb:
            raise MemoryError(
                f"the soft buffers must fit in max_buffer_gb ({self.rules.max_buffer_gb:g}), got "
                f"{gigabytes:.3g} GB for {len(self._held):,} waiting and {len(new):,} new blocks; "
                "raise it, or take fewer users or processes"
            )

    def _decode(
        self, process: np.ndarray, states: np.ndarray, slot: Slot, listens: np.ndarray
    ) -> np.ndarray:
        """Each user's verdict, which is blank unless its receiver `listens`."""
        keys = list(zip(np.flatnonzero(listens).tolist(), process[listens].tolist(), strict=True))
        batch = sending.Batch(
            states["format"][listens],
            slot.elements[listens],
            slot.layers[listens],
            np.take(self.rules.versions, states["rounds"][listens]),
            slot.sinr[np.repeat(listens, slot.elements)],
            {row: self._held[key] for row, key in enumerate(keys) if key in self._held},
        )
        found, held = sending.send(batch, self.rules.keeps, self._rng)
        for row in batch.held:
            del self._held[keys[row]]
        self._held |= {keys[row]: own for row, own in held.items()}
        verdicts = np.zeros(len(states), found.dtype)
        verdicts[listens] = found
        return verdicts

    def _hears_nack(self, accepted: np.ndarray) -> np.ndarray:
        feedback, draws = self.rules.feedback, self._rng.random(len(accepted))
        return np.where(accepted, draws < feedback.ack_to_nack, draws >= feedback.nack_to_ack)

    def _next_powers(self, states: np.ndarray, slot: Slot, powers: Floats) -> Floats:
        """A graded NACK reports the SINR over the level that was sent, as on a single link."""
        policy = self.rules.policy
        first, following = policy.powers[0], states["rounds"].clip(max=policy.rounds - 1)
        level = np.zeros(len(states), int)
        if policy.is_graded:
            gains = np.where(states["accepted"], np.inf, slot.steady_sinr() / (first * powers))
            for index in np.unique(following).tolist():
                level[following == index] = policy.level(index, gains[following == index])
        return policy.levels[following, level] / first

    def _fates(self, states: np.ndarray, listens: np.ndarray, delivered: np.ndarray) -> Counts:
        """A block that is lost early also fails in each round that it never got."""
        lost = listens & ~delivered & (states["accepted"] | ~states["goes_on"])
        ahead = np.arange(1, self.rules.policy.rounds + 1) - states["rounds"][:, None]
        tried = (listens[:, None] & (ahead == 0)) | (lost[:, None] & (ahead > 0))
        delays, bits = delivered * (self.slot - states["began"] + 1), states["format"]["bits"]
        bins = delays.clip(max=LONGEST_DELAY)[:, None]
        return {
            "tried": tried,
            "failed": tried & ~delivered[:, None],
            "blocks_delivered": delivered,
            "bits_delivered": delivered * bits,
            "blocks_lost": lost,
            "bits_lost": lost * bits,
            "delay": delays,
            "delays": delivered[:, None] & (bins == np.arange(max(bins.max(), 1) + 1)),
        }

    def _arriving(self, heard: np.ndarray) -> np.ndarray:
        """The verdicts that the senders have from the next slot on."""
        self._coming[self.slot % len(self._coming)] = heard
        return self._coming[(self.slot + 1) % len(self._coming)].copy()
