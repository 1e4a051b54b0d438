"""The link that a job's settings name."""

import warnings
from functools import lru_cache

from sionna_harq.jobs.settings import Settings
from sionna_harq.phy.quiet import load_backend
from sionna_harq.sampling.link import Link


@lru_cache(maxsize=16)
def link_of(settings: Settings) -> tuple[Link, list[str]]:
    """The job's link, and the warnings of building it."""
    load_backend()
    from sionna_harq.layers import HARQController, HARQEncoder, PowerAllocator
    from sionna_harq.layers.link import LayerLink
    from sionna_harq.phy.ofdm import OFDMAdapter, grid

    spec = settings.spec()
    channel, slot = spec.law(), spec.slot
    with warnings.catch_warnings(record=True, action="always") as caught:
        if slot:
            options = {"estimator": slot.estimator, "round_interval": slot.round_interval}
            channel = OFDMAdapter(channel, grid.grid_of(slot), **options)  # type: ignore
        harq = HARQController(
            HARQEncoder(**vars(spec.plan), precision="single"),  # whatever Sionna is set to
            PowerAllocator.from_powers_db(spec.scheme, [0] * spec.rounds),  # a sampler gives powers
            channel=channel,
            decoder=spec.decoder,
            crc=spec.crc,
            **vars(spec.feedback),
        )
    link = LayerLink(harq, spec.batch_size)
    return link, [str(item.message) for item in caught if item.category is UserWarning]
