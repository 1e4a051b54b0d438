"""What an outage model needs to know besides the powers."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from sionna_harq import checks, repeating
from sionna_harq.fading.rayleigh import Law, Rayleigh, law_of
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.policy import checked_bits
from sionna_harq.theory.schemes import SCHEMES, scheme_name
from sionna_harq.theory.schemes.scheme import Scheme
from sionna_harq.theory.units import Floats

MODELS = ("asymptotic", "exact", "finite")


# The normal approximation behind the finite model means little on shorter blocks.
MIN_FINITE_USES = 10
# The lattice resolves no gain that is narrower than that of so many Rayleigh antennas.
MAX_HARDENING = 4096


@dataclass(frozen=True)
class Scenario:
    """All that a formula for the outage needs to know, apart from the powers.

    Parameters
    ----------
    scheme : "arq", "chase" or "ir"
        What the receiver keeps of a failed round.
    rate_nats : float
        Round 1's rate, in nats for each complex channel use.
    model : "asymptotic", "exact" or "finite", optional
        The formula. By default a designed schedule is the paper's asymptotic one where that holds,
        and every other figure comes from the exact one.
    channel_uses : int or tuple of int, optional
        The complex symbols of a round, or of each round. The finite model needs them.
    rx_antennas : int, default 1
        Short for `fading=fading.Rayleigh(rx_antennas=...)`.
    nack_to_ack, ack_to_nack : float, default 0
        The chances that the sender misreads the feedback.
    fading : fading.Law, optional
        By default it is Rayleigh's, with independent rounds.
    feedback_bits : int, default 1
        From 1 to 8. With more than 1, `design` grades the NACKs.
    repetitions : int or tuple of int, default 1
        The transmissions of a round, or of each. The rate and the channel uses are those of one.
    usual : str, optional
        Leave it out. It records that `model` was not named.

    Examples
    --------
    >>> Scenario("ir", rate_nats=1).model, Scenario("ir", rate_nats=1, feedback_bits=2).model
    ('asymptotic', 'exact')
    """

    scheme: str
    rate_nats: float
    model: str | None = None
    channel_uses: int | tuple[int, ...] | None = None
    rx_antennas: int = 1
    nack_to_ack: float = 0.0
    ack_to_nack: float = 0.0
    fading: Law | None = None
    feedback_bits: int = field(default=1, kw_only=True)
    repetitions: int | tuple[int, ...] = field(default=1, kw_only=True)
    usual: str | None = field(default=None, kw_only=True, repr=False)  # `model`, if not named

    def __post_init__(self) -> None:
        law = law_of(self.fading, self.rx_antennas)
        usual, bits = self.usual, checked_bits(self.feedback_bits)
        if self.model is None:
            as_exact = replace(self, model="exact")
            is_far = law.direct_power or law.is_correlated  # from its asymptote, at usual powers
            exact = (
                as_exact.is_unequal
                or as_exact.is_repeated
                or bits > 1
                or (is_far and as_exact.has_formula)
            )
            usual = "exact" if exact else "asymptotic"
        model = checks.choice("model", usual if self.model is None else self.model, MODELS)
        checked = {
            "scheme": scheme_name(self.scheme),
            "rate_nats": checks.rate_in_nats(self.rate_nats, None),
            "model": model,
            "usual": usual if usual == model else None,
            "channel_uses": _checked_uses(self.channel_uses, model),
            "rx_antennas": law.rx_antennas,
            "fading": None if law == _papers_law(law.rx_antennas) else law,
            "feedback_bits": bits,
            "repetitions": repeating.checked(self.repetitions),
            **vars(self.feedback),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.is_unequal and self.protocol.keeps == "symbols":
            expected = "the same in every round for chase, which repeats its symbols"
            raise checks.refuse("channel_uses", expected, self.channel_uses)

    @property
    def law(self) -> Law:
        """The fading in force: `fading`, or else Rayleigh's with `rx_antennas`."""
        return self.fading or _papers_law(self.rx_antennas)

    @property
    def is_unequal(self) -> bool:
        """Whether its rounds differ in length."""
        return isinstance(self.channel_uses, tuple)

    @property
    def is_repeated(self) -> bool:
        """Whether any round has several transmissions."""
        return self.repetitions != 1

    def counts(self, rounds: int) -> repeating.Counts:
        """The transmissions of each of the first `rounds` rounds."""
        own = self.repetitions
        return own[:rounds] if isinstance(own, tuple) else (own,) * rounds

    def unrolled(self, rounds: int) -> "Scenario":
        """The same problem, were each transmission of so many rounds a round of its own."""
        uses = self.channel_uses
        if isinstance(uses, tuple):
            uses = repeating.unrolled(uses[:rounds], self.counts(rounds))
        return replace(self, channel_uses=uses, repetitions=1)

    @property
    def first_uses(self) -> int | None:
        """Round 1's channel uses, if they are known."""
        return self.channel_uses[0] if isinstance(self.channel_uses, tuple) else self.channel_uses

    def lengths(self, rounds: int) -> Floats:
        """The length of each of the first `rounds` rounds, over that of round 1."""
        uses = self.channel_uses[:rounds] if isinstance(self.channel_uses, tuple) else 1
        lengths = np.multiply(uses, self.counts(rounds))
        return lengths / lengths[0]

    def check_rounds(self, rounds: int) -> None:
        repeating.by_round(self.repetitions, rounds)
        if isinstance(self.channel_uses, tuple) and len(self.channel_uses) != rounds:
            expected = f"one value, or one for each of {rounds} rounds"
            raise checks.refuse("channel_uses", expected, list(self.channel_uses))

    def with_uses(self, channel_uses: int | tuple[int, ...] | None) -> "Scenario":
        """The same problem on other rounds."""
        return replace(self, model=None if self.usual else self.model, channel_uses=channel_uses)

    def with_repetitions(self, repetitions: int | tuple[int, ...]) -> "Scenario":
        """The same problem with other repetitions."""
        return replace(self, model=None if self.usual else self.model, repetitions=repetitions)

    def with_bits(self, feedback_bits: int) -> "Scenario":
        """The same problem with other feedback."""
        return replace(self, model=None if self.usual else self.model, feedback_bits=feedback_bits)

    @property
    def names_papers_model(self) -> bool:
        """Whether the asymptotic model was asked for by name."""
        return self.model == "asymptotic" and not self.usual

    @property
    def has_formula(self) -> bool:
        """Whether this model gives an outage on this law."""
        law, is_graded = self.law, self.feedback_bits > 1
        is_the_papers = not (self.is_unequal or self.is_repeated or is_graded)
        if not law.has_formula or (self.model == "asymptotic" and not is_the_papers):
            return False
        if is_graded and self.is_repeated:
            return False
        if not (law.flat and law.fades):
            return law.flat and self.model != "asymptotic"
        if self.model == "asymptotic":
            return True
        frozen = law.round_correlation == 1 and (
            self.model == "exact" or (self.protocol.keeps == "symbols" and not is_graded)
        )
        return (frozen or not law.round_correlation) and law.hardening <= MAX_HARDENING

    def on(self, law: Law) -> "Scenario":
        """The same problem under another law."""
        model = None if self.usual else self.model
        return replace(self, model=model, fading=law, rx_antennas=law.rx_antennas)

    @property
    def papers(self) -> "Scenario":
        """The same problem on the paper's channel: independent Rayleigh fading."""
        return self.on(Rayleigh(rx_antennas=self.rx_antennas))

    @property
    def designed_for(self) -> Law:
        """The law of its optimum, which is the paper's where there is no formula."""
        return self.law if self.has_formula else self.papers.law

    @property
    def protocol(self) -> Scheme:
        return SCHEMES[self.scheme]

    @property
    def feedback(self) -> Feedback:
        return Feedback(self.nack_to_ack, self.ack_to_nack)


@cache
def _papers_law(rx_antennas: int) -> Law:
    """It is kept, since the formulas ask for it at every step and its checks are slow."""
    return Rayleigh(rx_antennas=rx_antennas)


def _checked_uses(given: Any, model: str) -> int | tuple[int, ...] | None:
    """One number, unless the rounds differ."""
    if given is None and model != "finite":
        return None
    name, least, most = "channel_uses", 1, float("inf")
    if model == "finite":
        name, least, most = "channel_uses of the finite model", MIN_FINITE_USES, 10**9
    each = (
        checks.per_round("channel_uses", given, checks.MAX_TRANSMISSIONS)
        if checks.is_list(given)
        else [given]
    )
    uses = tuple(checks.integer(name, value, least, most) for value in each)
    return uses if len(set(uses)) > 1 else uses[0]
