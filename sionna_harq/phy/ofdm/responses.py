"""The channel of each round's slot, as `[batch, 1, rx antennas, users, layers, symbols, fft]`.

Fades are drawn for the slot that encloses every round's, and each round takes its own part.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sionna_harq import checks, repeating
from sionna_harq.fading import TDL, Law, Recorded
from sionna_harq.fading.modes import Intervals, Modes, NormalModes
from sionna_harq.fading.paths import Senders
from sionna_harq.fading.recorded.modes import RecordedModes
from sionna_harq.fading.slot import Slot
from sionna_harq.fading.sources import independent, interference_of, modes_of
from sionna_harq.phy import fading, recorded, symbols, tensors
from sionna_harq.phy.channel import Drawn
from sionna_harq.phy.host import Tensor, ops, sionna
from sionna_harq.phy.ofdm.dataset import Dataset, dataset_of
from sionna_harq.phy.ofdm.grid import used_carriers
from sionna_harq.phy.ofdm.transceiver import Response, Transceiver

MAX_STEPS = 4096  # symbols that one call of a Sionna model spans


@dataclass(frozen=True)
class Gaps:
    """An adapter's `round_interval`: none, one for all gaps between rounds, or one for each.

    With none, the rounds fade independently. On a channel that has time, that must be `is_named`.
    """

    seconds: tuple[float, ...]
    is_named: bool = True
    within: tuple[float, ...] = ()  # its `repetition_interval`
    last: tuple[float, ...] = ()  # to the next packet, unless that is as far as the gap before

    @classmethod
    def of(cls, given: Any, within: Any = None) -> "Gaps":
        if isinstance(given, Gaps):
            return replace(given, within=_seconds("repetition_interval", within))
        if given is checks.LEFT_OUT:
            return cls((), False, _seconds("repetition_interval", within))
        return cls(_seconds("round_interval", given), True, _seconds("repetition_interval", within))

    @classmethod
    def saved(cls, config: dict[str, Any], law: Law) -> "Gaps":
        """A saved model keeps any interval that it had. On a flat law, that had no effect."""
        stored = config.get("round_interval")
        seconds = () if stored is None or law.flat else tuple(np.ravel(stored).tolist())
        return cls(seconds, is_named="round_interval" in config)

    def as_config(self) -> dict[str, Any]:
        named = {"round_interval": self.given} if self.is_named else {}
        return named | {"repetition_interval": list(self.within) or None}

    def unrolled(self, durations: list[float], counts: tuple[int, ...]) -> "Gaps":
        """Between all transmissions of rounds with these repetitions, which each last so long."""
        if len(counts) > 1 and not self.seconds:
            raise checks.refuse(
                "round_interval", "given in seconds, for rounds with repetitions", None
            )
        name = "repetition_interval (in seconds)"
        within = repeating.within_rounds(name, self.within, durations, counts)
        between = self.intervals(len(counts)) or ()
        for own, apart, last in zip(within[:-1], between, durations, strict=False):
            if apart < (least := math.fsum(own) + last) * (1 - 1e-6):
                raise checks.refuse("round_interval", f"at least the round's {least:.4g} s", apart)
        each = repeating.intervals(within, between, durations)
        return Gaps(each[:-1], last=each[-1:])

    def require_named(self) -> None:
        if not self.is_named:
            raise ValueError(
                "several rounds on a channel that changes in time need round_interval, the seconds "
                "from one round's start to the next; got none. For rounds that fade "
                "independently, which is an idealisation, give round_interval=None"
            )

    @property
    def given(self) -> list[float] | float | None:
        return list(self.seconds) if self.rounds else next(iter(self.seconds), None)

    @property
    def rounds(self) -> int | None:
        """How many a packet has, if the gaps say so."""
        return len(self.seconds) + 1 if len(self.seconds) > 1 else None

    def intervals(self, rounds: int) -> Intervals:
        return (self.seconds + (self.last or self.seconds[-1:]) * rounds)[:rounds] or None


def _seconds(name: str, given: Any) -> tuple[float, ...]:
    if given is None:
        return ()
    each = (
        checks.per_round(name, given, checks.MAX_TRANSMISSIONS)
        if checks.is_list(given)
        else [given]
    )
    most = checks.LONGEST_INTERVAL
    return tuple(checks.number(f"{name} (in seconds)", own, 0, most, closed=False) for own in each)


class OfLaw:
    """It draws each stream's paths at once, with its precoder and the antennas' correlation."""

    independent_rows = False  # a law says so itself

    def __init__(self, law: Law, slot: Slot, gaps: Gaps, senders: Senders) -> None:
        self._law, self._slot, self._gaps, self._senders = law, slot, gaps, senders
        self._paths = law.rx_antennas * senders.streams
        self.is_tied = not independent(law, gaps.intervals(1))
        self.most_rounds, self.has_time = gaps.rounds or checks.MAX_ROUNDS, not law.flat
        if isinstance(law, Recorded) and gaps.seconds:
            ends = np.cumsum([0, *(gaps.intervals(self.most_rounds - 1) or ())]) + slot.duration
            fitting = np.count_nonzero(ends - slot.symbol_time <= law._records.seconds)
            self.most_rounds = max(int(fitting), 1)
        self._modes(1)  # which checks its limits
        if law.flat and gaps.within:
            expected = "left out on a flat law, whose `correlation` says how alike two fades are"
            raise checks.refuse("repetition_interval", expected, list(gaps.within))
        if law.flat and gaps.seconds:
            expected = "left out on a flat law, whose `correlation` says how alike two rounds are"
            raise checks.refuse("round_interval", expected, gaps.given)

    def check_span(self, rounds: int) -> None:
        """A law spans any time, if it says how fast it changes."""
        if rounds == 1 or not self.has_time:
            return
        self._gaps.require_named()
        if self._gaps.seconds and isinstance(self._law, TDL) and self._law.doppler is None:
            raise ValueError(
                "repetitions, and rounds that lie a round_interval apart, need the TDL's doppler "
                "in hertz, got none; doppler=0 freezes the channel"
            )
        if isinstance(self._law, Recorded):
            self._modes(rounds)

    def _modes(self, rounds: int) -> Modes:
        return modes_of(self._law, self._slot, rounds, self._gaps.intervals(rounds), self._senders)

    def notes(self) -> tuple[str, ...]:
        return ()

    def most_rows(self, rounds: int) -> int:
        return 2**21 // (self._slot.elements * self._paths)

    def draw(self, batch: Tensor | int, rounds: int, dtype: str) -> Drawn:
        if isinstance(modes := self._modes(rounds), RecordedModes):
            return recorded.draw(modes, batch, dtype)
        assert isinstance(modes, NormalModes)
        return {"fades": fading.draw(modes, batch, dtype)}

    def of_round(self, drawn: Drawn, index: int) -> Drawn:
        return drawn | {"fades": drawn["fades"][:, index : index + 1]}

    def at(self, own: Transceiver, x: Tensor, drawn: Drawn) -> Response:
        """The channel that the symbols `x` meet on this grid, from one round's fades."""
        time, used = self._modes(1).on(own.slot)
        band = np.zeros((own.grid.fft_size, used.shape[1]), complex)
        band[used_carriers(own.grid)] = used
        h = fading.response(drawn["fades"][:, 0], time, band)
        streams = self._senders.users, self._senders.layers
        h = ops.reshape(h, (-1, 1, *streams, self._law.rx_antennas, *h.shape[2:]))
        h, interference = ops.transpose(h, (0, 1, 4, 2, 3, 5, 6)), drawn.get("interference")
        if interference is None:
            return Response(h, interference_of(self._law, self._slot), drawn.get("gain"))
        return Response(h, interference[:, None], drawn.get("gain"))


class OfModel:
    """Sionna's models draw anew at each call, so rounds that belong together come from one."""

    def __init__(self, model: Any, slot: Slot, gaps: Gaps, normalize: bool) -> None:
        if isinstance(model, sionna.channel.CIRDataset):
            model = dataset_of(model)
        self.model, self._slot, self._gaps, self._normalize = model, slot, gaps, normalize
        self.is_tied = bool(gaps.seconds)
        known = sionna.channel.tr38901.TDL, sionna.channel.tr38901.CDL
        self.independent_rows = type(model) in (*known, sionna.channel.RayleighBlockFading)
        self.has_time = not isinstance(model, sionna.channel.RayleighBlockFading)
        rounds = gaps.rounds or checks.MAX_ROUNDS
        strides = np.round(np.divide(gaps.intervals(rounds) or [0] * rounds, slot.symbol_time))
        self._starts = np.r_[0, strides.cumsum()[:-1]].astype(int)  # in whole symbols
        most = model.steps if isinstance(model, Dataset) and self.is_tied else MAX_STEPS
        self.most_rounds = max(int(np.count_nonzero(self._starts + slot.symbols <= most)), 1)
        self.check_span(1)

    def check_span(self, rounds: int) -> None:
        if rounds > 1 and self.has_time:
            self._gaps.require_named()
        if isinstance(self.model, Dataset):
            self.model.check_steps(int(self._starts[:rounds][-1]), self._slot.symbols)
        if rounds > self.most_rounds:
            span = f"{rounds} rounds span {MAX_STEPS:,} symbols"
            expected = f"so short that {span}, for Sionna's models"
            raise checks.refuse("round_interval", expected, self._gaps.given)

    def notes(self) -> tuple[str, ...]:
        return *self._of_rounding(), *(self.model.notes if isinstance(self.model, Dataset) else ())

    def _of_rounding(self) -> tuple[str, ...]:
        given = self._gaps.seconds
        used = np.diff(self._starts)[: len(given)] * self._slot.symbol_time
        if np.allclose(used, given, rtol=1e-3, atol=0):
            return ()
        shown = ", ".join(f"{seconds:.4g}" for seconds in used)
        return (f"round_interval is rounded to whole symbols: {shown} s",)

    def most_rows(self, rounds: int) -> int:
        """Such a model holds every path at every element, and every sinusoid at every step."""
        steps = self._slot.symbols + int(self._starts[rounds - 1])
        return min(2**17 // self._slot.elements, 2**12 // steps)

    def draw(self, batch: Tensor | int, rounds: int, dtype: str) -> Drawn:
        if not self.is_tied:
            return {}
        steps = (self._starts[:rounds, None] + np.arange(self._slot.symbols)).ravel()
        gains, delays = self.model(batch, int(steps.max()) + 1, 1 / self._slot.symbol_time)
        return {"gains": ops.take(gains, steps.astype(np.int32), axis=-1), "delays": delays}

    def of_round(self, drawn: Drawn, index: int) -> Drawn:
        if not self.is_tied:
            return {}
        first = index * self._slot.symbols
        return drawn | {"gains": drawn["gains"][..., first : first + self._slot.symbols]}

    def at(self, own: Transceiver, x: Tensor, drawn: Drawn) -> Response:
        grid, steps = own.grid, own.slot.symbols
        if self.is_tied:
            gains, delays = drawn["gains"][..., :steps], drawn["delays"]
        else:
            gains, delays = self.model(ops.shape(x)[0], steps, 1 / grid.ofdm_symbol_duration)
        first = self._slot.carriers[0] + own.slot.hop  # the grid's first subcarrier in use
        places = first + np.arange(grid.fft_size) - used_carriers(grid)[0]
        frequencies = ops.convert_to_tensor(places * self._slot.spacing, tensors.dtype_of(gains))
        interference = 0.0
        if self._slot.prefix:
            gains, interference = _with_interference(gains, delays, self._slot, self._normalize)
        h = sionna.channel.cir_to_ofdm_channel(frequencies, gains, delays, self._normalize)
        return Response(own.precoded(h), interference)


def _with_interference(
    gains: Tensor, delays: Tensor, slot: Slot, normalized: bool
) -> tuple[Tensor, Tensor]:
    """`fading.interference` for a model's paths: the gains that stay useful, and the rest.

    `gains` is `[batch, 1, rx antennas, users, ports, paths, symbols]`. A gain that moves by g
    within a symbol leaks `|g|^2 / 12`. The model's mean gain is unknown, so each row's stands in.
    """
    if len(delays.shape) == 4:  # the antennas share them
        delays = delays[:, :, None, :, None]
    in_window = ops.clip(1 - (delays[..., None] - slot.prefix) * slot.spacing, 0, 1)
    power = tensors.energy(gains)
    lost = ops.mean(power * (1 - in_window**2), axis=-1)
    if gains.shape[-1] > 1:
        moved = tensors.energy(gains[..., 1:] - gains[..., :-1]) * in_window**2
        lost = lost + ops.mean(moved, axis=-1) / (12 * (slot.spacing * slot.symbol_time) ** 2)

    def by_user(of_paths: Tensor) -> Tensor:
        return ops.mean(ops.sum(of_paths, axis=-1), axis=(1, 2, 4))

    lost = by_user(lost)
    if normalized:
        lost = lost / ops.maximum(by_user(ops.mean(power, axis=-1)), 1e-30)
    return symbols.scale(gains, in_window), lost
