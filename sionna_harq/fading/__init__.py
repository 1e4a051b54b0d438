"""Laws of fading: small frozen values that say what is drawn for each round."""

from sionna_harq.fading.law import Law
from sionna_harq.fading.rayleigh import Rayleigh

__all__ = ["Law", "Rayleigh"]
