"""Laws of fading: small frozen values that say what is drawn for each round."""

from sionna_harq.fading.awgn import AWGN
from sionna_harq.fading.law import Law
from sionna_harq.fading.nakagami import Nakagami
from sionna_harq.fading.rayleigh import Rayleigh
from sionna_harq.fading.recorded.law import Recorded
from sionna_harq.fading.rician import Rician
from sionna_harq.fading.tdl import TDL

__all__ = ["AWGN", "TDL", "Law", "Nakagami", "Rayleigh", "Recorded", "Rician"]
