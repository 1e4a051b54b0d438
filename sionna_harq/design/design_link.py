"""A design in Python, with a controller that is ready to run it."""

from dataclasses import replace
from inspect import Parameter, Signature
from typing import Any

from sionna_harq.design.brief import Brief
from sionna_harq.design.options import OF_A_DESIGN, OPTIONS
from sionna_harq.design.question import Designing
from sionna_harq.design.results import Design
from sionna_harq.link import declaring, grids, laws
from sionna_harq.link.config import resolved
from sionna_harq.link.resolved import Resolved
from sionna_harq.link.settings import SETTINGS
from sionna_harq.measure.measurement import warn_of, warnings_of
from sionna_harq.measure.runner import Runner
from sionna_harq.nr import mcs
from sionna_harq.nr.tdd import SLOT
from sionna_harq.progress import Report, reporting
from sionna_harq.sampling.seeds import checked_seed

_SIGNATURE = Signature(
    [Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in (*OF_A_DESIGN, "progress")]
)


@declaring.documented(settings=declaring.as_parameters(OF_A_DESIGN))
def design_link(*, progress: Report | None = None, **settings: Any) -> Design:
    """Choose the rounds, their lengths and repetitions, the code and the powers for a deadline.

    Give at least `target`, `deadline_ms`, `bits`, a band, `fading`, and `nr` or `feedback_time`.
    By default, the link of the least energy per bit wins. A target out of reach raises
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
    >>> design_link(**link, fading="rayleigh", nr=True, target=1e-3, deadline_ms=1, seed=1).rounds
    2
    """
    _SIGNATURE.bind(**settings)  # which refuses any other name
    brief = Brief.of(declaring.checked(SETTINGS | OPTIONS, laws.with_set_as_file(settings)))
    question = Designing.of(brief)
    warn_of(question.cautions)
    with reporting(progress) as report:
        best = Runner(question, checked_seed(brief.options.seed)).finish(report)
    warn_of(warnings_of(best))
    from sionna_harq.layers.building import controller_of

    harq = controller_of(link := resolved(best.config), best.target)
    configs = _pusch_configs(link, best.starts if brief.options.nr else ())
    return replace(best, allocator=harq.allocator, controller=harq, pusch_configs=configs)


design_link.__signature__ = _SIGNATURE  # type: ignore[attr-defined]


def _pusch_configs(link: Resolved, starts: tuple[float, ...]) -> tuple[Any, ...]:
    """Each round's `PUSCHConfig`, at its place in its slot if it has `starts`."""
    from sionna_harq.phy.ofdm import pusch_configs

    spec, configs = link.spec, []
    if not link.pusch or (first := spec.rounds[0]).bits_per_symbol == 1:  # no MCS has BPSK
        return ()
    rate = spec.frame.blocks * spec.frame.block_bits / first.coded_bits
    own = (
        mcs.nearest(first.bits_per_symbol, rate) if link.mcs is None else (link.mcs_table, link.mcs)
    )
    for sent, numbers in zip(spec.rounds, spec.of_rounds, strict=True):
        assert sent.slot
        configs.append(config := pusch_configs.of_slot(sent.slot, grids.placing(link)))
        config.symbol_allocation = [
            int(starts[numbers[0]] % SLOT) if starts else 0,
            sent.slot.symbols,
        ]
        config.tb.mcs_table, config.tb.mcs_index = own
    return tuple(configs)
