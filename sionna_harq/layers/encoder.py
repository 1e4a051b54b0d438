"""The layers that make every round's coded bits."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from scipy import sparse

from sionna_harq import checks
from sionna_harq.layers.base import Layer, check_bits, check_round, register
from sionna_harq.nr import mcs as tables
from sionna_harq.nr.plan import STANDARD, Plan, named_versions, sizes_of
from sionna_harq.nr.transport import TransportPlan
from sionna_harq.phy import tensors
from sionna_harq.phy.code import code_for
from sionna_harq.phy.crc import Framing
from sionna_harq.phy.host import Tensor, keras, ops


@register
class HARQEncoder(Layer):
    """The 5G LDPC code, with the coded bits that each round sends.

    With `rv`, the rounds are 3GPP's redundancy versions. With `num_rounds` alone, they follow the
    self-decodable plan, which 3GPP cannot signal: round 1 is version 0, and each later round holds
    all information bits and the next parity bits. With neither, a controller chooses. For IR it
    takes versions 0, 2, 3 and 1 on a PUSCH, and the self-decodable plan elsewhere.

    Parameters
    ----------
    k : int
        The information bits, from 12 to 8,448. They include a controller's CRC.
    n : int or list of int
        The coded bits of a round, or of each round. The attribute `n_per_round` has them all.
    num_bits_per_symbol : int or list of int, default 2
        The modulation of all rounds, or of each. 1 is BPSK, and 2 is QPSK.
    rv : list of int, or "self-decodable", optional
        Each round's redundancy version, such as `[0, 2, 3, 1]`. A list that runs out starts again.
    num_rounds : int, optional
        The rounds. By default they are those of `rv`, or of the controller.
    buffer_bits : int, optional
        A limit on the circular buffer, which is N_cb of TS 38.212 5.4.2.1.
    base_graph : "bg1" or "bg2", optional
        By default it is the standard's choice for the payload, without its CRC.
    interleaved : bool, default True
        Whether the standard's bit interleaver runs.
    precision : "single" or "double", optional
        The type of its tensors. By default it is that of `sionna.phy.config`.

    Input
    -----
    bits : [..., k], float
        The information bits.
    round_index : int, optional
        One round to give alone, counted from 0.

    Output
    ------
    coded : [..., rounds, n] or [..., n], float
        The coded bits. Shorter rounds are padded with zeros.

    Examples
    --------
    >>> tuple(HARQEncoder(k=64, n=128, num_rounds=3)(np.ones((5, 64), "float32")).shape)
    (5, 3, 128)
    """

    _PLAN: type[Plan] = Plan
    _MORE: tuple[str, ...] = ("scrambling", "retransmissions", "wanted")  # more fields of it

    def __init__(
        self,
        k: int,
        n: int | Sequence[int],
        num_bits_per_symbol: int | Sequence[int] = 2,
        *,
        rv: Sequence[int] | str | None = None,
        num_rounds: int | None = None,
        buffer_bits: int | None = None,
        base_graph: str | None = None,
        interleaved: bool = True,
        **kwargs: Any,
    ) -> None:
        more = {name: kwargs.pop(name) for name in self._MORE if name in kwargs}
        super().__init__(**kwargs)
        more |= named_versions(rv, more.get("wanted"))
        given = more.pop("rv"), num_rounds, base_graph, buffer_bits, bool(interleaved)
        first, *later = sizes_of(n, num_bits_per_symbol)
        more.setdefault("retransmissions", later)
        self.plan = plan = self._PLAN(k, first.n, first.bits_per_symbol, *given, **more)
        self.k, self.n, self.num_rounds = plan.k, plan.n, plan.rounds
        self.num_bits_per_symbol, self.code = plan.num_bits_per_symbol, code_for(plan)
        self.base_graph, self.lifting_size = plan.graph, plan.z
        self.code_blocks, self.n_per_round = plan.blocks, tuple(size.n for size in plan.sizes)

    @property
    def pcm(self) -> sparse.csr_matrix:
        """The parity checks on a code block's soft buffer, for Sionna's `LDPCBPDecoder`."""
        return self.code.pcm.copy()

    def call(self, bits: Tensor, round_index: int | None = None) -> Tensor:
        check_bits(bits, self.k)
        message = Framing(self.plan.frame(None)).attach(ops.reshape(bits, (-1, self.k)))
        word, longest = self.code.encode(message), max(self.n_per_round)
        if round_index is None:
            each = (self.code.select(word, m) for m in range(self.num_rounds))
            coded = ops.stack([tensors.padded(own, longest) for own in each], axis=1)
        else:
            coded = self.code.select(word, self._checked_round(round_index))
        shape = *tuple(ops.shape(bits))[:-1], *coded.shape[1:]
        return ops.reshape(ops.cast(coded, self.compute_dtype), shape)

    def _checked_round(self, round_index: Any) -> Tensor | int:
        if self.plan.retransmissions:  # a tensor could not fix the shape
            return checks.integer("round_index", round_index, 0, self.num_rounds - 1)
        return check_round(round_index, self.num_rounds)

    def compute_output_spec(self, bits: Tensor, round_index: int | None = None) -> Tensor:
        if round_index is None:
            return keras.KerasTensor(self.compute_output_shape(bits.shape), self.compute_dtype)
        n = self.n_per_round[round_index if isinstance(round_index, int) else 0]
        return keras.KerasTensor((*bits.shape[:-1], n), self.compute_dtype)

    def compute_output_shape(self, shape: tuple[int | None, ...]) -> tuple[int | None, ...]:
        return (*shape[:-1], self.num_rounds, max(self.n_per_round))

    def get_config(self) -> dict[str, Any]:
        graph = None if self.plan.open_graph else self.base_graph
        return {**super().get_config(), **_settings(self.plan), "base_graph": graph}


@register
class TransportEncoder(HARQEncoder):
    """A 5G transport block, with its CRCs, code blocks and rate matching. It does not scramble.

    A size that the standard's tables never give may not divide into equal code blocks. Zeros after
    the block's CRC then fill the last one.

    Parameters
    ----------
    bits : int
        The payload, up to 1,277,992 bits. It is the layer's `k`.
    n : int or list of int
        The coded bits of a round, or of each round, over all code blocks.
    num_bits_per_symbol : int or list of int
        The modulation of all rounds, or of each.
    **options
        The other arguments of `HARQEncoder`. `buffer_bits` holds for each code block.

    Input
    -----
    bits : [..., k], float
        The payload.

    Output
    ------
    coded : [..., rounds, n], float
        The coded bits, as from `HARQEncoder`.

    Examples
    --------
    >>> tuple(TransportEncoder(120, 400, 2)(np.ones((5, 120), "float32")).shape)
    (5, 1, 400)
    """

    _PLAN = TransportPlan
    _MORE = (*HARQEncoder._MORE, "padding", "lengths", "users", "mcs_rate", "layers")

    def __init__(
        self,
        bits: int,
        n: int | Sequence[int],
        num_bits_per_symbol: int | Sequence[int],
        **options: Any,
    ) -> None:
        super().__init__(bits, n, num_bits_per_symbol, **options)

    @classmethod
    def from_mcs(
        cls,
        mcs: int,
        prbs: int | Sequence[int],
        data_symbols: int | Sequence[int],
        *,
        table: int = 1,
        layers: int = 1,
        **options: Any,
    ) -> "TransportEncoder":
        """The transport block that TS 38.214 5.1.3 gives for an MCS and an allocation.

        Parameters
        ----------
        mcs : int
            The index of the modulation and coding scheme.
        prbs, data_symbols : int or list of int
            The resource blocks, and the OFDM symbols that carry data, of all rounds or of each.
            Round 1 fixes the block and its base graph.
        table : int, default 1
            The MCS table, from 1 to 4.
        layers : int, default 1
            From 1 to 4.
        **options
            The other arguments of `HARQEncoder`, such as `rv`. By default IR sends the standard's
            versions 0, 2, 3 and 1.

        Examples
        --------
        >>> TransportEncoder.from_mcs(16, prbs=25, data_symbols=12).k
        9224
        """
        rounds = checks.by_round({"prbs": prbs, "data_symbols": data_symbols})
        each = [tables.sizes(mcs, **own, table=table, layers=layers) for own in rounds]
        bits, n, per_symbol, rate = each[0]
        graph = options.pop("base_graph", None)
        plan = TransportPlan(bits, n, per_symbol, base_graph=graph, mcs_rate=rate)
        found = {"base_graph": plan.graph, "layers": layers, "mcs_rate": rate, "wanted": STANDARD}
        return cls(bits, [own[1] for own in each], per_symbol, **(found | options))

    def get_config(self) -> dict[str, Any]:
        config = super().get_config()
        return {"bits": config.pop("k"), **config}


def encoder_for(plan: Plan, **options: Any) -> HARQEncoder:
    k, *fields = _settings(plan).items()
    kind = TransportEncoder if isinstance(plan, TransportPlan) else HARQEncoder
    return kind(k[1], **dict(fields), **options)


def _settings(plan: Plan) -> dict[str, Any]:
    return asdict(plan) | {"retransmissions": [list(size) for size in plan.retransmissions]}
