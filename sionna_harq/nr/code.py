"""The 5G LDPC code, cut down to what a plan sends.

The *word* holds the k information bits, the 4Z core parity bits, and the further parity bits in
the order of the rounds that first send them. Filler bits are known, and a check whose own parity
bit is never received says nothing, so both are left out. Check i defines bit k + i, and the code
after any round is a top-left corner of one parity-check matrix. A packet of several code blocks has
one such word for each, all alike, and laid end to end.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from sionna_harq.nr.base_graph import INFO_COLUMNS, parity_checks
from sionna_harq.nr.plan import Indices, Plan


@dataclass(frozen=True)
class Graph:
    """The checks that the bits received so far can reach. Equal graphs share a decoder."""

    k: int
    base_graph: str
    z: int
    key: bytes = field(repr=False)
    pcm: sparse.csr_matrix = field(compare=False)

    @property
    def columns(self) -> Indices:
        """Each bit's place in a mother codeword less its filler bits."""
        return np.frombuffer(self.key, np.int64)

    @property
    def places(self) -> Indices:
        """The same in a mother codeword that has them."""
        fillers = INFO_COLUMNS[self.base_graph] * self.z - self.k
        return np.where(self.columns < self.k, self.columns, self.columns + fillers)

    @property
    def width(self) -> int:
        return int(self.pcm.shape[1])


class Code:
    """A plan's index tables: for encoding, for filling the soft buffer, and for decoding.

    `positions[m]` has the place in the words of each bit that round m sends. A `whole` code keeps
    every bit of the mother code, in its own order, so that any round can be added to it later.
    """

    def __init__(self, plan: Plan, whole: bool = False) -> None:
        self.plan, k, z, self.blocks = plan, plan.block_bits, plan.z, plan.blocks
        mother = parity_checks(plan.graph, z, k)
        # Code blocks with the same shares of every round send the same bits.
        shares = list(zip(*map(plan.shares_of, plan.sizes), strict=True))
        sent = {own: plan.positions(shares.index(own)) for own in set(shares)}
        first_round = _first_rounds(sent.values(), plan.rounds, mother.shape[1])
        first_round[: None if whole else k + 4 * z] = 0
        widths = [np.count_nonzero(first_round <= m) for m in range(plan.rounds)]
        columns = np.argsort(first_round, kind="stable")
        self.width, place = int(widths[-1]), np.argsort(columns)
        self._of_blocks = [[place[row] for row in rows] for rows in sent.values()]
        self.positions: list[Indices] = [
            np.concatenate([i * self.width + place[sent[own][m]] for i, own in enumerate(shares)])
            for m in range(plan.rounds)
        ]
        columns, lifted = columns[: self.width].astype(np.int64), (k, plan.graph, z)
        self.pcm = mother[columns[k:] - k][:, columns]
        corners = {
            width: Graph(*lifted, columns[:width].tobytes(), self.pcm[: width - k, :width])
            for width in set(widths)
        }
        self.graphs = [corners[width] for width in widths]

    @cached_property
    def steps(self) -> list[Indices]:
        return _encoding_steps(self.pcm, self.plan.block_bits, self.plan.z)

    @cached_property
    def sources(self) -> Indices:
        return _sources(self.positions, self.blocks * self.width)

    def decodes(self, rounds: Iterable[int], with_core: bool = False) -> bool:
        """Whether erasure peeling on these rounds, from 0, gives the message, or the core too."""
        unknown = np.ones((self.width, len(self._of_blocks)))
        for m in rounds:
            for block, positions in enumerate(self._of_blocks):
                unknown[positions[m], block] = 0
        while (solved := unknown * (self.pcm.T @ (self.pcm @ unknown == 1)) > 0).any():
            unknown[solved] = 0
        return not unknown[: self.plan.block_bits + 4 * self.plan.z * with_core].any()

    @cached_property
    def _stuck(self) -> list[int]:
        return [m + 1 for m in range(self.plan.rounds) if not self.decodes([m])]

    def rounds_that_need_others(self) -> list[int]:
        """The rounds, from 1, that cannot be decoded alone at any SNR."""
        return list(self._stuck)

    def note(self, is_repeated: bool = False) -> str | None:
        """With repetitions, this code's rounds are a link's transmissions."""
        if not (self.plan.num_rounds and (stuck := self.rounds_that_need_others())):
            return None
        one = "transmission" if is_repeated else "round"
        return (
            f"{one}{'s' * (len(stuck) > 1)} {', '.join(map(str, stuck))} of this plan cannot be "
            f"decoded alone at any SNR, so the plan loses diversity: one deep fade in another "
            f"{one} can lose the packet"
        )

    @cached_property
    def undecodable(self) -> tuple[tuple[int, ...], ...]:
        """The largest sets of rounds, from 0, that cannot be decoded together at any SNR."""
        return self._largest_short_of(with_core=False)

    @cached_property
    def unsafe(self) -> tuple[tuple[int, ...], ...]:
        """The largest sets of rounds that may fail together at any SNR.

        Some hold the whole message, but leave the core's parity bits open. Where another round
        hints at those, belief propagation may settle on wrong ones, and overturn the message.
        """
        return self._largest_short_of(with_core=self.decodes(range(self.plan.rounds), True))

    def _largest_short_of(self, with_core: bool) -> tuple[tuple[int, ...], ...]:
        kinds = self.plan.kinds
        found: list[tuple[int, ...]] = []
        for size in range(len(set(kinds)), 0, -1):
            for chosen in itertools.combinations(sorted(set(kinds)), size):
                rounds = tuple(m for m, kind in enumerate(kinds) if kind in chosen)
                is_new = not any({*rounds} <= {*other} for other in found)
                if is_new and not self.decodes(rounds, with_core):
                    found.append(rounds)
        return tuple(found)


code_for = lru_cache(maxsize=16)(Code)


def _first_rounds(blocks: Iterable[list[Indices]], rounds: int, size: int) -> Indices:
    """For each bit of the mother codeword, the first round that sends it, or else `rounds`."""
    first = np.full(size, rounds)
    for positions in blocks:
        for m, own in enumerate(positions):
            first[own] = np.minimum(first[own], m)
    return first


def _encoding_steps(pcm: sparse.csr_matrix, k: int, z: int) -> list[Indices]:
    """For each block of parity bits in turn, the earlier bits whose sum it is.

    In the sum of the four core blocks of checks, every parity block cancels but the first. The
    first three blocks of checks then give the other three, and each later check its own bit.
    """
    core = [pcm[i * z : (i + 1) * z] for i in range(4)]
    total = core[0] + core[1] + core[2] + core[3]
    total.data %= 2
    total.eliminate_zeros()
    steps, known = [], k
    for block in [total, *core[:3], pcm[4 * z :]]:
        if size := block.shape[0]:
            by_own_bit = block[:, known : known + size].T @ block[:, :known]
            steps.append(_padded(by_own_bit.tocsr()))
            known += size
    return steps


def _sources(positions: list[Indices], width: int) -> Indices:
    """`[rounds, repeats, width]`: the sent bits that land on each bit of the words."""
    repeats = max(np.bincount(row).max() for row in positions)
    landings = (
        sparse.csr_matrix((np.ones(len(row)), (row, np.arange(len(row)))), (width, len(row)))
        for row in positions
    )
    return np.stack([_padded(matrix, repeats) for matrix in landings])


def _padded(matrix: sparse.csr_matrix, depth: int = 1) -> Indices:
    """`[depth or more, rows]`: each row's columns, padded with the index past the last column."""
    counts = np.diff(matrix.indptr)
    table = np.full((matrix.shape[0], max(depth, counts.max())), matrix.shape[1])
    table[np.arange(table.shape[1]) < counts[:, None]] = matrix.indices
    return np.ascontiguousarray(table.T)
