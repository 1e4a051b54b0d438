"""Which links run natively. It imports no Numba, so settings can be checked quickly."""

from sionna_harq.link.description import Description
from sionna_harq.link.receiver import ESTIMATORS

FOLLOWS = ("decoder", "iterations", "hop_prbs")  # beside `link.settings.DESCRIBED`
LEAST_Z = 96  # the lifting size from which the decoder of long blocks runs


def link_name(spec: Description) -> str:
    """It is "native" if every part is ours and the decoder is the fast one, or else "layer"."""
    receiver = spec.receiver
    is_ours = not spec.users_parts and spec.is_sampled and spec.precision == "single"
    has_receiver = receiver.estimator in ESTIMATORS and not spec.unfollowed(FOLLOWS)
    slots = [own.slot for own in spec.rounds if own.slot]
    has_slots = all(slot.pusch if spec.senders.layers > 1 else slot.is_regular for slot in slots)
    is_native = is_ours and has_receiver and has_slots and receiver.decoder == "fast"
    return "native" if is_native else "layer"
