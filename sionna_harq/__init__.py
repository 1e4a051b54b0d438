"""Minimum-power HARQ schedules for Sionna, measured on real 5G LDPC codes.

Names are imported on first use, so that importing the package loads no tensor backend.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sionna_harq import fading
from sionna_harq import installed as _installed

__version__ = _installed.VERSION

_installed.prefer_backend()

if TYPE_CHECKING:
    from sionna_harq.design.design_link import design_link
    from sionna_harq.layers import (
        ChaseCombiner,
        HARQController,
        HARQEncoder,
        IRCombiner,
        OutageModel,
        PowerAllocator,
        PUSCHAdapter,
        TransportEncoder,
    )
    from sionna_harq.link.config import LinkConfig
    from sionna_harq.link.round import Round
    from sionna_harq.measure.bler import measure_bler
    from sionna_harq.measure.calibration import calibrate
    from sionna_harq.measure.curves import measure_curve
    from sionna_harq.phy.ofdm import OFDMAdapter
    from sionna_harq.report.studies import plot_study
    from sionna_harq.study.run import run_study
    from sionna_harq.system.harq import SystemHARQ
    from sionna_harq.system.tables import write_bler_tables

_HOMES = {
    "LinkConfig": "link.config",
    "OFDMAdapter": "phy.ofdm",
    "Round": "link.round",
    "SystemHARQ": "system.harq",
    "calibrate": "measure.calibration",
    "design_link": "design.design_link",
    "measure_bler": "measure.bler",
    "measure_curve": "measure.curves",
    "plot_study": "report.studies",
    "run_study": "study.run",
    "write_bler_tables": "system.tables",
}  # the other names are layers

__all__ = [
    "ChaseCombiner",
    "HARQController",
    "HARQEncoder",
    "IRCombiner",
    "LinkConfig",
    "OFDMAdapter",
    "OutageModel",
    "PUSCHAdapter",
    "PowerAllocator",
    "Round",
    "SystemHARQ",
    "TransportEncoder",
    "calibrate",
    "design_link",
    "fading",
    "measure_bler",
    "measure_curve",
    "plot_study",
    "run_study",
    "write_bler_tables",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'layers')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
