"""HARQ over OFDM."""

from sionna_harq.phy.ofdm.adapter import OFDMAdapter

__all__ = ["OFDMAdapter"]
