"""How packets are chosen: what every sampler does. `kinds.py` lists them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.link.sending import Link
from sionna_harq.sampling import costs
from sionna_harq.sampling.losses import Totals
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats


@dataclass(frozen=True)
class Aim:
    """What a sampler is fitted for. Its warm-up may take `budget` packets, after a first `look`."""

    policies: tuple[Policy, ...]  # several for a search or a curve
    seed: int
    budget: int
    look: int = 0
    known: "Predictive | None" = None  # a search's latest sample, which may spare the warm-up

    @property
    def is_search(self) -> bool:
        return len(self.policies) > 1

    @property
    def policy(self) -> Policy:
        """The middle one, at which packets are sent unless their sampler `reweights`."""
        return self.policies[len(self.policies) // 2]

    @property
    def schedules_db(self) -> Floats:
        """`[policies, rounds]`: each round's highest level."""
        return np.array([own.powers_db for own in self.policies])


class WarmUp(NamedTuple):
    """A fitted sampler, the packets that the fit took, and the tally of its last step."""

    sampler: "Sampler"
    packets: int = 0
    rough: Totals | None = None
    variance: float = 0.0  # of one packet's part in the BLER, over the BLER squared


class Sample(ABC):
    """The packets of one chunk."""

    @abstractmethod
    def tally(self, policy: Policy) -> Totals:
        """Their weighted sums, under the policy that they were sent for."""


class LogRates(NamedTuple):
    """Smooth estimates, with one value a round."""

    nacked: Floats  # the log of the rate of NACKs
    exposed: Floats  # and of exposed failures
    strengths: Floats | float = 1.0  # the mean power after a NACK, over the highest level


class Rates(Protocol):
    """What speaks for the policies near its own."""

    def log_rates(self, policy: Policy) -> LogRates: ...


class Predictive(Sample):
    """The sample of a search."""

    @abstractmethod
    def joined(self, parts: Sequence[Self]) -> Self:
        """The packets of all `parts`, as one sample."""

    @abstractmethod
    def log_rates(self, policy: Policy) -> LogRates:
        """What it predicts for a policy near its own."""

    def reported_gains(self, shares: Floats) -> Floats:
        """The gains under which such shares of round 1's NACKs lay, where those are graded."""
        raise NotImplementedError(f"{type(self).__name__} holds no reports")


class Sampler(ABC):
    """A way to choose packets' fades. Each chunk is an unbiased estimate by itself.

    A subclass has a `name` and three methods. The other members have defaults, which are those of
    a sampler that costs what plain packets do. A measurement's sampler must also be storable.
    """

    name: ClassVar[str]  # in a store, and as an `estimator` that picks it
    estimator: ClassVar[str] = "importance"  # as a result names it: "importance" or "plain"
    serves_searches: ClassVar[bool] = True  # for the aim of a search, its samples are `Predictive`
    reweights: ClassVar[bool] = False  # those samples tally any schedule of the aim

    note: str = ""  # what a result must say of it
    reach: float = 0.0  # it stands in for a sampler that found no failures down to this BLER
    chosen_at: float = 0.0  # the BLER at which it looked cheaper than the sampler that suits

    @classmethod
    @abstractmethod
    def suits(cls, spec: Description) -> bool:
        """Whether it is right for this link."""

    @classmethod
    @abstractmethod
    def fit(cls, link: Link, aim: Aim) -> Iterator[WarmUp]:
        """Ever better samplers, so that Ctrl-C finds one."""

    @abstractmethod
    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> Sample:
        """One chunk of `size` packets."""

    @classmethod
    def least_seconds(cls, spec: Description, aim: Aim) -> float:
        """What its shortest run costs, or 0 if plain packets cannot be cheaper than that."""
        return 0.0

    def seconds(self, spec: Description) -> float:
        """What one of its packets costs, as in `costs`."""
        return costs.round_seconds(spec)

    def as_json(self) -> dict[str, Any]:
        """What a study stores of it."""
        raise NotImplementedError(f"the sampler {self.name} cannot be stored")

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Sampler":
        raise NotImplementedError(f"the sampler {cls.name} cannot be stored")

    def tally_from_json(self, stored: dict[str, Any], spec: Description) -> Totals:
        return Tally.from_json(stored, spec)

    def stored(self) -> dict[str, Any]:
        return {"name": self.name, **self.as_json()}


def first_that_suits(kinds: Sequence[type[Sampler]], spec: Description, aim: Aim) -> type[Sampler]:
    able = (kind for kind in kinds if kind.serves_searches or not aim.is_search)
    return next(kind for kind in able if kind.suits(spec))


def restored_from(kinds: Sequence[type[Sampler]], stored: dict[str, Any]) -> Sampler:
    """The sampler of `Sampler.stored`."""
    fields = dict(stored)
    return {kind.name: kind for kind in kinds}[fields.pop("name")].from_json(fields)
