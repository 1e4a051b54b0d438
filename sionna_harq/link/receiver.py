"""The receiver of a link: its channel estimator and its decoder, with their options."""

from collections.abc import Container
from dataclasses import dataclass, fields

from sionna_harq.declaring import one_of, setting, whole

DECODERS = ("sionna", "fast")
ESTIMATORS = ("perfect", "ls", "lmmse", "robust")
MAX_ITERATIONS = 10_000


@dataclass(frozen=True)
class ReceiverOptions:
    """Each field is also a flag and a study's key, and joins the link's key.

    The code that follows an option lists it in its `FOLLOWS`. A link runs natively only if that
    link follows every option that is set, and the layers refuse one that they do not follow.
    """

    decoder: str = setting(
        str, "the LDPC decoder: fast, or sionna, which is far slower", one_of(DECODERS), "fast"
    )
    iterations: int | None = setting(
        int, "the decoder's most iterations (default: 20, or 12 if fast)", whole(1, MAX_ITERATIONS)
    )


@dataclass(frozen=True)
class Receiver(ReceiverOptions):
    """`decoder` is "custom" for the user's own."""

    estimator: str = "perfect"  # one of ESTIMATORS, "custom", or "ls-" and Sionna's interpolation
    decoder_options: tuple[str, ...] = ()  # further ones of Sionna's decoder, as "name=value"

    @property
    def decoder_name(self) -> str:
        """As a result shows it."""
        options = [f"num_iter={self.iterations}"] if self.iterations else []
        options += self.decoder_options
        return f"{self.decoder}({', '.join(options)})" if options else self.decoder

    def options_beyond(self, followed: Container[str]) -> list[str]:
        """The options that are set, and are not among those `followed`."""
        given = (own for own in fields(ReceiverOptions) if getattr(self, own.name) != own.default)
        return [own.name for own in given if own.name not in followed]
