"""One transmission of a packet."""

from dataclasses import KW_ONLY, dataclass

from sionna_harq import checks
from sionna_harq.fading.slot import Slot
from sionna_harq.nr.plan import MAX_SYMBOL_BITS, Size, modulation_name
from sionna_harq.nr.transport import MAX_CODED_BITS

_BITS = {modulation_name(bits): bits for bits in range(1, MAX_SYMBOL_BITS + 1)}


@dataclass(frozen=True)
class Round:
    """One transmission of a packet. As a slot loop's `grant`, it is what the scheduler allows.

    Parameters
    ----------
    channel_uses : int
        The complex symbols that carry data, over all layers.
    modulation : str, default "qpsk"
        "bpsk", "qpsk", "16qam", "64qam", "256qam" or "1024qam".
    rv : int, default 0
        3GPP's redundancy version, from 0 to 3.
    slot, interval, energies : optional
        Leave these out. The package fills them in when it describes a link.

    Examples
    --------
    >>> Round(channel_uses=288, modulation="16-QAM", rv=2).coded_bits
    1152
    """

    channel_uses: int
    modulation: str = "qpsk"
    rv: int | None = 0
    _: KW_ONLY
    slot: Slot | None = None  # of an OFDM channel
    interval: float | None = None  # seconds to the next one's start; None if it fades anew
    energies: tuple[float, ...] = ()  # at unit power, for each of the packets that share it

    def __post_init__(self) -> None:
        modulation = checks.choice("modulation", self.modulation, _BITS)
        most = MAX_CODED_BITS // _BITS[modulation]
        checked = {
            "channel_uses": checks.integer("channel_uses", self.channel_uses, 1, most),
            "modulation": modulation,
            "rv": None if self.rv is None else checks.integer("rv", self.rv, 0, 3),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def bits_per_symbol(self) -> int:
        """The coded bits that one symbol carries."""
        return _BITS[self.modulation]

    @property
    def coded_bits(self) -> int:
        """The coded bits of the whole round."""
        return self.channel_uses * self.bits_per_symbol

    @property
    def size(self) -> Size:
        return Size(self.coded_bits, self.bits_per_symbol)
