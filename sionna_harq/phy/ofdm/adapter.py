"""A ready `channel=` for OFDM pipelines."""

from collections.abc import Sequence
from typing import Any

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.fading.paths import law_as_saved
from sionna_harq.link.receiver import ESTIMATORS
from sionna_harq.nr.mcs import MAX_PRBS
from sionna_harq.phy import validation
from sionna_harq.phy.host import backend, keras, sionna
from sionna_harq.phy.ofdm import grid as grids
from sionna_harq.phy.ofdm.responses import Gaps
from sionna_harq.phy.ofdm.slots import SlotChannel
from sionna_harq.phy.ofdm.transceiver import Transceiver


@keras.saving.register_keras_serializable(package="sionna_harq")
class OFDMAdapter(SlotChannel):
    """A controller's channel that sends each round as one OFDM slot, and equalises it by LMMSE.

    A round must have `channel_uses` symbols, which are the grid's data symbols over all its
    streams. With a controller's `streams`, each stream of the grid is a packet instead.

    Parameters
    ----------
    channel_model : fading.Law, or one of Sionna's channel models
        The fading. It sets the antennas of the one receiver. A measurement records Sionna's `TDL`,
        `CDL` and `CIRDataset`, so that their rare fades can be sampled too.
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
    hop_prbs : int, default 0
        The resource blocks, of 12 subcarriers, by which every second transmission lies higher. It
        needs a `round_interval`, or repetitions.
    repetition_interval : float or list of float, optional
        The seconds from one repetition's start to the next within a round, for all or for each.
        By default they follow one another.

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
        hop_prbs: int = 0,
        repetition_interval: float | Sequence[float] | None = None,
    ) -> None:
        each = _checked_grids(resource_grid)
        self.law = self._law_of(channel_model, normalize_channel)
        self._estimator = _checked_estimator(estimator, interpolation_type, self.law)
        if symbol_time is not None:
            least = 1 / float(each[0].subcarrier_spacing)
            symbol_time = checks.number("symbol_time (in seconds)", symbol_time, least, 2 * least)
        self._interpolation, self._symbol_time = interpolation_type, symbol_time
        self.runs_users_code = not self.law or any(map(callable, self.parts))
        gaps = Gaps.of(round_interval, repetition_interval)
        hop_prbs = checks.integer("hop_prbs", hop_prbs, 0, MAX_PRBS)
        made = [backend.scoped(self._transceiver, index, grid) for index, grid in enumerate(each)]
        super().__init__(made, channel_model, gaps, hop_prbs, normalize_channel)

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

    def _transceiver(self, index: int, grid: Any) -> Transceiver:
        slot = grids.slot_of(grid, self._symbol_time)
        return Transceiver(grid, slot, self.law, self._estimator, self._interpolation)

    @property
    def parts(self) -> tuple[Any, ...]:
        return (self._estimator,)

    @property
    def savable(self) -> bool:
        return not self.runs_users_code

    def get_config(self) -> dict[str, Any]:
        assert self.law
        each = [grids.to_config(own.grid) for own in self._transceivers[: self._grids]]
        return {
            "channel_model": self.law.as_config(),
            "resource_grid": each if len(each) > 1 else each[0],
            "estimator": self._estimator,
            "interpolation_type": self._interpolation,
            **self._gaps.as_config(),
            "symbol_time": self._symbol_time,
            "hop_prbs": self._hop_prbs,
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
