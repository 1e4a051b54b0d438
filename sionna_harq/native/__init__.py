"""Numba kernels, which need no tensor backend."""
