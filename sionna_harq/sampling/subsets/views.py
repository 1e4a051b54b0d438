"""The view and the particles that suit a link's source of fades."""

from functools import lru_cache

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.sampling.subsets.particles import NormalParticles, Particles
from sionna_harq.sampling.subsets.recorded import RecordedParticles, RecordedView
from sionna_harq.sampling.subsets.view import View
from sionna_harq.theory.policy import Policy


@lru_cache(maxsize=32)
def view_of(spec: Description, policy: Policy, rounds: int) -> View:
    return (RecordedView if spec.recorded else View)(spec, policy, rounds)


def particles_of(view: View, replicates: int, count: int, rng: np.random.Generator) -> Particles:
    """So many in each replicate, from the whole law."""
    if isinstance(view, RecordedView):
        return RecordedParticles(view, replicates, count, rng)
    return NormalParticles(view, replicates, count, rng)
