"""What every link does, and what it gives back."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

Flags = NDArray[np.bool_]


class Verdicts(NamedTuple):
    """What one round made of the packets that waited for it."""

    accepted: Flags
    right: Flags
    exposed: np.ndarray  # as in `Outcomes`
    gains: np.ndarray | None = None  # as the receiver measured them, where it grades its NACKs


# From a round's index, the packets that wait for it, and each one's linear power.
SendRound = Callable[[int, np.ndarray, Floats], Verdicts]


class Outcomes(NamedTuple):
    """The fate of packets, and what they spent, as `[packets, rounds]`. A round not sent has zeros.

    `exposed` is a wrong decision's chance to pass the CRC, in units of `Frame.false_pass`. It is
    mostly 1, and 0 for a decision that the round left as it was; `nr.erasures` gives the others.
    """

    nacked: Flags  # the receiver asked for another round
    wrong: Flags  # it accepted wrong bits
    exposed: np.ndarray
    uses: np.ndarray  # of the channel
    energy: np.ndarray  # the linear power times those uses
    level: np.ndarray  # of the policy, which gave that power
    gain: np.ndarray  # that the receiver measured, or 0 if its NACKs are not graded

    @classmethod
    def blank(cls, packets: int, rounds: int) -> "Outcomes":
        kinds = bool, bool, np.float32, np.int32, float, np.uint8, np.float32
        return cls(*(np.zeros((packets, rounds), kind) for kind in kinds))

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def sent(
        cls, spec: Description, policy: Policy, packets: int, send_round: SendRound
    ) -> "Outcomes":
        """The protocol of every link: a packet gets rounds until it is accepted, right or not."""
        assert spec.is_graded or not policy.is_graded
        found, rows = cls.blank(packets, policy.rounds), np.arange(packets)
        for index in range(policy.rounds):
            if not len(rows):
                break
            level = policy.level(index, found.gain[rows, index - 1])
            powers, uses = policy.levels[index, level], spec.round_uses[index]
            accepted, right, exposed, gains = send_round(index, rows, powers)
            found.nacked[rows, index], found.wrong[rows, index] = ~accepted, accepted & ~right
            found.exposed[rows, index] = exposed
            found.uses[rows, index], found.energy[rows, index] = uses, powers * uses
            if spec.is_graded:
                found.level[rows, index], found.gain[rows, index] = level, gains
            rows = rows[~accepted]
        return found

    def rows(self, index: Any) -> "Outcomes":
        return Outcomes(*(values[index] for values in self))

    def under(self, policy: Policy) -> "Outcomes":
        """The same fates, had they come from this policy and correspondingly other fades."""
        return self._replace(energy=self.uses * policy.powers)

    def levels(self, policy: Policy) -> np.ndarray:
        """Each round's level. A round that was not needed has that of the last measured gain."""
        levels, gains = np.zeros_like(self.level), self.gain[:, 0]
        for m in range(1, policy.rounds):
            is_sent = self.uses[:, m] > 0
            levels[:, m] = np.where(is_sent, self.level[:, m], policy.level(m, gains))
            gains = np.where(is_sent, self.gain[:, m], gains)
        return levels

    def powers(self, policy: Policy) -> Floats:
        """The linear powers of those `levels`, as `[rounds, packets]`."""
        return np.take_along_axis(policy.levels, self.levels(policy).T, axis=1)

    @property
    def failed(self) -> Flags:
        return self.nacked | self.wrong


class Link(Protocol):
    """Anything that can send packets through fades that a sampler has chosen."""

    @property
    def spec(self) -> Description: ...

    @property
    def name(self) -> str:
        """As a result shows it."""

    def send(self, fades: Fades, policy: Policy, seed: np.random.SeedSequence) -> Outcomes:
        """Send a packet through each row of `fades`, in at most the policy's rounds."""
        ...
