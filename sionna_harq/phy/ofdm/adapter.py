"""A ready `channel=` for OFDM pipelines."""

from collections.abc import Sequence
from typing import Any

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.fading.paths import check_sender, law_as_saved
from sionna_harq.fading.slot import enclosing
from sionna_harq.link.air import Air
from sionna_harq.link.receiver import ESTIMATORS
from sionna_harq.link.round import Round
from sionna_harq.phy import tensors, validation
from sionna_harq.phy.channel import Channel, Drawn
from sionna_harq.phy.host import Tensor, backend, keras, ops, sionna
from sionna_harq.phy.ofdm import grid as grids
from sionna_harq.phy.ofdm.process import Process
from sionna_harq.phy.ofdm.responses import Gaps, OfLaw, OfModel
from sionna_harq.phy.ofdm.transceiver import Transceiver


@keras.saving.register_keras_serializable(package="sionna_harq")
class OFDMAdapter(Channel):
    """A controller's channel that sends each round as one OFDM slot, and equalises it by LMMSE.

    A round must have `channel_uses` symbols, which are the grid's data symbols over all its
    streams. With a controller's `streams`, each stream of the grid is a packet instead.

    Parameters
    ----------
    channel_model : fading.Law, or one of Sionna's channel models
        The fading. It sets the antennas of the one receiver.
    resource_grid : ResourceGrid or list of ResourceGrid
        The grid of all rounds, or of each. They share their first subcarrier and their spacing.
    estimator : str or callable, default "ls"
        "ls" is least squares. "robust" is a Wiener filter that knows only the noise, and "lmmse"
        one that knows a law's covariances. "perfect" is the true channel. A callable takes `(y,
        no)` to `(h_hat, err_var)`.
    interpolation_type : str, default "nn"
        How Sionna's least-squares estimator fills in between the pilots.
    normalize_channel : bool, default False
        Whether one of Sionna's models is scaled to a mean gain of 1 in each row.
    round_interval : float or list of float, optional
        The seconds from one round's start to the next, for all gaps or for each. The channel
        evolves over them. Several rounds on a TDL or on one of Sionna's models need it, and a flat
        law refuses it. None lets the rounds fade independently, which is an idealisation.
    symbol_time : float, optional
        The seconds of an OFDM symbol, where its cyclic prefix is no whole number of samples.

    Input
    -----
    x : [batch, channel_uses], complex
        A round's symbols, at unit power.
    no : scalar or [batch], float
        The noise variance, which is 1 over the round's power.
    round_index : int or [batch]
        The round, counted from 0. Rounds whose fades are tied need it. See `process`.

    Output
    ------
    x_hat, no_eff : [batch, channel_uses]
        An unbiased estimate of the symbols, and its noise variance.

    Examples
    --------
    >>> from sionna.phy.ofdm import ResourceGrid
    >>> grid = ResourceGrid(4, 16, 30e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0])
    >>> OFDMAdapter(fading.TDL("A30", doppler=10), grid, round_interval=1e-3).channel_uses
    48
    """

    _MODEL = "channel_model"  # that argument's name

    def __init__(
        self,
        channel_model: Any,
        resource_grid: Any,
        *,
        estimator: Any = "ls",
        interpolation_type: str = "nn",
        normalize_channel: bool = False,
        round_interval: float | Sequence[float] | None = checks.LEFT_OUT,
        symbol_time: float | None = None,
    ) -> None:
        each = _checked_grids(resource_grid)
        self.law = self._law_of(channel_model, normalize_channel)
        self._estimator = _checked_estimator(estimator, interpolation_type, self.law)
        if symbol_time is not None:
            least = 1 / float(each[0].subcarrier_spacing)
            symbol_time = checks.number("symbol_time (in seconds)", symbol_time, least, 2 * least)
        self._interpolation, self._symbol_time = interpolation_type, symbol_time
        self._gaps = Gaps.of(round_interval)
        self.runs_users_code = not self.law or any(map(callable, self.parts))
        backend.scoped(self._build, each, channel_model, normalize_channel)
        self._process = Process(self._transceivers, self._responses, self._check_streams)

    def _law_of(self, model: Any, normalize: bool) -> Law | None:
        checks.instance(self._MODEL, model)
        if isinstance(model, Law):
            if normalize:
                expected = "False with a law, as normalising would take away its deep fades"
                raise checks.refuse("normalize_channel", expected, True)
            return model
        is_block = validation.is_sionnas_channel(model) and isinstance(model, sionna.Block)
        if not callable(model) or (is_block and not isinstance(model, sionna.channel.ChannelModel)):
            expected = "a law of sionna_harq.fading, or one of Sionna's channel models, such as CDL"
            raise checks.refuse(self._MODEL, expected, model)
        return None

    def _build(self, each: list[Any], model: Any, normalize: bool) -> None:
        self._transceivers = [self._transceiver(index, grid) for index, grid in enumerate(each)]
        first = self._transceivers[0]
        if len({own.senders for own in self._transceivers}) > 1:
            senders = [(own.senders.users, own.senders.layers) for own in self._transceivers]
            raise checks.refuse("the grids' transmitters and streams", "the same", senders)
        self.streams, self.channel_uses = first.streams, first.channel_uses
        self.channel_uses_per_round = tuple(own.channel_uses for own in self._transceivers)
        self.slot = enclosing([own.slot for own in self._transceivers])
        self._responses: OfLaw | OfModel = (
            OfLaw(model, self.slot, self._gaps, first.senders)
            if self.law
            else OfModel(model, self.slot, self._gaps, normalize)
        )
        rounds = len(each) if len(each) > 1 else self._gaps.rounds or 1
        if self._gaps.is_named:
            self._air(rounds, 1)  # which refuses gaps that do not fit the grids
        elif self.law:
            check_sender(self.law, first.senders)

    def _transceiver(self, index: int, grid: Any) -> Transceiver:
        return Transceiver(grid, self.law, self._estimator, self._interpolation, self._symbol_time)

    @property
    def parts(self) -> tuple[Any, ...]:
        return (self._estimator,)

    def air(self, uses: Sequence[int], streams: int | None) -> Air:
        self._check_streams(streams)
        air = self._air(len(uses), streams or 1)
        for index, given in enumerate(uses):
            if given != (own := self._of(index).channel_uses // (streams or 1)):
                expected = f"the grid's {own} data symbols (n / num_bits_per_symbol)"
                raise checks.refuse("a round's channel uses", expected, given)
        return air

    def _check_streams(self, streams: int | None) -> None:
        if streams not in (None, self.streams):
            raise checks.refuse("streams", f"the grid's {self.streams}", streams)

    def _air(self, rounds: int, packets: int) -> Air:
        """For so many `packets` that share each slot."""
        if (count := len(self._transceivers)) not in (1, rounds):
            raise ValueError(f"the channel has {count} grids, but the schedule has {rounds} rounds")
        if self._gaps.rounds not in (None, rounds):
            expected = f"one value, or one for each of the {rounds - 1} gaps between the rounds"
            raise checks.refuse("round_interval", expected, self._gaps.given)
        self._responses.check_span(rounds)
        each = [self._of(index) for index in range(rounds)]
        energies = (own.energies.reshape(packets, -1).sum(axis=1).round(3) for own in each)
        return Air(
            law=self.law,
            slots=tuple(own.slot for own in each),
            intervals=self._gaps.intervals(rounds) or (),
            energies=tuple(tuple(own.tolist()) for own in energies),
            estimator=self._estimator_name,
            senders=each[0].senders,
            independent_rows=self._responses.independent_rows,
            remarks=self._responses.notes(),
        )

    @property
    def _estimator_name(self) -> str:
        if callable(self._estimator):
            return "custom"
        is_other = self._estimator == "ls" and self._interpolation != "nn"
        return f"ls-{self._interpolation}" if is_other else str(self._estimator)

    def _of(self, index: int) -> Transceiver:
        return self._transceivers[index if len(self._transceivers) > 1 else 0]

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
        return Process(self._transceivers, self._responses, self._check_streams)

    def __call__(
        self, x: Tensor, no: Tensor, round_index: Any = None, *, grant: Round | None = None
    ) -> tuple[Tensor, Tensor]:
        return self._process(x, no, round_index, grant=grant)

    @property
    def savable(self) -> bool:
        return not self.runs_users_code

    def get_config(self) -> dict[str, Any]:
        assert self.law
        each = [grids.to_config(own.grid) for own in self._transceivers]
        return {
            "channel_model": self.law.as_json(),
            "resource_grid": each if len(each) > 1 else each[0],
            "estimator": self._estimator,
            "interpolation_type": self._interpolation,
            **self._gaps.as_config(),
            "symbol_time": self._symbol_time,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "OFDMAdapter":
        stored = config["resource_grid"]
        each = [grids.from_config(own) for own in (stored if checks.is_list(stored) else [stored])]
        law = law_as_saved(config["channel_model"], ports=int(each[0].num_streams_per_tx))
        made = {"channel_model": law, "resource_grid": each}
        return cls(**{**config, **made, "round_interval": Gaps.saved(config, law)})


def _checked_grids(given: Any) -> list[Any]:
    each = checks.per_round("resource_grid", given) if checks.is_list(given) else [given]
    for grid in each:
        if not isinstance(grid, sionna.ofdm.ResourceGrid):
            expected = "Sionna's ResourceGrid, or a list with one for each round"
            raise checks.refuse("resource_grid", expected, type(grid).__name__)
    return each


def _checked_estimator(estimator: Any, interpolation: str, law: Law | None) -> Any:
    checks.instance("estimator", estimator)
    if callable(estimator):
        return estimator
    estimator = checks.choice("estimator", estimator, ESTIMATORS)
    if estimator == "lmmse" and not law:
        expected = 'another one here, as "lmmse" needs a law of sionna_harq.fading'
        raise checks.refuse("estimator", expected, estimator)
    if estimator in ("lmmse", "robust") and interpolation != "nn":
        raise checks.refuse("interpolation_type", f'left out with "{estimator}"', interpolation)
    return estimator
