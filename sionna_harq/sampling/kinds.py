"""The samplers that choose all rounds of a packet together. A link gets the first that suits it."""

from sionna_harq.sampling.contract import Sampler
from sionna_harq.sampling.plain import Plain
from sionna_harq.sampling.probing.sampler import Probing
from sionna_harq.sampling.subsets.sampler import Subsets
from sionna_harq.sampling.tilting.sampler import Tilting

KINDS: tuple[type[Sampler], ...] = Probing, Tilting, Subsets, Plain
