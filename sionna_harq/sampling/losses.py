"""What counts as lost: detected errors, lost NACKs, and wrong words that pass a CRC.

With `q` the chance that a NACK is heard, a packet is undelivered after round m with the chance

    q^(m-1) failed_m + sum over j < m of q^(j-1) ((1 - q) nacked_j + wrong_j).

A false pass (`wrong`) ends a packet in round 1, where failures are common and a sampler hardly
looks. Where too few could have been seen, the CRC's floor `2^-length exposed_j` stands in for them.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.link.sending import Outcomes
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

TAIL = 0.025  # on each side of a 95% interval
LEAST_EVENTS = 10  # of equal weight, for an estimate to be resolved


@dataclass(frozen=True)
class Estimate:
    """`doubt` is why the value cannot be vouched for: "few", "units", "unseen", "reach", "rows"."""

    value: float
    low: float
    high: float
    doubt: str | None = None
    floor: float = 0.0  # the part of the value that stands in for false passes
    least_error: float = 0.0  # what that leaves of `rel_error`, until they can be counted
    passes: float = 0.0  # how many of them the packets so far should have shown, at equal weights

    @property
    def rel_error(self) -> float:
        """Half the interval over the estimate."""
        return (self.high - self.low) / (2 * self.value) if self.value > 0 else np.inf

    def as_seen(self) -> "Estimate":
        """Without its bound on unseen failures, unless that is above all that were seen."""
        if self.doubt != "unseen" or self.high - self.value > self.value + 2 * (
            self.value - self.low
        ):
            return self
        return replace(self, high=2 * self.value - self.low, doubt=None)


class Totals(ABC):
    """What a chunk of packets comes to."""

    spec: Description
    packets: int
    streams: tuple["Totals", ...] = ()  # each stream's own

    @abstractmethod
    def __add__(self, other: Self) -> Self: ...

    @abstractmethod
    def as_json(self) -> dict[str, Any]: ...

    @abstractmethod
    def measured(self, name: str, tail: float = TAIL) -> Estimate:
        """The mean of one of the `quantities`, with its interval."""

    @abstractmethod
    def mean_energies(self) -> Floats:
        """What each round cost when it was sent, as the power of a round as long as round 1."""

    @abstractmethod
    def events(self, name: str) -> float | None:
        """How many events of equal weight it rests on, or None if it was not tallied."""

    def on_these_rows(self) -> "Totals":
        """Were the rows of a recorded set all there is. More packets only make this precise."""
        return self

    def worst_rows(self) -> tuple[int, ...]:
        """Those of a recorded set that each carry a fair part of the BLER."""
        return ()

    def rows_errors(self, tail: float = TAIL) -> tuple[float, float]:
        """How far the rows of a set alone leave the BLER open, below and above, as shares of it."""
        if self.on_these_rows() is self:
            return 0.0, 0.0
        wide, own = self.lost(tail=tail), self.on_these_rows().lost(tail=tail)
        ends = (wide.low, own.low), (wide.high, own.high)
        below, above = (
            max((a - wide.value) ** 2 - (b - wide.value) ** 2, 0) ** 0.5 for a, b in ends
        )
        return (below / wide.value, above / wide.value) if wide.value else (0.0, 0.0)

    def lost(self, rounds: int | None = None, tail: float = TAIL) -> Estimate:
        """The share of packets that are not delivered right after so many rounds: the BLER.

        It counts the false passes that were seen, or else the floor: whichever says more.
        """
        m, frame = rounds or self.spec.num_rounds, self.spec.frame
        seen = self.measured(f"lost_{m}", tail)
        if (exposed := self.events(f"stand_in_{m}")) is None:
            return seen
        found, floor = self.measured(f"floored_{m}", tail), self.measured(f"stand_in_{m}").value
        slack, passes = frame.floor_slack * floor, frame.false_pass * exposed
        found = replace(
            found,
            low=max(found.value - math.hypot(found.value - found.low, slack), 0.0),
            floor=floor,
            least_error=slack / (2 * found.value) if slack else 0.0,
            passes=passes,
        )
        apart = seen.high < found.low or seen.low > found.high
        counted = passes >= LEAST_EVENTS and (apart or seen.rel_error < found.rel_error)
        return seen if counted else found

    def mean_power(self) -> Estimate:
        """A packet's mean energy, as the power of a round as long as round 1."""
        first, extra = float(self.mean_energies()[0]), self.measured("extra_energy")
        return Estimate(first + extra.value, first + extra.low, first + extra.high)

    def level_shares(self, index: int) -> Floats:
        """Of the transmissions of a round, the share that had each of its levels."""
        return np.ones(1)

    def ends(self, m: int) -> Estimate:
        """The share of packets whose last round is round m > 1."""
        return self.measured(f"ends_{m}")

    def undetected(self) -> Estimate:
        """The share of packets that end in a false pass.

        Those that were seen may all be light ones. So until the failures were enough to show the
        heavy ones too, the interval reaches up to the floor's.
        """
        seen, failures = self.measured("undetected"), self.events("floor") or 0.0
        if not failures or self.spec.frame.false_pass * failures >= LEAST_EVENTS:
            return seen
        stand_in = f"stand_in_{self.spec.num_rounds}"
        floors = ["floor", stand_in] if self.events(stand_in) else ["floor"]
        return replace(seen, high=max([seen.high, *(self.measured(name).high for name in floors)]))


def after_nacks(spec: Description, nacked: Floats) -> Floats:
    """`[rounds, ...]`: the chance that a round is needed and sent. Round 1 always is.

    Only this part of a round's use carries a sampled packet's weight and level. The rest follows
    the misread ACKs of packets that passed, and has the mildest level whatever this packet's fade.
    """
    before = np.r_[np.ones_like(nacked[:1]), nacked[:-1]]
    return spec.feedback.heard(len(nacked))[:, None] * before


def quantities(
    spec: Description,
    policy: Policy,
    nacked: Floats,
    wrong: Floats,
    exposed: Floats,
    energies: Floats | None = None,
) -> dict[str, tuple[Floats, float]]:
    """Each measured quantity and the most that it can be, from events `[rounds, ...]`.

    They are exact means over the feedback errors. `energies` has what each packet pays for a round
    that it needs, as in `Totals.mean_energies`, and defaults to the policy's.
    """
    rounds, false_pass, lengths = policy.rounds, spec.frame.false_pass, spec.lengths
    usual = policy.powers * lengths
    energies = usual[:, None] if energies is None else energies
    sent, detected = map(np.array, spec.feedback.apply(list(nacked), linear=True))
    heard = spec.feedback.heard(rounds)[:, None]
    undetected, floors = (heard * wrong).cumsum(axis=0), (heard * exposed).cumsum(axis=0)
    later = np.r_[sent[1:], np.zeros_like(sent[:1])]
    needed = after_nacks(spec, nacked)
    spent = needed * energies + (sent - needed) * (policy.mildest * lengths)[:, None]
    values = {
        "extra_rounds": (later.sum(axis=0), rounds - 1.0),
        "extra_uses": ((sent[1:] * lengths[1:, None]).sum(axis=0), float(lengths[1:].sum())),
        "extra_energy": (spent[1:].sum(axis=0), float(usual[1:].sum())),
        "retried": (later[0], float(rounds > 1)),
        "undetected": (undetected[-1], float(false_pass > 0)),
        "floor": (false_pass * (heard * (nacked + wrong)).sum(axis=0), 1.0),
        "exposed_1": (exposed[0], 1.0),
    }
    for m in range(rounds):
        values[f"lost_{m + 1}"] = detected[m] + undetected[m], 1.0
        values[f"nacked_{m + 1}"] = nacked[m], 1.0
        if m:
            values[f"ends_{m + 1}"] = sent[m] - later[m], 1.0
        if m and false_pass:
            values[f"stand_in_{m + 1}"] = (floor := false_pass * floors[m - 1]), 1.0
            values[f"floored_{m + 1}"] = detected[m] + heard[m] * wrong[m] + floor, 1.0
    return values


def per_failure(spec: Description, exposed: float = 1.0) -> Floats:
    """What a failure in each round adds to the BLER."""
    each, rounds = np.eye(spec.num_rounds), spec.num_rounds
    found = quantities(spec, Policy.of_db([0] * rounds), each, 0 * each, exposed * each)
    return found.get(f"floored_{rounds}", found[f"lost_{rounds}"])[0]


def of_packets(spec: Description, packets: Outcomes) -> Floats:
    """`[packets, rounds]`: what each round of these packets adds to the BLER."""
    detected = per_failure(spec, exposed=0)
    return packets.failed * detected + packets.exposed * (per_failure(spec) - detected)


def log_response(spec: Description, nacked: Floats, exposed: Floats) -> tuple[Floats, Floats]:
    """For an optimiser, all as logs: from those rates, each round's use and the BLER after it."""
    sent, lost = spec.feedback.apply_to_logs(nacked)
    if false_pass := spec.frame.false_pass:
        floors = false_pass * np.cumsum(spec.feedback.heard(spec.num_rounds) * np.exp(exposed))
        lost = np.logaddexp(lost, np.log(np.maximum(np.r_[0, floors[:-1]], 1e-300)))
    return sent, lost
