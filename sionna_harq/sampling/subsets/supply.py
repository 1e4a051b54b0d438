"""How each chain gets its packets' fades: by its ladder or by moves, and from how many particles.

The numbers are tuned for the least time on benchmarks/bench_channels.py.
"""

import math
from dataclasses import replace

import numpy as np

from sionna_harq.sampling import costs
from sionna_harq.sampling.subsets import shares
from sionna_harq.sampling.subsets.chain import Chain
from sionna_harq.sampling.subsets.sample import ScoredSample
from sionna_harq.theory.units import Floats

LEAST_REPLICATE, _LEAST_PARTICLES = 128, 128
# Moving particles for each level and packet, and draws for each packet and the root of their waste.
# Their error is then under that of the packets, while a packet's relative variance is under the
# last number. Where packets scatter more, fewer particles add as little.
_PARTICLES, _DRAWS, _SCATTERED = 0.3, 3.0, 100
_OF_A_SET = 2.0  # the root of what a move costs there, over that of a normal particle
_MOST_WASTE = 50  # past which a ladder's weights have tails too heavy to be seen within a run

Supplied = tuple[tuple[Chain, ...], tuple[int, ...]]  # the chains, and a replicate's particles


def for_warm_up(chains: tuple[Chain, ...]) -> Supplied:
    return _cheaper(chains, np.full(len(chains), _LEAST_PARTICLES), _packets(chains))


def for_run(
    chains: tuple[Chain, ...], variances: Floats, seen: ScoredSample
) -> tuple[tuple[Chain, ...], tuple[int, ...], int]:
    """Also a replicate's packets. A band that holds much of the energy needs its mass known."""
    replicate = LEAST_REPLICATE << int(np.clip(math.log2(4 * variances[-1] / _SCATTERED + 1), 0, 2))
    spec, levels = seen.view.spec, np.array([max(len(chain.levels), 1) for chain in chains])
    packets = _packets(chains, replicate) * (_SCATTERED / np.maximum(variances, _SCATTERED)) ** 0.5
    dearer = np.clip(costs.biased_seconds(spec) / 1e-5, 1, 9) ** 0.5 / spec.senders.layers
    dearer /= _OF_A_SET if spec.recorded else 1
    of_energy = replicate * np.array([shares.of_the_energy(chain, seen) for chain in chains]) ** 2
    moving = _PARTICLES * levels * np.maximum(dearer * packets, of_energy)
    moving = np.clip(moving, _LEAST_PARTICLES, 2**15 / levels)
    return *_cheaper(chains, moving, np.maximum(packets, of_energy)), replicate


def _packets(chains: tuple[Chain, ...], replicate: int = LEAST_REPLICATE) -> Floats:
    return replicate * np.array([chain.shares.sum() for chain in chains])


def _cheaper(chains: tuple[Chain, ...], moving: Floats, packets: Floats) -> Supplied:
    """Each chain keeps its ladder if that is sound, and costs less than its `moving` particles."""
    kept, particles = [], []
    for chain, count, own in zip(chains, moving.astype(int).tolist(), packets, strict=True):
        moved = replace(chain, ladder=None)
        draws = int(max(_DRAWS * min(chain.waste, _MOST_WASTE) ** 0.5 * own, _LEAST_PARTICLES))
        is_better = chain.waste < _MOST_WASTE and chain.scores(draws) < moved.scores(count)
        kept.append(chain if is_better else moved)
        particles.append(draws if is_better else count)
    return tuple(kept), tuple(particles)
