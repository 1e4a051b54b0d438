"""Which bits each round sends: the code's size, and rate matching after TS 38.212 5.4.2."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_harq import checks, repeating
from sionna_harq.nr import pusch
from sionna_harq.nr.base_graph import INFO_COLUMNS, MOST_BITS, choose, lifting_size
from sionna_harq.nr.frame import Frame

Indices = NDArray[np.int64]

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
MAX_SYMBOL_BITS = 16
MIN_BITS, MAX_BITS, MAX_CODED_BITS = 12, 8448, 100_000
MAX_KINDS = 8  # of rounds that differ in their length, modulation or version
VERSIONS = (0, 2, 3, 1)  # the standard's usual order (TS 38.214 6.1.2.1)
STANDARD, SELF_DECODABLE = "standard", "self-decodable"  # the two plans for IR
# In units of the lifting size: the buffer, and the four versions' starts.
BUFFER_COLUMNS = {"bg1": 66, "bg2": 50}
VERSION_STARTS = {"bg1": (0, 17, 33, 56), "bg2": (0, 13, 25, 43)}


class Size(NamedTuple):
    """Of one round."""

    n: int  # coded bits
    bits_per_symbol: int

    @property
    def channel_uses(self) -> int:
        return self.n // self.bits_per_symbol


def sizes_of(n: Any, num_bits_per_symbol: Any) -> tuple[Size, ...]:
    """From the two arguments, each one value or one a round. One size stands for all rounds."""
    columns = checks.by_round({"n": n, "num_bits_per_symbol": num_bits_per_symbol})
    return tuple(Size(own["n"], own["num_bits_per_symbol"]) for own in columns)


def named_versions(rv: Any, usual: str | None = None) -> dict[str, Any]:
    """A plan's `rv` and `wanted`, from a user's versions, the name of a plan, or None."""
    if isinstance(rv, str):
        return {"rv": None, "wanted": checks.choice("rv", rv, [SELF_DECODABLE])}
    if rv is None:
        return {"rv": None, "wanted": usual}
    return {"rv": tuple(checks.per_round("rv", rv, checks.MAX_TRANSMISSIONS)), "wanted": None}


def repeated(versions: Sequence[int], rounds: int) -> tuple[int, ...]:
    """A list of versions that runs out starts again."""
    return tuple(versions[m % len(versions)] for m in range(rounds))


def modulation_name(bits_per_symbol: int) -> str:
    names = {count: name for name, count in MODULATIONS.items()}
    return names.get(bits_per_symbol, f"{2**bits_per_symbol}qam")


@dataclass(frozen=True)
class Plan:
    """A 5G code block of `k` bits, and the coded bits that each round sends of it.

    Round 1 sends `n` bits, and so does every later one unless `retransmissions` has their sizes.
    A code knows no feedback, so with repetitions each transmission is a round of its plan.

    `rv` lists 3GPP redundancy versions. `num_rounds` without `rv` is the self-decodable plan.
    With neither, the plan is open: version 0 alone, until `for_link` completes it. For IR it then
    becomes the `wanted` one, which is STANDARD, SELF_DECODABLE, or None for the link's own. Without
    a `base_graph` it takes the standard's, which follows the payload and so waits for the CRC.
    `buffer_bits` shortens the circular buffer (N_cb), whose length counts the filler bits.
    Without `interleaved`, the bits are sent in the buffer's order. `scrambling` is a sequence in
    hex, which is added to each round.
    """

    k: int
    n: int
    num_bits_per_symbol: int = 2
    rv: tuple[int, ...] | None = None
    num_rounds: int | None = None
    base_graph: str | None = None
    buffer_bits: int | None = None
    interleaved: bool = True
    scrambling: str | None = None
    _: KW_ONLY
    retransmissions: Sequence[Size] = ()
    wanted: str | None = None
    crc_bits: InitVar[int] = 0  # where the CRC is known from the start

    _MOST_CODED_BITS = MAX_CODED_BITS
    open_graph = False  # nobody named the graph. It is no field, so a copy's graph is fixed.

    def __post_init__(self, crc_bits: int) -> None:
        first = self._checked(Size(self.n, self.num_bits_per_symbol))
        self._keep("n", first.n)
        self._keep("num_bits_per_symbol", first.bits_per_symbol)
        self._check_block(crc_bits)
        self._check_rounds(first)
        if self.rv is None and (self.num_rounds or 1) > 1:
            self._check_self_decodable()
        if self.buffer_bits is not None:
            self._keep("buffer_bits", checks.integer("buffer_bits", self.buffer_bits, 1))
            self._check_buffer(self.buffer_bits)

    def _checked(self, size: Size) -> Size:
        q = checks.integer("num_bits_per_symbol", size.bits_per_symbol, 1, MAX_SYMBOL_BITS)
        n = checks.integer("n (coded bits a round)", size.n, 1, self._MOST_CODED_BITS)
        if n % q:
            raise checks.refuse("n", f"a multiple of num_bits_per_symbol ({q})", n)
        return Size(n, q)

    def _check_rounds(self, first: Size) -> None:
        """`num_rounds`, `rv` and `retransmissions` must agree on the number of rounds."""
        rounds, later = self.num_rounds, [self._checked(Size(*own)) for own in self.retransmissions]
        if rounds is not None:
            rounds = checks.integer("num_rounds", rounds, 1, checks.MAX_TRANSMISSIONS)
        if self.rv is not None:
            rv = checks.per_round("rv", self.rv, checks.MAX_TRANSMISSIONS)
            rv = [checks.integer("each of rv", version, 0, 3) for version in rv]
            rounds = rounds or max(len(rv), 1 + len(later))
            if rounds < len(rv):
                raise checks.refuse("rv", f"at most one version for each of {rounds} rounds", rv)
            self._keep("rv", repeated(rv, rounds))
        elif rounds and self.wanted == STANDARD:
            self._keep("rv", repeated(VERSIONS, rounds))
        if rounds:
            self._keep("wanted", None)
        if later and rounds not in (None, 1 + len(later)):
            lengths = [size.n for size in (first, *later)]
            raise checks.refuse("n", f"one value, or one for each of {rounds} rounds", lengths)
        self._keep("num_rounds", rounds)
        self._keep("retransmissions", tuple(later) if set(later) - {first} else ())
        if (kinds := len(set(self.kinds))) > MAX_KINDS:
            expected = f"of at most {MAX_KINDS} kinds, by their length, modulation and version"
            raise checks.refuse("a packet's rounds", expected, kinds)

    def _check_self_decodable(self) -> None:
        if (least := min(min(self.shares_of(size)) for size in self.sizes)) <= self.block_bits:
            raise ValueError(
                "without 3GPP's redundancy versions (give `rv`, such as 0 2 3 1), the "
                "self-decodable plan needs n > k, more coded bits a round than information bits, "
                f"got n={least} and k={self.block_bits}"
            )

    def _keep(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_block(self, crc_bits: int) -> None:
        self._keep("k", checks.integer("k (information bits)", self.k, MIN_BITS, MAX_BITS))
        self._settle_graph(self.k - crc_bits)
        if self.k > MOST_BITS[graph := self.graph]:
            raise ValueError(
                f"k={self.k} with n={self.n} uses base graph 2, where the standard splits more "
                f"than {MOST_BITS[graph]} bits into several code blocks; use a transport block"
            )

    def _check_buffer(self, size: int) -> None:
        punctured = 2 * self.z
        if size < self.block_bits - punctured:
            expected = (
                f"at least {self.block_bits - punctured}, for the unpunctured information bits"
            )
            raise checks.refuse("buffer_bits", expected, size)
        parity_start = INFO_COLUMNS[self.graph] * self.z - punctured
        if not self.versions and self.rounds > 1 and size <= parity_start:
            expected = f"above {parity_start}, for the parity of the self-decodable plan"
            raise checks.refuse("buffer_bits", expected, size)

    @property
    def graph(self) -> str:
        return str(self.base_graph)

    def _settle_graph(self, payload_bits: int) -> None:
        if self.base_graph is None:
            self._keep("open_graph", True)
        usual = self.standard_graph(payload_bits) if self.open_graph else self.base_graph
        self._keep("base_graph", checks.choice("base_graph", usual, INFO_COLUMNS))

    def standard_graph(self, payload_bits: int) -> str:
        """That of TS 38.212 7.2.2. Where a CRC takes the block past its size, the other one."""
        graph = choose(payload_bits, payload_bits / self.n)
        return graph if self.k <= MOST_BITS[graph] else choose(self.k, self.k / self.n)

    def graph_note(self, frame: Frame) -> str | None:
        usual = self.standard_graph(frame.payload_bits + frame.padding)
        if self.graph == usual:
            return None
        return (
            f"this code keeps base graph {self.graph[-1]}, where TS 38.212 takes graph "
            f"{usual[-1]} for a payload of {frame.payload_bits:,} bits"
        )

    def frame(self, crc: str | None) -> Frame:
        """How a payload fills the code blocks, when the last of the `k` bits hold `crc`."""
        return Frame.of_block(self.k, crc)

    def unrolled(self, repetitions: Sequence[int]) -> "Plan":
        """With a size for each transmission, if it has one for each round."""
        if not self.retransmissions or self.rounds != len(repetitions):
            return self
        graph = None if self.open_graph else self.base_graph
        sizes = repeating.unrolled(self.sizes, repetitions)
        count = self.num_rounds and len(sizes)
        return replace(self, retransmissions=sizes[1:], base_graph=graph, num_rounds=count)

    def for_link(
        self, scheme: str, repeats: bool, rounds: int, crc: str | None = None, is_nr: bool = False
    ) -> "Plan":
        """This plan, completed for a CRC and a scheme, which may repeat round 1, and checked.

        A link that `is_nr` takes the standard's versions, unless others are wanted.
        """
        if self.open_graph:
            frame = self.frame(crc)
            graph = self.standard_graph(frame.payload_bits + frame.padding)
            return replace(self, base_graph=graph).for_link(scheme, repeats, rounds, None, is_nr)
        if self.retransmissions and self.rounds != rounds:
            raise ValueError(f"n has {self.rounds} rounds, but the schedule has {rounds}")
        if self.num_rounds is None and repeats and self.wanted != SELF_DECODABLE:
            return replace(self, rv=(0,), num_rounds=rounds)
        if self.num_rounds is None or (self.rv and self.rounds < rounds):
            wanted = self.wanted or (STANDARD if is_nr else None)
            return replace(self, num_rounds=rounds, wanted=wanted).for_link(scheme, repeats, rounds)
        shown = f"rv={list(self.rv)}" if self.rv else f"the plan of num_rounds={self.rounds}"
        if self.rounds != rounds:
            raise ValueError(f"{shown} has {self.rounds} rounds, but the schedule has {rounds}")
        if repeats and len(set(self.rv or range(rounds))) > 1:
            raise ValueError(
                f"{shown} changes the bits between rounds, but {scheme} repeats them; "
                "give `scheme` as ir, or leave the plan out"
            )
        return self

    @property
    def rounds(self) -> int:
        return self.num_rounds or 1 + len(self.retransmissions)

    @property
    def sizes(self) -> tuple[Size, ...]:
        """Each round's."""
        first = Size(self.n, self.num_bits_per_symbol)
        return (first, *self.retransmissions) if self.retransmissions else (first,) * self.rounds

    @property
    def versions(self) -> tuple[int, ...] | None:
        """Each round's redundancy version, or None for the self-decodable plan."""
        return self.rv if self.num_rounds else (0,) * self.rounds

    @property
    def kinds(self) -> tuple[int, ...]:
        """A number for each round. Rounds that share one can stand in for each other."""
        versions = self.versions or (0, *[1] * (self.rounds - 1))
        each = list(zip(versions, self.sizes, strict=True))
        return tuple(map(sorted(set(each)).index, each))

    @property
    def block_bits(self) -> int:
        """The bits of one code block, without its filler bits."""
        return self.k

    @property
    def blocks(self) -> int:
        return 1

    def shares_of(self, size: Size) -> tuple[int, ...]:
        """The coded bits that a round of this size sends of each code block."""
        return (size.n,)

    def scrambled(self, n: int) -> np.ndarray | None:
        """`[users, n]`: the bits that are added to those of a round."""
        if not self.scrambling:
            return None
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(self.scrambling), np.uint8))
        if self.senders == 1 and len(bits) >= max(n, self.n + 8):  # it was given at full length
            return bits[None, :n]
        of_round_1 = bits[: self.senders * self.n].reshape(-1, self.n)
        return np.array([pusch.continued(own, n) for own in of_round_1])

    @property
    def senders(self) -> int:
        """Consecutive packets that belong to different users."""
        return 1

    @property
    def channel_uses(self) -> int:
        return self.n // self.num_bits_per_symbol

    @property
    def rate_nats(self) -> float:
        return self.blocks * self.block_bits * math.log(2) / self.channel_uses

    @property
    def z(self) -> int:
        return lifting_size(self.graph, self.block_bits)

    def positions(self, block: int = 0) -> list[Indices]:
        """For each round: each sent bit's place in a mother codeword less its filler bits."""
        shares = [self.shares_of(size)[block] for size in self.sizes]
        if self.versions:
            pairs = zip(self.versions, shares, strict=True)
            rows = [np.resize(self._buffer(version), share) for version, share in pairs]
        else:
            rows = self._self_decodable(shares)
        depths = (size.bits_per_symbol if self.interleaved else 1 for size in self.sizes)
        return [row.reshape(depth, -1).T.ravel() for row, depth in zip(rows, depths, strict=True)]

    def _self_decodable(self, shares: list[int]) -> list[Indices]:
        """Version 0; then in each round all information bits, and the next parity bits."""
        k, buffer = self.block_bits, self._buffer(0)
        rows = [np.resize(buffer, shares[0])]
        parity, sent = buffer[buffer >= k], np.count_nonzero(rows[0] >= k)
        for share in shares[1:]:
            rows.append(np.r_[np.arange(k), parity[(sent + np.arange(share - k)) % len(parity)]])
            sent += share - k
        return rows

    @property
    def full_buffer(self) -> int:
        return BUFFER_COLUMNS[self.graph] * self.z

    def _buffer(self, version: int) -> Indices:
        """One turn of the circular buffer from a version's start, skipping filler bits."""
        k, z, graph, full = self.block_bits, self.z, self.graph, self.full_buffer
        size = min(full, self.buffer_bits or full)
        start = VERSION_STARTS[graph][version] * size // full * z
        column = 2 * z + np.roll(np.arange(size), -start)
        fillers = INFO_COLUMNS[graph] * z - k
        column = column[(column < k) | (column >= k + fillers)]
        return np.where(column < k, column, column - fillers)
