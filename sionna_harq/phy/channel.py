"""What the stages of a round ask of a channel, and a user's callable in that form."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.fading.paths import Senders
from sionna_harq.link.description import Description
from sionna_harq.phy import tensors, validation
from sionna_harq.phy.host import Tensor

# What a batch of packets keeps of its channel between rounds. The batch is each entry's first axis.
Drawn = dict[str, Tensor]
# The round for which a channel of the user's runs, for any adapter that it calls.
CALLED_ROUND = ContextVar("round", default=0)


class Channel(ABC):
    law: Law | None = None  # if it is one of ours
    runs_users_code: bool

    @abstractmethod
    def described(self, spec: Description, streams: int | None) -> Description:
        """The link of this code on this channel. Rounds that do not fit it are refused."""

    def repeated(self, repetitions: tuple[int, ...]) -> "Channel":
        """The channel whose rounds are the transmissions of rounds with these repetitions."""
        return self

    @abstractmethod
    def send(self, x: Tensor, no: Tensor, index: int, drawn: Drawn) -> Any:
        """Round `index` of symbols `[batch, uses]` or `[batch, streams, uses]`.

        `no` is a scalar, or has one value a row and as many axes as `x`. `drawn` is that round's.
        It returns a finite estimate and its variance, or else LLRs, with a row for each stream.
        """

    def draw(self, batch: Tensor | int, rounds: int, dtype: str) -> Drawn:
        """The fades of all rounds, unless `send` draws them."""
        return {}

    def of_round(self, drawn: Drawn, index: int) -> Drawn:
        return {name: values[:, index : index + 1] for name, values in drawn.items()}

    def recorder(self, spec: Description, seed: int) -> Any:
        """A `Recorder`, if a recording of this channel can stand for it on this link."""
        return None

    def on(self, law: Law) -> "Channel":
        """The same transceivers on such a recording."""
        raise NotImplementedError(f"{type(self).__name__} has no recorder")

    def most_rows(self, rounds: int) -> int:
        """The largest batch that is safe for the memory."""
        return 2**16

    @property
    def parts(self) -> tuple[Any, ...]:
        """What it holds of the user's, which may have weights."""
        return ()


class OwnChannel(Channel):
    """`coded_bits` has those of each round, for a function that returns LLRs."""

    runs_users_code = True

    def __init__(self, function: Callable[..., Any], coded_bits: Sequence[int]) -> None:
        if not callable(function):
            expected = "callable on symbols and a noise variance, or a law of fading"
            raise checks.refuse("channel", expected, function)
        if validation.is_sionnas_channel(function):
            raise ValueError(
                "channel must take (x, no) to (x_hat, no_eff), got Sionna's "
                f"{type(function).__name__}, which has no receiver; pass OFDMAdapter(model, grid) "
                "or PUSCHAdapter(config, model) round a channel model such as CDL, a law of "
                "sionna_harq.fading, or a function that also equalises"
            )
        self._coded_bits = coded_bits
        self._function, self._wants_round = function, validation.takes(function, "round_index")

    def described(self, spec: Description, streams: int | None) -> Description:
        return spec.through(None, Senders(users=streams or 1))

    def send(self, x: Tensor, no: Tensor, index: int, drawn: Drawn) -> Any:
        told = {"round_index": index} if self._wants_round else {}
        before = CALLED_ROUND.set(index)
        try:
            received = self._function(x, no, **told)
        finally:
            CALLED_ROUND.reset(before)
        return validation.from_channel(received, x, self._coded_bits[index], tensors.dtype_of(x))
