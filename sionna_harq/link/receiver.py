"""The receiver of a link: its channel estimator and its decoder."""

from dataclasses import dataclass

DECODERS = ("sionna", "fast")
ESTIMATORS = ("perfect", "ls", "lmmse", "robust")
MAX_ITERATIONS = 10_000


@dataclass(frozen=True)
class Receiver:
    decoder: str = "fast"  # one of DECODERS, or "custom"
    iterations: int | None = None
    estimator: str = "perfect"  # one of ESTIMATORS, "custom", or "ls-" and Sionna's interpolation
    decoder_options: tuple[str, ...] = ()  # further ones of Sionna's decoder, as "name=value"

    @property
    def decoder_name(self) -> str:
        """As a result shows it."""
        options = [f"num_iter={self.iterations}"] if self.iterations else []
        options += self.decoder_options
        return f"{self.decoder}({', '.join(options)})" if options else self.decoder
