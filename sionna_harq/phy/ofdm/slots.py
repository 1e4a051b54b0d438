"""A channel that sends each round as one OFDM slot."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from sionna_harq import checks, repeating
from sionna_harq.fading import Law, Recorded
from sionna_harq.fading.slot import check_intervals, enclosing, hopping
from sionna_harq.fading.sources import check_sender
from sionna_harq.link.description import Description
from sionna_harq.link.round import Round
from sionna_harq.phy import tensors, validation
from sionna_harq.phy.channel import Channel, Drawn
from sionna_harq.phy.host import Tensor, ops
from sionna_harq.phy.ofdm.process import Process
from sionna_harq.phy.ofdm.recording import Recorder, can_be_recorded
from sionna_harq.phy.ofdm.responses import Gaps, OfLaw, OfModel
from sionna_harq.phy.ofdm.transceiver import Transceiver

_OF_A_HOP = "given with a round_interval or repetitions, on a channel that differs over frequency"


class SlotChannel(Channel):
    """`transceivers` has one for each round, or one for all. `model` is a law, or Sionna's."""

    _parts: tuple[Any, ...] = ()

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
        self._model, self._normalize, self._given = model, normalize, list(transceivers)
        self._responses: OfLaw | OfModel = (
            OfLaw(model, self.slot, gaps, first.senders)
            if self.law
            else OfModel(model, self.slot, gaps, normalize)
        )
        if hop_prbs and not self._responses.has_time:
            raise checks.refuse("hop_prbs", _OF_A_HOP, hop_prbs)
        if self.law:
            check_sender(self.law, first.senders)
        if gaps.is_named:
            self._check_rounds(self._grids if self._grids > 1 else gaps.rounds or 1)

    def repeated(self, repetitions: tuple[int, ...]) -> "SlotChannel":
        if max(repetitions) == 1:
            return self
        self._check_count(len(repetitions))
        each = [self._given[m % self._grids] for m in range(len(repetitions))]
        gaps = self._gaps
        if self._responses.has_time or gaps.within or gaps.seconds:
            gaps = gaps.unrolled([own.slot.duration for own in each], repetitions)
        grids = repeating.unrolled(each, repetitions) if self._grids > 1 else self._given
        made = SlotChannel(grids, self._model, gaps, self._hop_prbs, self._normalize)
        made.runs_users_code, made._parts = self.runs_users_code, self.parts
        return made

    @property
    def parts(self) -> tuple[Any, ...]:
        return self._parts

    def described(self, spec: Description, streams: int | None) -> Description:
        self._check_streams(streams)
        self._check_rounds(sent := len(spec.transmissions))
        self._check_without_repetitions()
        each, packets = [self._of(index) for index in range(sent)], streams or 1
        for own, uses in zip(each, spec.unrolled.channel_uses, strict=True):
            if uses != (room := own.channel_uses // packets):
                expected = f"the grid's {room} data symbols (n / num_bits_per_symbol)"
                raise checks.refuse("a round's channel uses", expected, uses)
        energies = (own.energies.reshape(packets, -1).sum(axis=1).round(3) for own in each)
        spec = spec.through(
            self.law,
            each[0].senders,
            slots=hopping([own.slot for own in each], self._hop_prbs),
            intervals=self._gaps.intervals(sent) or (),
            energies=[tuple(own.tolist()) for own in energies],
            estimator=each[0].estimator_name,
        )
        responses = self._responses
        return replace(spec, independent_rows=responses.independent_rows, remarks=responses.notes())

    def _check_streams(self, streams: int | None) -> None:
        if streams not in (None, self.streams):
            raise checks.refuse("streams", f"the grid's {self.streams}", streams)

    def _check_without_repetitions(self) -> None:
        """Refuse what only they would give a meaning."""
        if within := self._gaps.within:
            raise checks.refuse("repetition_interval", "given with `repetitions`", within[0])
        if self._hop_prbs and not self._gaps.seconds:
            raise checks.refuse("hop_prbs", _OF_A_HOP, self._hop_prbs)

    def _check_count(self, rounds: int) -> None:
        if self._grids not in (1, rounds):
            raise ValueError(
                f"the channel has {self._grids} grids, but the schedule has {rounds} rounds"
            )
        if self._gaps.rounds not in (None, rounds):
            expected = f"one value, or one for each of the {rounds - 1} gaps between the rounds"
            raise checks.refuse("round_interval", expected, self._gaps.given)

    def _check_rounds(self, rounds: int) -> None:
        self._check_count(rounds)
        self._responses.check_span(rounds)
        slots = [self._of(index).slot for index in range(rounds)]
        check_intervals(slots, self._gaps.intervals(rounds) or ())

    def _of(self, index: int) -> Transceiver:
        return self._transceivers[index % len(self._transceivers)]

    def recorder(self, spec: Description, seed: int) -> Recorder | None:
        """`normalize_channel` acts on each slot after its phases, so no recording holds it."""
        if not (isinstance(responses := self._responses, OfModel) and spec.is_one_packet):
            return None
        if self._normalize or not can_be_recorded(responses.model):
            return None
        recorder = Recorder(responses.model, spec, seed)
        self._transceivers[0].check_antennas(recorder.antennas)
        return recorder

    def on(self, law: Law) -> "SlotChannel":
        made = SlotChannel(self._given, law, self._gaps, self._hop_prbs)
        made.runs_users_code, made._parts = any(map(callable, self.parts)), self.parts
        return made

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

    @cached_property
    def _process(self) -> Process:
        return self._new_process()

    def _new_process(self) -> Process:
        """A graph would freeze the user's code, and would hold a copy of a recorded set."""
        may_be_a_graph = not (self.runs_users_code or isinstance(self.law, Recorded))
        return Process(self._transceivers, self._responses, self._check_streams, may_be_a_graph)

    def process(self, repetitions: Sequence[int] | None = None) -> Process:
        """A channel for one HARQ process of a slot loop, which has fades of its own.

        Parameters
        ----------
        repetitions : list of int, optional
            Those of each round, if the controller has any. `round_index` then counts transmissions,
            as `state.transmissions` does.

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
        own = self
        if repetitions is not None:
            each = checks.per_round("repetitions", repetitions)
            own = self.repeated(repeating.by_round(each, len(each)))
        own._responses.check_span(2)
        own._check_without_repetitions()
        return own._new_process()

    def __call__(
        self, x: Tensor, no: Tensor, round_index: Any = None, *, grant: Round | None = None
    ) -> tuple[Tensor, Tensor]:
        self._check_without_repetitions()
        return self._process(x, no, round_index, grant=grant)


def _hopping(transceivers: Sequence[Transceiver], prbs: int) -> list[Transceiver]:
    """One that serves all rounds becomes two, which take turns."""
    each = [copy.copy(own) for own in [*transceivers, *transceivers][: max(len(transceivers), 2)]]
    for own, slot in zip(each, hopping([own.slot for own in each], prbs), strict=True):
        own.slot = slot
    return each
