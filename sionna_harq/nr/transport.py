"""Transport blocks: their CRC, segmentation and shares of a round (TS 38.212 7.2 and 5.4.2)."""

from dataclasses import dataclass

from sionna_harq import checks
from sionna_harq.nr.base_graph import MOST_BITS, choose
from sionna_harq.nr.conformity import block_crc
from sionna_harq.nr.crc import crc_length
from sionna_harq.nr.frame import BLOCK_CRC, Frame
from sionna_harq.nr.plan import Plan, Size
from sionna_harq.nr.pusch import MAX_LAYERS

MAX_BITS, MAX_CODED_BITS = 1_277_992, 1_500_000  # the standard's largest, which has four layers


@dataclass(frozen=True)
class TransportPlan(Plan):
    """A plan whose `k` bits are a transport block, without its CRC.

    It may follow another encoder in the zeros after the payload, and in the `lengths` of round 1's
    code blocks. With several `users`, `scrambling` holds each one's sequence in turn. The standard
    picks the base graph by the `mcs_rate`, which differs a little from the true one.
    """

    padding: int = 0
    lengths: tuple[int, ...] | None = None
    users: int = 1
    mcs_rate: float | None = None
    layers: int = 1  # each code block ends on a symbol of the last one

    _MOST_CODED_BITS = MAX_CODED_BITS

    def _check_block(self, crc_bits: int) -> None:
        self._keep("k", checks.integer("bits", self.k, 1, MAX_BITS))
        self._keep("layers", checks.integer("layers", self.layers, 1, MAX_LAYERS))
        self._keep("padding", checks.integer("padding", self.padding, 0, MAX_BITS - self.k))
        self._settle_graph(self.k + self.padding)
        if self.lengths is not None:
            self._keep(
                "lengths", tuple(checks.integer("each of lengths", e, 1) for e in self.lengths)
            )
            lengths = self.lengths or ()
            if sum(lengths) != self.n or any(e % self.num_bits_per_symbol for e in lengths):
                raise checks.refuse(
                    "lengths", f"whole symbols that add up to {self.n}", self.lengths
                )
        frame = self.frame(None)
        if frame.block_bits > MOST_BITS[self.graph]:
            raise checks.refuse("base_graph", f"bg1 for {frame.block_bits} bits a block", "bg2")
        if frame.blocks * frame.block_bits > self.n:
            raise ValueError(
                f"the allocation is too small: {self.k:,} bits are "
                f"{frame.blocks * frame.block_bits:,} with their CRCs, got n={self.n:,} coded bits"
            )

    def standard_graph(self, payload_bits: int) -> str:
        return choose(payload_bits, self.mcs_rate or payload_bits / self.n)

    def frame(self, crc: str | None) -> Frame:
        size = self.k + self.padding
        if crc not in (None, block_crc(size)):
            raise checks.refuse("crc", "left out, as a transport block has its own", crc)
        crc = block_crc(size)
        size += crc_length(crc)
        most, own = MOST_BITS[self.graph], crc_length(BLOCK_CRC)
        blocks = len(self.lengths or ()) or (1 if size <= most else -(-size // (most - own)))
        return Frame(self.k, crc, blocks, -(-size // blocks) + own * (blocks > 1), self.padding)

    @property
    def block_bits(self) -> int:
        return self.frame(None).block_bits

    @property
    def blocks(self) -> int:
        return self.frame(None).blocks

    @property
    def senders(self) -> int:
        return self.users

    def shares_of(self, size: Size) -> tuple[int, ...]:
        if self.lengths and size == (self.n, self.num_bits_per_symbol):
            return self.lengths
        unit, blocks = self.layers * size.bits_per_symbol, self.blocks
        if size.n % unit or size.n < unit * blocks:
            expected = f"whole symbols on {self.layers} layers, for each of {blocks} code blocks"
            raise checks.refuse("a round's coded bits", expected, size.n)
        units, longer = divmod(size.n // unit, blocks)
        return (unit * units,) * (blocks - longer) + (unit * units + unit,) * longer
