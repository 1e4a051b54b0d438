"""Independent random streams from one seed."""

import secrets

import numpy as np

from sionna_harq import checks

WARM_UP, CHUNK, SEARCH, CHECK, POINT, LOOK, PROCESS, RECORDING = range(8)  # the streams of a seed


def checked_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one to report."""
    return secrets.randbits(32) if seed is None else checks.integer("seed", seed, 0, 2**64 - 1)


def stream(seed: int, *path: int) -> np.random.SeedSequence:
    """An independent stream of `seed`."""
    return np.random.SeedSequence(seed, spawn_key=path)


def derived_seed(seed: int, *path: int) -> int:
    """The seed of a whole run within a larger one."""
    return int(stream(seed, *path).generate_state(1, np.uint64)[0])
