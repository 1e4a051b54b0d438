"""A channel that sends each round as one OFDM slot."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.fading.paths import check_sender
from sionna_harq.fading.slot import check_intervals, enclosing, hopping
from sionna_harq.link.description import Description
from sionna_harq.link.round import Round
from sionna_harq.phy import tensors, validation
from sionna_harq.phy.channel import Channel, Drawn
from sionna_harq.phy.host import Tensor, ops
from sionna_harq.phy.ofdm.process import Process
from sionna_harq.phy.ofdm.responses import Gaps, OfLaw, OfModel
from sionna_harq.phy.ofdm.transceiver import Transceiver


class SlotChannel(Channel):
    """`transceivers` has one for each round, or one for all. `model` is a law, or Sionna's."""

    def __init__(
        self,
        transceivers: Sequence[Transceiver],
        model: Any,
        gaps: Gaps,
        hop_prbs: int = 0,
        normalize: bool = False,
    ) -> None:
        first, self.law = transceivers[0], model if isinstance(model, Law) else None
        if len({own.senders for own in transceivers}) > 1:
            senders = [(own.senders.users, own.senders.layers) for own in transceivers]
            raise checks.refuse("the grids' transmitters and streams", "the same", senders)
        self.streams, self.channel_uses = first.streams, first.channel_uses
        self.channel_uses_per_round = tuple(own.channel_uses for own in transceivers)
        self._grids, self._gaps, self._hop_prbs = len(transceivers), gaps, hop_prbs
        self._transceivers = _hopping(transceivers, hop_prbs) if hop_prbs else list(transceivers)
        self.slot = enclosing([own.slot for own in self._transceivers])
        self._responses: OfLaw | OfModel = (
            OfLaw(model, self.slot, gaps, first.senders)
            if self.law
            else OfModel(model, self.slot, gaps, normalize)
        )
        if hop_prbs and not (gaps.seconds and self._responses.has_time):
            expected = "given with a round_interval, on a channel that differs over frequency"
            raise checks.refuse("hop_prbs", expected, hop_prbs)
        if self.law:
            check_sender(self.law, first.senders)
        if gaps.is_named:
            self._check_rounds(self._grids if self._grids > 1 else gaps.rounds or 1)
        self._process = self._new_process()

    def described(self, spec: Description, streams: int | None) -> Description:
        self._check_streams(streams)
        self._check_rounds(spec.num_rounds)
        each, packets = [self._of(index) for index in range(spec.num_rounds)], streams or 1
        for own, uses in zip(each, spec.channel_uses, strict=True):
            if uses != (room := own.channel_uses // packets):
                expected = f"the grid's {room} data symbols (n / num_bits_per_symbol)"
                raise checks.refuse("a round's channel uses", expected, uses)
        energies = (own.energies.reshape(packets, -1).sum(axis=1).round(3) for own in each)
        spec = spec.through(
            self.law,
            each[0].senders,
            slots=hopping([own.slot for own in each], self._hop_prbs),
            intervals=self._gaps.intervals(spec.num_rounds) or (),
            energies=[tuple(own.tolist()) for own in energies],
            estimator=each[0].estimator_name,
        )
        responses = self._responses
        return replace(spec, independent_rows=responses.independent_rows, remarks=responses.notes())

    def _check_streams(self, streams: int | None) -> None:
        if streams not in (None, self.streams):
            raise checks.refuse("streams", f"the grid's {self.streams}", streams)

    def _check_rounds(self, rounds: int) -> None:
        if self._grids not in (1, rounds):
            raise ValueError(
                f"the channel has {self._grids} grids, but the schedule has {rounds} rounds"
            )
        if self._gaps.rounds not in (None, rounds):
            expected = f"one value, or one for each of the {rounds - 1} gaps between the rounds"
            raise checks.refuse("round_interval", expected, self._gaps.given)
        self._responses.check_span(rounds)
        slots = [self._of(index).slot for index in range(rounds)]
        check_intervals(slots, self._gaps.intervals(rounds) or ())

    def _of(self, index: int) -> Transceiver:
        return self._transceivers[index % len(self._transceivers)]

    def most_rows(self, rounds: int) -> int:
        rows = self._responses.most_rows(rounds)
        if self.streams > 1 and self.law:  # the equaliser holds a matrix for each element
            rows //= max(self.law.rx_antennas // self.streams, 1)
        return max(rows, 1)

    def draw(self, batch: Tensor | int, rounds: int, dtype: str) -> Drawn:
        return self._responses.draw(batch, rounds, dtype)

    def of_round(self, drawn: Drawn, index: int) -> Drawn:
        return self._responses.of_round(drawn, index)

    def send(self, x: Tensor, no: Tensor, index: int, drawn: Drawn) -> Any:
        own = self._of(index)
        no = ops.reshape(no, (-1,)) if len(no.shape) else no  # as Sionna takes one for each row
        received = own.send(x, self._responses.at(own, x, drawn), no, drawn)
        return validation.from_channel(received, x, own.coded_bits or 0, tensors.dtype_of(x))

    def _new_process(self) -> Process:
        return Process(self._transceivers, self._responses, self._check_streams)

    def process(self) -> Process:
        """A channel for one HARQ process of a slot loop, which has fades of its own.

        Returns
        -------
        callable
            It has the adapter's inputs and outputs. A row in round 0 draws the fades that its later
            rounds go on with, so those must come in order. With several grids, each row takes that
            of its round, and `x` may be padded to the longest. With `grant=`, all rows take the
            grid that has the grant's channel uses.

        Examples
        --------
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> adapter = OFDMAdapter(fading.AWGN(), ResourceGrid(4, 16, 30e3), estimator="perfect")
        >>> x_hat, no_eff = adapter.process()(np.ones((2, 64), "complex64"), 0.5, 0)
        >>> round(float(no_eff[0, 0]), 3)
        0.5
        """
        self._responses.check_span(2)
        return self._new_process()

    def __call__(
        self, x: Tensor, no: Tensor, round_index: Any = None, *, grant: Round | None = None
    ) -> tuple[Tensor, Tensor]:
        return self._process(x, no, round_index, grant=grant)


def _hopping(transceivers: Sequence[Transceiver], prbs: int) -> list[Transceiver]:
    """One that serves all rounds becomes two, which take turns."""
    each = [copy.copy(own) for own in [*transceivers, *transceivers][: max(len(transceivers), 2)]]
    for own, slot in zip(each, hopping([own.slot for own in each], prbs), strict=True):
        own.slot = slot
    return each
