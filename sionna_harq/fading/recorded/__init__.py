"""Channels that were traced, simulated or measured elsewhere."""
