"""The layer that runs the HARQ protocol."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_harq import checks, repeating
from sionna_harq.fading import Law
from sionna_harq.layers import assembly, user_parts
from sionna_harq.layers.allocator import PowerAllocator, check_allocator, feedback_of, levels_of
from sionna_harq.layers.base import Layer, backend_scoped, check_bits, check_last_axis, register
from sionna_harq.layers.combiners import ChaseCombiner, IRCombiner
from sionna_harq.layers.encoder import HARQEncoder
from sionna_harq.layers.levels import Levels
from sionna_harq.layers.protocol import HARQState, Protocol
from sionna_harq.layers.slot_loop import SlotLoop
from sionna_harq.layers.stages import Stages
from sionna_harq.link.round import Round
from sionna_harq.phy.channel import Channel
from sionna_harq.phy.host import Tensor, backend, keras, ops, sionna

MAX_STREAMS = 64


class HARQOutput(NamedTuple):
    """What became of each packet of a controller's call.

    Attributes
    ----------
    bits : [..., k], float
        The receiver's final decision.
    llr : [..., k], float
        Its soft values, as `ln(P(1) / P(0))`.
    success : [...], bool
        Whether the right bits were delivered.
    rounds : [...], int32
        The rounds that were spent, from 1.
    energy : [...], float
        The sum of their linear powers, each times its round's length over that of round 1.
    """

    bits: Tensor
    llr: Tensor
    success: Tensor
    rounds: Tensor
    energy: Tensor


@register
class HARQController(Layer):
    """The whole protocol: it sends each packet, and again until it is acknowledged.

    Call it on bits, give it to `measure_bler` or `calibrate`, or drive its rounds yourself with
    `start`, `transmit` and `receive`.

    Parameters
    ----------
    encoder : HARQEncoder, or Sionna's LDPC5GEncoder or TBEncoder
        The code. ARQ and Chase also take any other encoder, with a `decoder` that is built for it.
    allocator : PowerAllocator
        It gives the scheme, the number of rounds and their powers.
    combiner : ChaseCombiner or IRCombiner, optional
        By default it is the scheme's own.
    channel : fading.Law, OFDMAdapter, PUSCHAdapter or callable, optional
        By default it is the allocator's fading. A callable gets symbols `[batch, uses]` of unit
        power, and the noise variance `1 / power`. That is a scalar, or `[batch, 1]` under graded
        NACKs. It returns `(x_hat, no_eff)`, or LLRs `[batch, n]`.
    demapper : callable, optional
        From `(x_hat, no_eff)` to LLRs. By default it is exact, for QAM.
    decoder : str, dict or callable, default "sionna"
        "sionna", "fast", options such as `{"name": "fast", "num_iter": 5}`, or a function that
        makes a decoder from a parity-check matrix.
    crc : str, optional
        Such as "crc16". It fills the last bits of the encoder's k, and decides the acknowledgement.
        With None, a genie decides. That is the default, but a PUSCH has the standard's CRC.
    nack_to_ack, ack_to_nack : float, optional
        The chances that the sender misreads the feedback. By default they are the allocator's.
    repetitions : int or list of int, optional
        The transmissions of a round, or of each, up to 128 in all. They have one power, and are
        decoded once, at their end. By default they are the allocator's, which has 1.
    num_bits_per_symbol : int, optional
        The modulation, if no other part names it.
    mapper : callable, optional
        From bits to symbols of unit mean power. By default it is QAM.
    streams : int, optional
        So many packets share each call of the channel, which then gets `[batch, streams, uses]`.
        Each has its own acknowledgement, and one that is done sends zeros.
    k : int, optional
        The encoder's information bits, if it does not know them yet.
    precision : "single" or "double", optional
        The type of its tensors. By default it is that of `sionna.phy.config`.

    Input
    -----
    bits : [..., k] or [..., streams, k], float
        The payloads. The attribute `k` gives their size, without the CRC.

    Output
    ------
    out : HARQOutput
        What became of each packet.

    Examples
    --------
    >>> allocator = PowerAllocator.from_powers_db("ir", [-20, 20], fading=fading.AWGN())
    >>> harq = HARQController(HARQEncoder(k=64, n=128), allocator, decoder="fast")
    >>> out = harq(np.ones((2, 64), "float32"))
    >>> np.asarray(out.rounds).tolist(), np.asarray(out.success).tolist()
    ([2, 2], [True, True])
    """

    def __init__(
        self,
        encoder: Any,
        allocator: PowerAllocator,
        *,
        combiner: ChaseCombiner | IRCombiner | None = None,
        channel: Law | Channel | Callable[..., Any] | None = None,
        demapper: Callable[..., Any] | None = None,
        decoder: Any = "sionna",
        crc: str | None = checks.LEFT_OUT,
        nack_to_ack: float | None = None,
        ack_to_nack: float | None = None,
        repetitions: int | Sequence[int] | None = None,
        num_bits_per_symbol: int | None = None,
        mapper: Callable[..., Any] | None = None,
        streams: int | None = None,
        k: int | None = None,
        **kwargs: Any,
    ) -> None:
        parts: dict[str, Any] = {
            "encoder": encoder,
            "allocator": allocator,
            "combiner": combiner,
            "channel": channel,
        }
        for name, part in (parts | {"mapper": mapper, "demapper": demapper}).items():
            checks.instance(name, part)
        check_allocator(allocator)
        if not {"precision", "dtype"} & set(kwargs):
            kwargs["precision"] = getattr(encoder, "precision", None)
        super().__init__(**kwargs)
        self.streams = (
            streams if streams is None else checks.integer("streams", streams, 1, MAX_STREAMS)
        )
        given = assembly.Arguments(
            **parts,
            mapper=mapper,
            demapper=demapper,
            decoder=decoder,
            crc=crc,
            num_bits_per_symbol=num_bits_per_symbol,
            k=k,
            streams=self.streams,
            feedback=feedback_of(allocator, nack_to_ack, ack_to_nack),
            repetitions=repeating.by_round(
                allocator.repetitions if repetitions is None else repetitions, allocator.num_rounds
            ),
            precision=self.precision,
        )
        held, stages = backend.scoped(assembly.assemble, given)
        # Keras would wrap a PyTorch block, and the user's weights are held by `parts`.
        (setattr if isinstance(held, HARQEncoder) else object.__setattr__)(self, "encoder", held)
        self.allocator, self.combiner, self.stages = allocator, stages.combiner, stages
        self._given = user_parts.Given(channel, mapper, demapper, stages.codec.crc)
        self.parts = backend.scoped(user_parts.adopt, stages, self._given)
        self._protocol = Protocol(stages)
        self._loop = SlotLoop(stages, self._protocol, allocator)
        self.supports_jit = stages.spec.receiver.decoder != "fast"
        self.k = stages.spec.frame.payload_bits
        for mismatch in _mismatches(allocator, stages):
            warnings.warn(mismatch, stacklevel=2)

    def call(self, bits: Tensor) -> HARQOutput:
        self._check_shape(bits)
        check_bits(bits, self.k)
        out = self._run(ops.reshape(bits, (-1, self.k)), self._levels())
        batch = tuple(ops.shape(bits))[:-1]
        return HARQOutput(*(ops.reshape(value, (*batch, *value.shape[1:])) for value in out))

    def _levels(self) -> Levels:
        return levels_of(self.allocator, self.compute_dtype)

    def _check_shape(self, bits: Tensor) -> None:
        if self.streams and tuple(bits.shape[-2:]) != (self.streams, self.k):
            expected = f"of shape [..., {self.streams}, {self.k}], with an axis for the streams"
            raise checks.refuse("bits", expected, list(bits.shape))
        check_last_axis("bits", bits, self.k)

    def mc_fun(self, batch_size: Tensor | int, ebno_db: Tensor | float) -> tuple[Tensor, Tensor]:
        """The function that Sionna's `sim_ber` takes.

        Parameters
        ----------
        batch_size : int
            The packets to send.
        ebno_db : float
            Round 1's Eb/N0, which is what its data symbols radiate for each payload bit. Later
            rounds keep their ratios to round 1.

        Returns
        -------
        bits, decided : [batch_size, k], float
            Random payloads, and the receiver's final decisions.

        Examples
        --------
        >>> allocator = PowerAllocator.from_powers_db("ir", [0, 10])
        >>> harq = HARQController(HARQEncoder(64, 128), allocator, decoder="fast")
        >>> [tuple(own.shape) for own in harq.mc_fun(4, ebno_db=3.0)]
        [(4, 64), (4, 64)]
        """

        def run() -> tuple[Tensor, Tensor]:
            shape = [self.streams, self.k] if self.streams else [self.k]
            bits = sionna.mapping.BinarySource(precision=self.precision)([batch_size, *shape])
            first = 10.0 ** (ops.cast(ebno_db, self.compute_dtype) / 10)
            spec = self.stages.spec
            first = first * self.k / (spec.round_uses[0] * float(spec.senders.powers.mean()))
            backend.require(ops.isfinite(ops.log(first)), "ebno_db must be finite")
            out = self._run(ops.reshape(bits, (-1, self.k)), self._levels().starting_at(first))
            return bits, ops.reshape(out.bits, (-1, *shape))

        return backend.scoped(run)

    def _run(self, bits: Tensor, levels: Levels) -> HARQOutput:
        """Every round runs on every packet, through the controller's own channel."""
        stages, protocol = self.stages, self._protocol
        state, fades, energy = protocol.start(bits, levels), stages.draw(bits), 0.0
        for index, length in enumerate(stages.spec.lengths.tolist()):
            power = state.power if stages.spec.is_graded else levels.levels[index, 0]
            energy = energy + ops.cast(~state.done, self.compute_dtype) * power * length
            for number in stages.spec.of_rounds[index]:
                x = protocol.transmit(state, number)
                received = stages.through_channel(x, number, 1 / power, fades, ~state.done)
                state = protocol.receive(state, received, levels, number)
        return HARQOutput(state.bits, state.llr, state.success, state.rounds, energy)

    @backend_scoped
    def start(self, bits: Tensor, state: HARQState | None = None) -> HARQState:
        """Begin new packets, for a slot loop of your own.

        Parameters
        ----------
        bits : [..., k], float
            The payloads.
        state : HARQState, optional
            With a state, only its rows that are done take their new bits.

        Returns
        -------
        HARQState
            The packets before their next round.

        Examples
        --------
        >>> allocator = PowerAllocator.from_powers_db("ir", [0, 10])
        >>> harq = HARQController(HARQEncoder(64, 128), allocator, decoder="fast")
        >>> np.asarray(harq.start(np.ones((2, 64), "float32")).rounds).tolist()
        [0, 0]
        """
        self._check_shape(bits := ops.convert_to_tensor(bits))
        return self._loop.start(bits, state)

    @backend_scoped
    def transmit(self, state: HARQState, *, grant: Round | None = None) -> Tensor:
        """The symbols of each packet's next transmission, at unit power.

        Parameters
        ----------
        state : HARQState
            What `start` or `receive` returned.
        grant : Round, optional
            What every row sends, in place of the encoder's own round. Give `receive` the same.

        Returns
        -------
        x : [..., uses], complex
            A row that is done sends zeros. Shorter rounds are padded with zeros to the longest.

        Examples
        --------
        >>> allocator = PowerAllocator.from_powers_db("ir", [0, 10])
        >>> harq = HARQController(HARQEncoder(64, 128), allocator, decoder="fast")
        >>> tuple(harq.transmit(harq.start(np.ones((2, 64), "float32"))).shape)
        (2, 64)
        """
        return self._loop.transmit(state, grant)

    @backend_scoped
    def receive(
        self,
        state: HARQState,
        x_hat: Tensor,
        no_eff: Tensor | float | None = None,
        *,
        grant: Round | None = None,
    ) -> HARQState:
        """Combine a transmission with the earlier ones. At a round's end, decode and give feedback.

        Parameters
        ----------
        state : HARQState
            The state from which the round was sent.
        x_hat : [..., uses], complex; or LLRs [..., n], float
            An unbiased estimate of the symbols. Rows that are done, and padding, are not read.
        no_eff : float tensor that broadcasts to `x_hat`
            That estimate's noise variance. Leave it out with LLRs. A graded NACK measures the gain
            from it, and takes `state.power` as the power that was sent.
        grant : Round, optional
            The one that `transmit` got.

        Returns
        -------
        HARQState
            The packets after this round.

        Examples
        --------
        >>> allocator = PowerAllocator.from_powers_db("ir", [0, 10])
        >>> harq = HARQController(HARQEncoder(64, 128), allocator, decoder="fast")
        >>> state = harq.start(np.ones((2, 64), "float32"))
        >>> np.asarray(harq.receive(state, harq.transmit(state), 0.1).success).tolist()
        [True, True]
        """
        return self._loop.receive(state, x_hat, no_eff, grant)

    def compute_output_spec(self, bits: Tensor) -> HARQOutput:
        self._check_shape(bits)
        shapes = [bits.shape] * 2 + [bits.shape[:-1]] * 3
        dtypes = [self.compute_dtype] * 2 + ["bool", "int32", self.compute_dtype]
        return HARQOutput(*map(keras.KerasTensor, shapes, dtypes))

    def get_config(self) -> dict[str, Any]:
        stages, codec = self.stages, self.stages.codec
        parts = {"encoder": self.encoder, "allocator": self.allocator, "combiner": self.combiner}
        parts |= {**vars(self._given), "decoder": codec.given_decoder}
        saved = {name: user_parts.to_config(name, part) for name, part in parts.items()}
        sizes = {
            "num_bits_per_symbol": stages.modems[0].bits,
            "streams": self.streams,
            "k": codec.k,
            "repetitions": list(stages.spec.repetitions),
        }
        return {**super().get_config(), **saved, **sizes, **vars(stages.spec.feedback)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "HARQController":
        parts = {name: user_parts.from_config(name, value) for name, value in config.items()}
        if parts.get("channel") is None and (law := parts["allocator"].fading).tx_correlation:
            parts["channel"] = user_parts.from_config("channel", law.as_json())
        return cls(**parts)


def _mismatches(allocator: PowerAllocator, stages: Stages) -> Iterator[str]:
    """Where the allocator was made for another link."""
    spec, k, uses = stages.spec, stages.codec.k, stages.spec.channel_uses
    rates = spec.rate_nats, k * math.log(2) / uses[0]
    own = allocator.rate_nats
    if own and not any(math.isclose(own, rate, rel_tol=0.01) for rate in rates):
        yield (
            f"the allocator's rate is {own:.4g} nats a channel use, but the encoder's is "
            f"{rates[1]:.4g}; its rate_bits is {k}/{uses[0]}"
        )
    scenario = allocator.scenario(spec.rate_nats)
    if allocator.designed and scenario.counts(spec.num_rounds) != spec.repetitions:
        yield (
            "the allocator is designed for other repetitions than the controller's; give it "
            f"repetitions={list(spec.repetitions)}"
        )
    elif allocator.designed and not np.allclose(scenario.lengths(spec.num_rounds), spec.lengths):
        yield (
            "the allocator is designed for rounds of other lengths than the encoder's; give it "
            f"channel_uses={list(uses)}"
        )
