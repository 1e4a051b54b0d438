"""The code of a link: an encoder and a decoder, each of them ours or the user's."""

import math
from typing import Any

from sionna_harq import checks
from sionna_harq.link.receiver import Receiver
from sionna_harq.nr.code import Graph
from sionna_harq.nr.crc import crc_length
from sionna_harq.nr.frame import Frame
from sionna_harq.nr.plan import Plan
from sionna_harq.phy import encoders, validation
from sionna_harq.phy.code import code_for
from sionna_harq.phy.decoding import Decoding
from sionna_harq.phy.host import Tensor, backend, ops

_SURE = 20.0  # the LLR that stands for a hard decision


class Codec:
    """`plan` is None for a code other than 5G LDPC.

    A decoder that is already built, or an encoder that is not stock, is called as it is. It then
    knows one codeword only, so every round repeats that.
    """

    def __init__(
        self,
        encoder: Any,
        plan: Plan | None,
        stock: bool,
        built: bool,
        decoder: Any,
        crc: str | None,
        k: int | None,
        precision: str,
    ) -> None:
        self.dtype = {"single": "float32", "double": "float64"}[precision]
        self.plan, self.given_decoder, self.crc = plan, decoder, crc
        self.code = code_for(plan) if plan else None
        self.decoder: Any = decoder if built else None
        self.encoder: Any = None if stock and self.decoder is None else encoder
        self.decoding: Decoding | None = None
        self._zero_signs: Any = 1.0
        self._places: list[int] | None = None  # of the message, if the decoder returns a codeword
        if self.decoder is None:
            if self.code is None:
                expected = f"a decoder that is built for the encoder, a {type(encoder).__name__}"
                raise checks.refuse("decoder", expected, decoder)
            self.decoding = Decoding(decoder, self.code.graphs, precision)
            self.given_decoder = self.decoding.choice
        if plan and self.encoder is None:
            self.k, self.n, self.frame = plan.k, plan.n, plan.frame(crc)
        else:
            known = k or getattr(encoder, "k", None)
            bits, coded = encoders.probed(self._encoded, known, self.dtype)
            self.k, self.n = bits.shape[-1], int(coded.shape[-1])
            self.frame = Frame.of_block(self.k, crc)
            if self.decoder is not None:
                self._hard = self._probe_decoder(coded)
                zero = self._encoded(ops.zeros((1, self.k), self.dtype))  # which may be scrambled
                self._zero_signs = 1 - 2 * ops.cast(zero, self.dtype)
            elif plan and (plan.frame(None).crc or (plan.k, plan.n) != (self.k, self.n)):
                raise checks.refuse("decoder", "one that is built for this encoder", decoder)
        if k not in (None, self.k):
            raise checks.refuse("k", f"left out, or the encoder's {self.k}", k)
        if plan and plan.retransmissions and self.encoder is not None:
            expected = "one of ours, with a named decoder or a factory, on rounds that differ"
            raise checks.refuse("encoder", expected, type(encoder).__name__)
        self.width = self.code.blocks * self.code.width if self.code and self.decoding else self.n
        self.receiver = self.decoding.receiver if self.decoding else Receiver(decoder="custom")

    def encode(self, message: Tensor) -> Tensor:
        """The code blocks' bits to the word that rounds `select` from."""
        if self.code and self.encoder is None:
            return self.code.encode(message)
        coded = self._encoded(ops.cast(message, self.dtype))
        validation.check_shape("the bits that encoder returns", coded, message, self.n)
        return ops.cast(coded, self.dtype)

    def _encoded(self, bits: Tensor) -> Any:
        coded = self.encoder(bits)
        by_round = len(getattr(coded, "shape", ())) == 3 and hasattr(self.encoder, "plan")
        return coded[:, 0] if by_round else coded

    def select(self, word: Tensor, index: Tensor | int) -> Tensor:
        return self.code.select(word, index) if self.code and self.encoder is None else word

    def recover(self, llr: Tensor, index: Tensor | int) -> Tensor:
        """A round's LLRs as the decoder takes them, `[batch, width]`."""
        return self.code.recover(llr, index) if self.code and self.decoding else llr

    def decode(self, soft: Tensor, index: int) -> Tensor:
        """Rows of code blocks to their bits' LLRs, by the checks that round `index` reaches."""
        if not (self.code and self.decoding):
            out = validation.from_receiver("decoder", self._decoded(soft), soft, self.k, self.dtype)
            return self._supported(_SURE * (2 * out - 1) if self._hard else out, soft)
        return self.decode_on(self.code.graphs[index], soft)

    def decode_on(self, graph: Graph, soft: Tensor) -> Tensor:
        assert self.decoding
        llr = self.decoding.decoder(graph)(soft[:, : graph.width])
        if self.decoding.runs_users_code:
            llr = validation.from_receiver("decoder", llr, soft, graph.width, self.dtype)
            return self._supported(llr[:, : graph.k], soft)
        return llr[:, : graph.k]

    def _supported(self, llr: Tensor, soft: Tensor) -> Tensor:
        """A user's decoder's LLRs, or zeros where it gave the all-zero word without evidence.

        That word passes any CRC, and a decoder that knows nothing gives it, however sure it looks.
        So its input must make that word's bits 2^length times as likely as coin tosses, which any
        other word's input does with a chance of at most 2^-length.
        """
        if not self.frame.crc:
            return llr
        evidence = ops.sum(math.log(2) - ops.softplus(soft * self._zero_signs), axis=-1)
        enough = evidence > crc_length(self.frame.crc) * math.log(2)
        return ops.where((enough | ops.any(llr > 0, axis=-1))[:, None], llr, 0 * llr)

    def _decoded(self, llr: Tensor) -> Any:
        out = self.decoder(llr)
        out = out[0] if isinstance(out, tuple | list) else out  # the rest is a status or a state
        return ops.take(out, self._places, axis=-1) if self._places else out

    def _probe_decoder(self, coded: Tensor) -> bool:
        """Refuse a decoder that does not fit, and tell whether it returns bits or LLRs."""
        fitting = f"LLRs [2, {self.n}] to bits or LLRs [2, {self.k}], as the encoder's sizes ask"
        try:
            out = self._decoded(math.e * (2 * coded - 1))
        except Exception as error:
            raise ValueError(
                f"decoder must take {fitting}, or make a decoder from a parity-check matrix; got "
                f"{type(error).__name__}: {str(error).strip()[:300]}"
            ) from error
        shape = list(getattr(out, "shape", ()))
        if shape == [2, self.n] and self.n > self.k:
            self._places = encoders.systematic_places(self._encoded, self.k, self.dtype)
        if shape != [2, self.k] and not self._places:
            raise checks.refuse("decoder", f"one that takes {fitting}", shape)
        values = backend.to_numpy(ops.cast(out, self.dtype))
        return bool(((values == 0) | (values == 1)).all() and values.any())
