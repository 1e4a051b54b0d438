"""Rare-event statistics on any `Link`: samplers, tallies, intervals and the run loop."""
