"""Soft combining. A combiner keeps no state: it takes its buffer and returns the new one."""

from typing import Any

from sionna_harq import checks
from sionna_harq.layers.base import Layer, check_last_axis, register
from sionna_harq.layers.encoder import HARQEncoder
from sionna_harq.phy import symbols
from sionna_harq.phy.host import Tensor, keras, ops


@register
class ChaseCombiner(Layer):
    """Combines repeated symbols, each weighted by its own reliability.

    Estimates `x_a` and `x_b` with the variances a and b become `(b x_a + a x_b) / (a + b)`, whose
    variance is `a b / (a + b)`.

    Parameters
    ----------
    precision : "single" or "double", optional
        The type of its tensors. By default it is that of `sionna.phy.config`.
    dtype : "float32" or "float64", optional
        Keras's name for the same choice.

    Input
    -----
    x_hat : [..., uses], complex
        A round's unbiased estimate of the symbols.
    no_eff : float tensor that broadcasts to `x_hat`
        Its noise variance. Infinity erases a symbol, whatever its estimate.
    buffer : pair of tensors, optional
        The output of the round before.

    Output
    ------
    x_hat, no_eff : [..., uses]
        What a demapper takes, and the next round's buffer. Both are finite.

    Examples
    --------
    >>> combiner, x = ChaseCombiner(), np.ones((1, 2), "complex64")
    >>> np.asarray(combiner(x, no_eff=1.0, buffer=combiner(x, no_eff=1.0))[1]).tolist()
    [[0.5, 0.5]]
    """

    def call(
        self, x_hat: Tensor, no_eff: Tensor, buffer: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, Tensor]:
        x_hat, no_eff = symbols.checked(x_hat, no_eff, self.compute_dtype, "ChaseCombiner got")
        if buffer is None:
            return x_hat, no_eff
        x_old, no_old = buffer
        check_last_axis("the symbols in buffer", x_old, x_hat.shape[-1])
        x_old, no_old = symbols.finite(x_old, no_old)
        new, old = no_old / (no_old + no_eff), no_eff / (no_old + no_eff)
        return symbols.scale(x_hat, new) + symbols.scale(x_old, old), no_eff * new

    def compute_output_spec(self, x_hat: Tensor, no_eff: Tensor, buffer: Any = None) -> Any:
        return tuple(keras.KerasTensor(x_hat.shape, d) for d in (x_hat.dtype, self.compute_dtype))


@register
class IRCombiner(Layer):
    """Adds a round's LLRs into the soft buffer of the whole codeword.

    The buffer starts with the k information bits. It leaves out filler bits, and parity bits that
    no decoder needs. `encoder.pcm` holds its parity checks.

    Parameters
    ----------
    encoder : HARQEncoder, optional
        It says which bits each round sends. Inside a controller, that one's is used.
    precision : "single" or "double", optional
        The type of its tensors. By default it is that of `sionna.phy.config`.
    dtype : "float32" or "float64", optional
        Keras's name for the same choice.

    Input
    -----
    llr : [..., n], float
        A round's LLRs, as `ln(P(1) / P(0))`.
    buffer : [..., width], float, optional
        The output of the round before.
    round_index : int
        The round, counted from 0.

    Output
    ------
    buffer : [..., width], float
        The sums. The buffers of several code blocks lie end to end.

    Examples
    --------
    >>> encoder = HARQEncoder(k=64, n=128, num_rounds=2)
    >>> buffer = IRCombiner(encoder)(np.ones((1, 128), "float32"), round_index=0)
    >>> buffer.shape[1] == encoder.pcm.shape[1], float(np.asarray(buffer).sum())
    (True, 128.0)
    """

    def __init__(self, encoder: HARQEncoder | None = None, **kwargs: Any) -> None:
        if not isinstance(encoder, HARQEncoder | None):
            raise checks.refuse("encoder", "a HARQEncoder", encoder)
        if encoder is not None and not {"precision", "dtype"} & set(kwargs):
            kwargs["precision"] = encoder.precision
        super().__init__(**kwargs)
        self.encoder = encoder

    def _encoder(self) -> HARQEncoder:
        if self.encoder is None:
            raise ValueError("outside a HARQController, IRCombiner needs an encoder, got None")
        return self.encoder

    def call(self, llr: Tensor, buffer: Tensor = None, *, round_index: Tensor | int) -> Tensor:
        encoder = self._encoder()
        index = encoder._checked_round(round_index)
        n = encoder.n_per_round[index if isinstance(index, int) else 0]
        if tuple(llr.shape[-1:]) != (max(encoder.n_per_round),):  # as the encoder pads them
            check_last_axis("llr", llr, n)
        soft = encoder.code.recover(llr[..., :n], index)
        if buffer is None:
            return soft
        check_last_axis("buffer", buffer, encoder.code_blocks * encoder.code.width)
        return ops.add(buffer, soft)

    def compute_output_spec(self, llr: Tensor, buffer: Any = None, **_: Any) -> Tensor:
        code = self._encoder().code
        return keras.KerasTensor((*llr.shape[:-1], code.blocks * code.width), self.compute_dtype)

    def get_config(self) -> dict[str, Any]:
        encoder = keras.saving.serialize_keras_object(self.encoder)
        return {**super().get_config(), "encoder": encoder}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "IRCombiner":
        encoder = keras.saving.deserialize_keras_object(config["encoder"])
        return cls(**{**config, "encoder": encoder})
