"""The Keras layers. Importing any of them registers all, so that saved models load."""

from sionna_harq.layers import building as _building  # noqa: F401
from sionna_harq.layers.allocator import PowerAllocator
from sionna_harq.layers.combiners import ChaseCombiner, IRCombiner
from sionna_harq.layers.controller import HARQController, HARQOutput
from sionna_harq.layers.encoder import HARQEncoder, TransportEncoder
from sionna_harq.layers.outage import OutageModel
from sionna_harq.layers.protocol import HARQState
from sionna_harq.layers.pusch import PUSCHAdapter

__all__ = [
    "ChaseCombiner",
    "HARQController",
    "HARQEncoder",
    "HARQOutput",
    "HARQState",
    "IRCombiner",
    "OutageModel",
    "PUSCHAdapter",
    "PowerAllocator",
    "TransportEncoder",
]
