"""Importance sampling on each round's SNR, for flat fading that is independent between rounds."""
