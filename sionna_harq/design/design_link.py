"""A design in Python, with a controller that is ready to run it."""

from dataclasses import replace
from inspect import Parameter, Signature
from typing import Any

from sionna_harq.design.brief import Brief
from sionna_harq.design.options import OF_A_DESIGN, OPTIONS
from sionna_harq.design.question import Designing
from sionna_harq.design.results import Design
from sionna_harq.link import declaring
from sionna_harq.link.config import resolved
from sionna_harq.link.description import Description
from sionna_harq.link.settings import SETTINGS
from sionna_harq.measure.measurement import warn_of, warnings_of
from sionna_harq.measure.runner import Runner
from sionna_harq.nr import mcs
from sionna_harq.nr.timing import SLOT
from sionna_harq.progress import Report, reporting
from sionna_harq.sampling.seeds import checked_seed

_SIGNATURE = Signature(
    [Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in (*OF_A_DESIGN, "progress")]
)


@declaring.documented(settings=declaring.as_parameters(OF_A_DESIGN))
def design_link(*, progress: Report | None = None, **settings: Any) -> Design:
    """Choose the rounds, their lengths, the modulation and the powers for a deadline.

    Give at least `target`, `deadline_ms`, `bits`, `prbs` or `subcarriers`, `fading`, and `nr` or
    `feedback_time`. The link of the least energy per bit wins. A target out of reach raises
    `theory.InfeasibleError`, and Ctrl-C returns the best that is verified so far.

    Parameters
    ----------
    {settings}
    progress : callable, optional
        It gets a line of text and the share that is done, in place of the progress bar.

    Returns
    -------
    Design
        The winner's check on fresh packets, with its `config` and a `controller`.

    Examples
    --------
    >>> link = {"bits": 64, "prbs": 2, "rx_antennas": 2, "modulation": "qpsk", "rel_error": 0.2}
    >>> design_link(**link, fading="rayleigh", nr=True, target=1e-3, deadline_ms=0.8, seed=1).rounds
    2
    """
    _SIGNATURE.bind(**settings)  # which refuses any other name
    brief = Brief.of(declaring.checked(SETTINGS | OPTIONS, settings))
    question = Designing.of(brief)
    warn_of(question.cautions)
    with reporting(progress) as report:
        best = Runner(question, checked_seed(brief.options.seed)).finish(report)
    warn_of(warnings_of(best))
    from sionna_harq.layers.building import controller_of

    harq = controller_of(link := resolved(best.config), best.target)
    configs = _pusch_configs(link.spec, best.starts if brief.options.nr else ())
    return replace(best, allocator=harq.allocator, controller=harq, pusch_configs=configs)


design_link.__signature__ = _SIGNATURE  # type: ignore[attr-defined]


def _pusch_configs(spec: Description, starts: tuple[float, ...]) -> tuple[Any, ...]:
    """Each round's `PUSCHConfig`, at its place in its slot if it has `starts`."""
    from sionna_harq.phy.ofdm import pusch_configs

    configs = []
    for own, start in zip(spec.rounds, starts or [0] * spec.num_rounds, strict=True):
        if own.slot and own.slot.pusch and own.bits_per_symbol > 1:  # no MCS has BPSK
            configs.append(config := pusch_configs.of_slot(own.slot))
            config.symbol_allocation = [int(start % SLOT), own.slot.symbols]
            rate = spec.frame.blocks * spec.frame.block_bits / own.coded_bits
            config.tb.mcs_table, config.tb.mcs_index = mcs.nearest(own.bits_per_symbol, rate)
    return tuple(configs)
