"""What an outage model needs to know besides the powers."""

from dataclasses import dataclass

from sionna_harq import checks
from sionna_harq.theory.feedback import Feedback

SCHEMES = ("arq", "chase", "ir")
MODELS = ("asymptotic", "exact", "finite")
_ALIASES = {"cc": "chase", "ccharq": "chase", "chaseharq": "chase", "irharq": "ir"}

# The normal approximation behind the finite model means little on shorter blocks.
MIN_FINITE_USES = 10


def scheme_name(name: str) -> str:
    """The canonical name of a scheme.

    >>> scheme_name("CC-HARQ")
    'chase'
    """
    return checks.choice("scheme", name, SCHEMES, _ALIASES)


@dataclass(frozen=True)
class Scenario:
    """A scheme at a rate (nats per complex channel use of one round) under an outage model."""

    scheme: str
    rate_nats: float
    model: str = "asymptotic"
    channel_uses: int | None = None
    rx_antennas: int = 1
    nack_to_ack: float = 0.0
    ack_to_nack: float = 0.0

    def __post_init__(self) -> None:
        model = checks.choice("model", self.model, MODELS)
        uses = self.channel_uses
        if model == "finite":
            uses = checks.integer("channel_uses of the finite model", uses, MIN_FINITE_USES, 10**9)
        elif uses is not None:
            uses = checks.integer("channel_uses", uses, 1)
        checked = {
            "scheme": scheme_name(self.scheme),
            "rate_nats": checks.rate_in_nats(self.rate_nats, None),
            "model": model,
            "channel_uses": uses,
            "rx_antennas": checks.integer("rx_antennas", self.rx_antennas, 1, checks.MAX_ANTENNAS),
            **vars(self.feedback),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def feedback(self) -> Feedback:
        return Feedback(self.nack_to_ack, self.ack_to_nack)
