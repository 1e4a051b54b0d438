"""Who sends in a slot, and the *paths* from each stream to each receive antenna."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sionna_harq import checks
from sionna_harq.fading.correlation import directions, matrix_of
from sionna_harq.fading.law import Law


@dataclass(frozen=True)
class Senders:
    """Each of the `users` sends so many `layers`, and each such layer is a *stream*."""

    users: int = 1
    layers: int = 1
    precoders: tuple[complex, ...] = ()  # the flat `weights`; none if each layer has an antenna

    @classmethod
    def of(cls, weights: np.ndarray) -> "Senders":
        users, ports, layers = weights.shape
        if ports == layers and (weights == np.eye(layers)).all():
            return cls(users, layers)
        return cls(users, layers, tuple(weights.astype(complex).ravel().tolist()))

    @property
    def streams(self) -> int:
        return self.users * self.layers

    @property
    def weights(self) -> np.ndarray:
        """`[users, ports, layers]`: with which each layer meets each antenna of its user."""
        if not self.precoders:
            return np.tile(np.eye(self.layers), (self.users, 1, 1))
        return np.reshape(self.precoders, (self.users, -1, self.layers))

    @property
    def ports(self) -> int:
        return self.weights.shape[1]

    @property
    def powers(self) -> np.ndarray:
        """Of each stream, at a round's unit power."""
        return (np.abs(self.weights) ** 2).sum(axis=1).ravel().round(12)

    def with_total_power(self) -> "Senders":
        """With each user's layers scaled to have unit power together."""
        return self.of(self.weights / np.linalg.norm(self.weights, axis=(1, 2), keepdims=True))


ALONE = Senders()


class Paths:
    """A slot's paths `[streams, antennas]`, from independent fades g `[sources, antennas]`.

    They are `transmit @ g @ receive.T`, plus `direct` times the law's direct path. `receive` is
    `directions * amplitudes`. Streams are apart in their direct paths, as in `clean_paths`.
    """

    def __init__(self, law: Law, senders: Senders) -> None:
        antennas = law.rx_antennas
        at_receiver = matrix_of("rx_correlation", law.rx_correlation, antennas)
        self.directions, self.amplitudes = directions(at_receiver)
        self.receive = self.directions * self.amplitudes
        self.transmit = block_diag(*(_transmit(law, own) for own in senders.weights))
        self.direct = np.sqrt(senders.powers)[:, None] * clean_paths(antennas, senders.streams).T
        self.count, self.sources = self.direct.size, self.transmit.shape[1] * antennas
        self.mixes_streams = not np.array_equal(self.transmit, np.eye(senders.streams))
        # Whether they are just one stream of the law, as without a precoder.
        self.are_the_laws = senders.powers.tolist() == [1] and not self.mixes_streams

    @property
    def sources_are_alike(self) -> bool:
        strengths = np.outer(np.linalg.norm(self.transmit, axis=0), self.amplitudes)
        return bool(np.allclose(strengths, strengths[0, 0]))


paths_of = lru_cache(maxsize=64)(Paths)


def check_sender(law: Law, senders: Senders) -> None:
    paths_of(law, senders)  # which refuses a matrix of the wrong size
    if senders.ports == 1 and isinstance(law.tx_correlation, float) and law.tx_correlation:
        expected = "left out on one transmit antenna, or given with `layers` or a precoder"
        raise checks.refuse("tx_correlation", expected, law.tx_correlation)


def law_as_saved(stored: Mapping[str, Any], ports: int) -> Law:
    """A saved model may hold a correlation for one transmit antenna, which had no effect."""
    unused = {"tx_correlation": 0.0} if ports == 1 else {}
    return Law.from_json({**stored, **unused})


def _transmit(law: Law, weights: np.ndarray) -> np.ndarray:
    """`[layers, sources]` of one user. Normal fades need only one source for each layer."""
    at_sender = matrix_of("tx_correlation", law.tx_correlation, len(weights))
    if law.envelope():
        return weights.T
    vectors, amplitudes = directions((weights.conj().T @ at_sender @ weights).T)
    return vectors * amplitudes


def clean_paths(antennas: int, streams: int) -> np.ndarray:
    """The static channel `[antennas, streams]`: orthogonal columns of a DFT matrix.

    Each stream then arrives as if it were alone, provided that there are no more than antennas.
    """
    turns = np.outer(np.arange(antennas), np.arange(streams)) / max(antennas, streams)
    return np.exp(-2j * np.pi * turns)
