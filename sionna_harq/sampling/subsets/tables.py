"""A view, as its kernels take it. The symbols are those of `view.py`."""

import math
from typing import NamedTuple

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.sampling import information
from sionna_harq.sampling.subsets.normals import Normals
from sionna_harq.sampling.subsets.points import Points, points_of
from sionna_harq.theory.units import Floats


class Tables(NamedTuple):
    """All transmissions have as many points. The last eight arrays have a float32 for each."""

    basis: np.ndarray  # [points, active normals]; then the same for the drift, if there is any
    mean: np.ndarray  # [points], likewise
    # The receiver is the same for any turn of its antennas, so they are taken along `directions`.
    amplitudes: np.ndarray  # [antennas]
    direct: np.ndarray  # [layers, antennas]
    transmit: np.ndarray | None  # [layers, sources], or None for one of each
    envelope: np.ndarray  # [steps, 2], of `Law.envelope`
    portions: np.ndarray  # [transmissions, code blocks, points * layers]
    sums: np.ndarray  # of `information.sums_of`
    rounds: int
    round_of: np.ndarray  # each transmission
    points: int  # of a transmission
    drifts: bool
    pushed: bool
    features: int  # the rows of `View.gains`
    adds_snrs: np.ndarray  # `Description.adds_symbols`
    adds_nats: bool
    interference: np.float32  # of `Description`
    own_interference: bool  # each particle has its own instead, as its last feature
    noise: np.ndarray  # 1 + e, with the e of all layers
    cross: np.ndarray  # L e / (1 + e)^2
    knee: np.ndarray  # of `Fades`, over the noise
    pilot_push: np.ndarray
    data_push: np.ndarray
    report_push: np.ndarray  # on the estimate, whose energy a graded NACK reports
    ceiling: np.ndarray
    rate: np.ndarray  # in nats for each of the round's own channel uses


def tables_of(spec: Description, normals: Normals, powers: Floats) -> Tables:
    """For the first transmissions of a link, which have these `powers`."""
    sent, adds_snrs = len(powers), np.array(spec.adds_symbols[: len(powers)])
    round_of = np.arange(spec.num_rounds).repeat(spec.repetitions)[:sent]
    spec, modes = spec.unrolled, spec.modes
    moving_snr = powers.max() * (modes.time_spread[1:] ** 2).sum()
    changes = bool(moving_snr > normals.weak_snr / spec.fading.rx_antennas)
    points = points_of(spec, sent, changes, len(set(normals.bands)))
    time, band = np.stack([own.time for own in points], axis=1), np.array([p.band for p in points])

    basis = np.einsum("empr,mrd,mpd->empd", time, normals.effects, band[..., normals.bands])
    basis[np.abs(basis) < 1e-12 * np.abs(basis).max()] = 0  # as between independent rounds
    mean = np.einsum("empr,mrk,mpk->emp", time, modes.mean[:sent, 0], band).ravel()
    kind = np.result_type(normals.dtype, 1j)
    paths, layers, count = modes.paths, spec.senders.layers, band.shape[1]
    is_single, drifts = paths.transmit.size == 1, len(time) > 1
    strength = abs(paths.transmit.item()) if is_single else 1
    has_own = bool(spec.recorded and spec.interference)
    by_round = [_scalars(spec, m, own) for m, own in enumerate(points)]
    return Tables(
        basis=np.ascontiguousarray(basis.reshape(len(mean), -1) * 0.5**0.5, kind),
        mean=mean.astype(kind),
        amplitudes=(strength * paths.amplitudes).astype(normals.dtype),
        direct=(paths.direct @ paths.directions.conj()).astype(kind, "C"),
        transmit=None if is_single else paths.transmit.astype(kind, "C"),
        envelope=np.transpose(spec.fading.envelope() or np.zeros((2, 0))).copy(),
        portions=np.array([own.portions.repeat(layers, axis=1) / layers for own in points], "f4"),
        sums=information.sums_of(spec).astype("f4"),
        rounds=int(round_of[-1]) + 1,
        round_of=round_of,
        points=count,
        drifts=drifts,
        pushed=bool(normals.pushes),
        features=sent * count * (2**layers - 1 + drifts) + 2 * normals.pushes + has_own,
        adds_snrs=adds_snrs,
        adds_nats=spec.keeps == "llrs",
        own_interference=has_own,
        interference=np.float32(spec.interference),
        **{name: np.array([own[name] for own in by_round], "f4") for name in by_round[0]},
    )


def _scalars(spec: Description, index: int, points: Points) -> dict[str, float]:
    e, slot, bits = points.estimate_noise, points.slot, spec.rounds[index].bits_per_symbol
    layers = spec.senders.layers
    free = max(spec.fading.rx_antennas - layers + 1, 1)  # antennas that cancel no other layer
    pilots = math.sqrt(max(np.square(slot.amplitudes).sum(), 1))
    return {
        "noise": 1 + layers * e,
        "cross": free * e / (1 + e) / (1 + layers * e),
        "knee": 2 ** min(bits - 1, 10),  # about where a symbol's bits fill up
        "pilot_push": e / (1 + e) / pilots,
        "data_push": 1 / math.sqrt(len(slot.data)),
        "report_push": (e > 0) / pilots,
        "ceiling": spec.ceilings[index],
        "rate": spec.rate_nats / spec.lengths[index],
    }
