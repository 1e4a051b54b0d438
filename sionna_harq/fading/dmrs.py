"""The pattern of a PUSCH's pilots in one resource block (TS 38.211 6.4.1.1.3)."""

from typing import NamedTuple

import numpy as np

_FIRST_GROUP = {1: (0, 2, 4, 6, 8, 10), 2: (0, 1, 6, 7)}  # its subcarriers, for each type


class Dmrs(NamedTuple):
    """Of a configuration type, with so many CDM `groups` without data, for ports 0, 1, ...

    A *CDM group* is a set of subcarriers that two ports share under a cover code.
    """

    kind: int = 1
    groups: int = 2
    layers: int = 1
    length: int = 1  # the symbols that a cover code spans

    @property
    def most_groups(self) -> int:
        return 12 // len(_FIRST_GROUP[self.kind])

    @property
    def is_pilot(self) -> np.ndarray:
        """For each of 12 subcarriers."""
        return np.isin(np.arange(12), [self._places(group) for group in range(self.groups)])

    @property
    def values(self) -> np.ndarray:
        """`[layers, 12]`, without the sequence that all share. They take the others' power."""
        values = np.zeros((self.layers, 12))
        for port, own in enumerate(values):
            places = self._places(port // 2)
            own[places] = np.resize([1, (-1) ** port], len(places)) * round(self.groups**0.5, 6)
        return values

    def _places(self, group: int) -> np.ndarray:
        return np.add(_FIRST_GROUP[self.kind], group * self.kind)
