"""The link that a job's settings name."""

import warnings
from functools import lru_cache

from sionna_harq.measure.setup import native_link
from sionna_harq.nr.code import code_for
from sionna_harq.phy.quiet import load_backend
from sionna_harq.sampling.link import Link, LinkSpec


@lru_cache(maxsize=16)
def link_of(spec: LinkSpec) -> tuple[Link, list[str]]:
    """The job's link, and the warnings of building it."""
    assert spec.plan
    if spec.decoder == "fast":
        warning = code_for(spec.plan).warning
        return native_link(spec), [warning] if warning else []
    load_backend()
    from sionna_harq.layers import HARQController, PowerAllocator
    from sionna_harq.layers.encoder import encoder_for
    from sionna_harq.layers.link import LayerLink
    from sionna_harq.phy.ofdm import OFDMAdapter, grid

    channel, slot = spec.law(), spec.slot
    with warnings.catch_warnings(record=True, action="always") as caught:
        if slot:
            options = {"estimator": slot.estimator, "round_interval": slot.round_interval}
            channel = OFDMAdapter(channel, grid.grid_of(slot), **options)  # type: ignore
        harq = HARQController(
            encoder_for(spec.plan, precision="single"),  # whatever Sionna is set to
            PowerAllocator.from_powers_db(spec.scheme, [0] * spec.rounds),  # a sampler gives powers
            channel=channel,
            decoder=spec.decoder,
            crc=None if spec.plan.frame(None).crc else spec.crc,  # a transport block has its own
            **vars(spec.feedback),
        )
    link = LayerLink(harq, spec.batch_size)
    return link, [str(item.message) for item in caught if item.category is UserWarning]
