"""Recorded sets whose law is known."""

import numpy as np
from scipy.special import j0

from sionna_harq import fading


def rows_of(law, rows, seed=0, ports=1, steps=1, rate=None):
    """The arguments of `from_cir`, drawn from a TDL's definition. It must have no direct path."""
    rng, (delays, powers) = np.random.default_rng([seed, 77]), law.taps()
    seconds = np.arange(steps) / (rate or 1)
    covariance = j0(2 * np.pi * (law.doppler or 0) * np.subtract.outer(seconds, seconds))
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * values.clip(0) ** 0.5)[:, values > 1e-12]
    shape = rows, 1, law.rx_antennas, 1, ports, len(delays), 2 * root.shape[1]
    a = rng.standard_normal(shape, "f4").view("c8") @ root.T.astype("c8")
    found = {"a": a * (powers[:, None].astype("f4") / 2) ** 0.5}
    found["tau"] = np.tile(delays, (rows, 1, 1, 1))
    return found | ({"sampling_frequency": rate} if steps > 1 else {})


def set_of(law, rows, seed=0, ports=1, steps=1, rate=None, **more):
    return fading.Recorded.from_cir(**rows_of(law, rows, seed, ports, steps, rate), **more)


def paths(gains, delays=None, **more):
    """A set on one antenna, from `[rows, paths]`."""
    gains = np.atleast_2d(gains)
    shape = len(gains), 1, 1, gains.shape[1]
    tau = np.broadcast_to(0.0 if delays is None else delays, gains.shape).reshape(shape)
    if np.ndim(more.get("doppler")):
        more["doppler"] = np.broadcast_to(more["doppler"], gains.shape).reshape(shape)
    return fading.Recorded.from_cir(gains[:, None, None, None, None, :, None], tau, **more)
