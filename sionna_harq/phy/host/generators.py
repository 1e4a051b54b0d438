"""Sionna's NumPy and Python generators, which both of its versions have."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from sionna.phy import config


@contextmanager
def seeded_on_host(seed: np.random.SeedSequence) -> Iterator[None]:
    numpy, python = config.np_rng.bit_generator, config.py_rng
    before = numpy.state, python.getstate()
    child = np.random.SeedSequence(seed.generate_state(4), spawn_key=(1,))
    numpy.state = type(numpy)(child).state
    python.seed(child.generate_state(8).tobytes())
    try:
        yield
    finally:
        numpy.state = before[0]
        python.setstate(before[1])
