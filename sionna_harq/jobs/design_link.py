"""A design in Python, with a controller that is ready to run it."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sionna_harq.design.results import Candidate, Design
from sionna_harq.jobs import subjects
from sionna_harq.jobs.design import DesignInterrupt, DesignJob
from sionna_harq.jobs.flags import FLAGS
from sionna_harq.link.description import Description
from sionna_harq.measure.measurement import NoteWarning, rebuilt, warn_of
from sionna_harq.nr import mcs
from sionna_harq.nr.timing import SLOT
from sionna_harq.progress import Report, reporting
from sionna_harq.sampling import seeds


def design_link(
    *,
    scheme: str | None = None,
    rounds: int | None = None,
    target: float | None = None,
    deadline_ms: float | None = None,
    model: str | None = None,
    equal_power: bool | None = None,
    max_power_db: float | None = None,
    bits: int | None = None,
    mcs: int | None = None,
    mcs_table: int | None = None,
    crc: str | None = None,
    modulation: str | None = None,
    rv: Sequence[int] | str | None = None,
    buffer_bits: int | None = None,
    rx_antennas: int | None = None,
    fading: str | None = None,
    k_factor_db: float | None = None,
    nakagami_m: float | None = None,
    correlation: float | None = None,
    rx_correlation: float | None = None,
    tx_correlation: float | None = None,
    tap_delays_ns: Sequence[float] | None = None,
    tap_powers_db: Sequence[float] | None = None,
    delay_spread_ns: float | None = None,
    doppler_hz: float | None = None,
    independent_rounds: bool | None = None,
    prbs: int | None = None,
    subcarriers: int | None = None,
    scs_khz: float | None = None,
    symbols: int | Sequence[int] | None = None,
    pilot_symbols: Sequence[int] | None = None,
    cyclic_prefix: str | None = None,
    pusch: bool | None = None,
    layers: int | None = None,
    total_power: bool | None = None,
    dmrs_type: int | None = None,
    cdm_groups: int | None = None,
    csi: str | None = None,
    decoder: str | None = None,
    iterations: int | None = None,
    feedback_bits: int | None = None,
    nack_to_ack: float | None = None,
    ack_to_nack: float | None = None,
    feedback_time: float | None = None,
    nr: bool | None = None,
    ue_capability: int | None = None,
    gnb_symbols: float | None = None,
    any_powers: bool | None = None,
    path_loss_db: float | None = None,
    noise_figure_db: float | None = None,
    max_power_dbm: float | None = None,
    estimator: str | None = None,
    rel_error: float | None = None,
    max_packets: int | None = None,
    seed: int | None = None,
    progress: Report | None = None,
) -> Design:
    """Choose the rounds, their lengths, the modulation and the powers for a deadline.

    Give at least `target`, `deadline_ms`, `bits`, `prbs` or `subcarriers`, `fading`, and `nr` or
    `feedback_time`. The link of the least energy per bit wins. A target out of reach raises
    `theory.InfeasibleError`, and Ctrl-C returns the best that is verified so far.

    Parameters
    ----------
    {settings}
    estimator : "importance", optional
        A design always samples rare fades, so this changes nothing.
    progress : callable, optional
        It gets a line of text and the share that is done, in place of the progress bar.

    Returns
    -------
    Design
        The winner's check on fresh packets, and a `controller` that is ready to run it.

    Examples
    --------
    >>> link = {"bits": 64, "prbs": 2, "rx_antennas": 2, "modulation": "qpsk", "rel_error": 0.2}
    >>> design_link(**link, fading="rayleigh", nr=True, target=1e-3, deadline_ms=0.8, seed=1).rounds
    2
    """
    settings = {name: value for name, value in locals().items() if name in FLAGS}
    given = DesignJob.checked(settings)
    for caution in given.cautions:
        warnings.warn(caution, NoteWarning, stacklevel=2)
    try:
        with reporting(progress) as report:
            rows = given.rows(seeds.checked_seed(given.seed), report)
    except DesignInterrupt as interrupt:
        if not (rows := interrupt.args[0]):
            raise
    best = rebuilt(Design, rows[0])
    spec = given.spec_of(rows[0])
    warn_of(best)
    harq = _controller(spec, best, given.max_power_db)
    others = tuple(rebuilt(Candidate, row) for row in rows)
    best = replace(best, candidates=others, allocator=harq.allocator, controller=harq)
    return replace(best, pusch_configs=_pusch_configs(spec, best.starts if given.nr else ()))


# The settings are described once, beside their flags.
design_link.__doc__ = inspect.cleandoc(design_link.__doc__ or "").replace(
    "{settings}", subjects.as_parameters(DesignJob)
)


def _controller(spec: Description, best: Design, max_power_db: float | None) -> Any:
    from sionna_harq.layers import HARQController, PowerAllocator, building

    allocator = PowerAllocator(
        best.scheme,
        best.rounds,
        best.target,
        rate_nats=spec.rate_nats,
        max_power_db=max_power_db,
        fading=spec.law,
        channel_uses=None if spec.has_equal_rounds else spec.channel_uses,
        **best.policy.as_json(),
        **vars(spec.feedback),
    )
    return HARQController(
        building.encoder_of(spec),
        allocator,
        channel=building.channel_of(spec) if spec.slot else spec.law,
        decoder=building.decoder_of(spec),
        crc=building.crc_of(spec),
        **vars(spec.feedback),
    )


def _pusch_configs(spec: Description, starts: tuple[float, ...]) -> tuple[Any, ...]:
    """Each round's `PUSCHConfig`, at its place in its slot if it has `starts`."""
    from sionna_harq.phy.ofdm import pusch_configs

    configs = []
    for own, start in zip(spec.rounds, starts or [0] * spec.num_rounds, strict=True):
        if own.slot and own.slot.cover and own.bits_per_symbol > 1:  # no MCS has BPSK
            configs.append(config := pusch_configs.of_slot(own.slot))
            config.symbol_allocation = [int(start % SLOT), own.slot.symbols]
            rate = spec.frame.blocks * spec.frame.block_bits / own.coded_bits
            config.tb.mcs_table, config.tb.mcs_index = mcs.nearest(own.bits_per_symbol, rate)
    return tuple(configs)
