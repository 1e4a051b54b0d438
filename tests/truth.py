"""What a link's figures really are, with no sampler, tally or formula of the package.

One user gets fades that are drawn here from the law's definition, and its packets' fates are
counted here, with feedback errors drawn. Any other link is called as a layer.
"""

import numpy as np
from scipy.special import j0

from sionna_harq.link.fades import Fades
from sionna_harq.measure.setup import Setup
from sionna_harq.phy.host import sionna
from sionna_harq.theory.policy import Policy
from tests.helpers import array, random_bits, seeded

BATCH, NO_PRECODER = 20_000, np.eye(1)


def normals(rng, *shape):
    return rng.standard_normal((*shape[:-1], 2 * shape[-1]), "f4").view("c8") * np.float32(0.5**0.5)


def root(correlation, antennas):
    """Of the matrix of TS 38.104 annex G."""
    steps = np.arange(antennas) / max(antennas - 1, 1)
    values, vectors = np.linalg.eigh((correlation or 0) ** np.subtract.outer(steps, steps) ** 2)
    return vectors * values.clip(0) ** 0.5 @ vectors.T


def at_the_antennas(link, scattered, direct, precoder):
    """From independent fades `[count, ports * antennas, ...]` to each layer's and antenna's."""
    (ports, layers), antennas = precoder.shape, link["rx_antennas"]
    h = scattered.reshape(len(scattered), ports, antennas, -1)
    if link.get("rx_correlation"):
        h = root(link["rx_correlation"], antennas).astype("c8") @ h
    if precoder.tolist() != [[1]]:
        mixing = (root(link.get("tx_correlation"), ports) @ precoder).T.astype("c8")
        h = mixing @ h.reshape(len(h), ports, -1)
    turns = np.outer(np.arange(layers), np.arange(antennas)) / max(antennas, layers)
    phases = np.linalg.norm(precoder, axis=0)[:, None] * np.exp(-2j * np.pi * turns)
    h = h.reshape(len(h), layers * antennas, *scattered.shape[2:])
    return (h + np.multiply.outer(phases.ravel(), direct).astype("c8")).swapaxes(1, 2)


def flat_fades(link, count, rounds, rng, precoder=NO_PRECODER):
    """`[count, rounds, layers * antennas]`."""
    h = normals(rng, count, len(precoder) * link["rx_antennas"], rounds)
    if m := link.get("nakagami_m"):
        h = h / abs(h) * np.sqrt(rng.gamma(m, 1 / m, h.shape))
    for later in range(1, rounds):
        r = link.get("correlation", 0)
        h[..., later] = r * h[..., later - 1] + (1 - r**2) ** 0.5 * h[..., later]
    k = 10 ** (link["k_factor_db"] / 10) if link["fading"] == "rician" else 0
    share = 1 if link["fading"] == "awgn" else k / (1 + k)
    return at_the_antennas(link, h * (1 - share) ** 0.5, np.full(rounds, share**0.5), precoder)


def flat_gains(link, count, rounds, rng, precoder=NO_PRECODER):
    return (abs(flat_fades(link, count, rounds, rng, precoder)).astype(float) ** 2).sum(axis=-1)


def useful_shares(law, slot):
    """Of each tap's power and of the direct path's, what stays on its own resource element."""
    symbol = 1 / slot.spacing
    prefix = symbol * 144 / 2048 * (slot.symbol_time > 1.01 * symbol)
    if not prefix:
        return 1, 1
    on_its_carrier = 1 - (np.pi * law.doppler * symbol) ** 2 / 6
    late = np.maximum(law.taps()[0] - prefix, 0)
    return (1 - late / symbol) ** 2 * on_its_carrier, on_its_carrier


def tdl_fades(link, spec, count, rng, precoder, intervals=None):
    """Jakes' taps at every symbol, given in the basis that the link takes."""
    law, modes, intervals = spec.fading, spec.modes, intervals or spec.intervals
    rounds = len(intervals or spec.transmissions)
    pairs = len(precoder) * law.rx_antennas
    slot, (delays, shares) = modes.slot, law.taps()
    starts = np.cumsum([0, *(intervals or [0] * rounds)[:-1]])[:, None]
    seconds = (starts + np.arange(slot.symbols) * slot.symbol_time).ravel()
    covariance = j0(2 * np.pi * law.doppler * np.subtract.outer(seconds, seconds))
    if not intervals:
        covariance *= np.kron(np.eye(rounds), np.ones((slot.symbols,) * 2))
    values, vectors = np.linalg.eigh(covariance)
    roots = (vectors * values.clip(0) ** 0.5)[:, values > 1e-10]
    onto_time, onto_band = np.kron(np.eye(rounds), np.linalg.pinv(modes.time)), modes.band.conj()
    of_taps, of_direct = useful_shares(law, slot)
    shares = shares * of_taps
    turns = np.outer(delays, slot.carriers) * slot.spacing
    taps = np.exp(-2j * np.pi * turns) * (shares[:, None] * (1 - law.direct_power)) ** 0.5
    w = normals(rng, count * pairs * roots.shape[1], len(delays))
    w = (w @ (taps @ onto_band).astype("c8")).reshape(count * pairs, roots.shape[1], -1)
    shape, width = (rounds, *modes.shape[2:]), len(slot.carriers)
    scattered = ((onto_time @ roots / width).astype("c8") @ w).reshape(count, pairs, *shape)
    direct = (of_direct * law.direct_power) ** 0.5 * np.exp(
        2j * np.pi * 0.5**0.5 * law.doppler * seconds
    )
    direct = np.outer(onto_time @ direct, onto_band.mean(axis=0)).reshape(shape)
    return at_the_antennas(link, scattered, direct, precoder).astype("c8")


def recorded_fades(link, spec, count, rng, precoder, rounds, intervals):
    """A file's paths at every resource element, given in the basis that the link takes."""
    with np.load(link["channel_file"]) as file:
        a, tau, doppler = file["a"][:, :, 0, ..., 0], file["tau"][:, 0], file["doppler"][:, 0]
    a = a / np.sqrt((abs(a) ** 2).sum(axis=-1).mean())
    modes, rows = spec.modes, rng.integers(len(a), size=count)
    slot, starts = modes.slot, np.cumsum([0, *(intervals or [0] * rounds)[:-1]])[:, None]
    seconds = starts + np.arange(slot.symbols) * slot.symbol_time
    in_time = np.exp(2j * np.pi * doppler[..., None, None] * seconds) @ modes.time / slot.symbols
    turns = (tau - tau.min(axis=1, keepdims=True))[..., None] * slot.carriers * slot.spacing
    in_band = np.exp(-2j * np.pi * turns) @ modes.band.conj() / len(slot.carriers)
    each = np.einsum("ranp,nl,rpmt,rpk->rmplatk", a, precoder, in_time, in_band).astype("c8")
    phases = np.exp(2j * np.pi * rng.random((count, 1 if intervals else rounds, 1, a.shape[-1])))
    fades = phases.astype("c8") @ each.reshape(*each.shape[:3], -1)[rows]
    return Fades.of_modes(spec, fades.reshape(count, rounds, *modes.shape[1:]), rows)


def policy_of(link):
    """The `powers_db` and `thresholds_db` of an allocator. A link's powers are its top levels."""
    first, *later = link["powers_db"]
    if "grades" not in link:
        return link["powers_db"], None
    under, edges = link["grades"]
    levels = [np.subtract(power, under).tolist() for power in later]
    return [first, *levels], [np.subtract(edges, first).tolist()] * len(later)


def strength(link, gains, needless):
    """A round's power over its top level, after these reported gains or after a misread ACK."""
    under, edges = link.get("grades", ([0], []))
    snr_db = 10 * np.log10(gains.astype(float) + 1e-300) + link["powers_db"][0]
    level = np.where(needless, -1, (snr_db[:, None] >= np.array(edges)).sum(axis=1))
    return 10 ** (-np.array(under)[level] / 10)


def fades_of(spec, link, count, rng, precoder, slots=None):
    """Of a packet's transmissions, or of so many `slots` that are each like round 1."""
    rounds = slots * spec.repetitions[0] if slots else len(spec.transmissions)
    if not spec.needs_slot:
        return Fades(flat_gains(link, count, rounds, rng, precoder))
    if spec.fading.flat:
        unit = (spec.modes.time[0, 0] * spec.modes.band[0, 0]).item()  # the one mode is constant
        return Fades.of_modes(
            spec, flat_fades(link, count, rounds, rng, precoder)[..., None, None] / unit
        )
    intervals = slots and spec.intervals and spec.intervals[: spec.repetitions[0]] * slots
    if "channel_file" in link:
        return recorded_fades(link, spec, count, rng, precoder, rounds, intervals or spec.intervals)
    return Fades.of_modes(spec, tdl_fades(link, spec, count, rng, precoder, intervals))


def fates(sender, link, count, rng, precoder):
    seed, policy = np.random.SeedSequence(rng.integers(2**63)), Policy.checked(*policy_of(link))
    return sender.send(fades_of(sender.spec, link, count, rng, precoder), policy, seed)


def back_to_back(harq, link, precoder, processes=300):
    """The packets that a process delivers for each round, and the standard error of that.

    It goes slot by slot, and counts the deliveries of the later ones. It needs equal gaps.
    """
    sender, rng = Setup.of(harq).link, np.random.default_rng(8)
    policy, rounds = Policy.checked(*policy_of(link)), len(link["powers_db"])
    each, gaps = sender.spec.repetitions[0], sender.spec.intervals or ()
    if len(set(sender.spec.repetitions)) > 1 or gaps != gaps[:each] * rounds:
        return 0.5, 1.0
    first, last = 3 * rounds, 3 * rounds + max(24, 3 * rounds)
    fading = fades_of(sender.spec, link, processes, rng, precoder, last + rounds)
    sent, delivered = np.zeros((2, processes), int)
    nacked, wrong = np.zeros((2, processes, rounds), bool)
    acked = np.zeros(processes, bool)
    for slot in range(last):
        new = np.flatnonzero(sent == 0)
        ahead = fading.rows(new[:, None], slot * each + np.arange(rounds * each))
        packets = sender.send(ahead, policy, np.random.SeedSequence(slot))
        nacked[new], wrong[new], acked[new] = packets.nacked, packets.wrong, False
        now = np.arange(processes), sent
        accepted = ~acked & ~nacked[now]
        delivered += accepted & ~wrong[now] & (slot >= first)
        acked, draw = acked | accepted, rng.random(processes)
        hears_nack = np.where(acked, draw < link["ack_to_nack"], draw >= link["nack_to_ack"])
        sent = np.where(hears_nack, (sent + 1) % rounds, 0)
    shares = delivered / (last - first)
    # Processes that keep in step are up to one packet off in the slots that count.
    return shares.mean(), np.hypot(shares.std() / processes**0.5, 0.1 / (last - first))


def by_counting(harq, link, errors, most, precoder):
    """Batches of packets' fates, up to so many errors, or at `most` so many packets."""
    sender, rng, batches = Setup.of(harq).link, np.random.default_rng(7), []
    count = BATCH // 10 if sender.spec.needs_slot else BATCH
    while len(batches) * count < most and sum(own["bler"].sum() for own in batches) < errors:
        packets, sending = fates(sender, link, count, rng, precoder), np.ones(count, bool)
        acked, lost, wrong, rounds = ~sending, sending, ~sending, 0
        strengths = np.ones(packets.gain.shape, "f4")
        for m in range(len(link["powers_db"])):
            if m:
                strengths[:, m] = strength(link, packets.gain[:, m - 1], acked)
            rounds = rounds + sending
            accepted = sending & ~acked & ~packets.nacked[:, m]
            wrong = wrong | (accepted & packets.wrong[:, m])
            lost, acked = lost & ~(accepted & ~packets.wrong[:, m]), acked | accepted
            draw = rng.random(count)
            hears_nack = np.where(acked, draw < link["ack_to_nack"], draw >= link["nack_to_ack"])
            sending = sending & hears_nack
        batches.append({"bler": lost, "undetected": wrong, "rounds": rounds.astype("i1")})
        batches[-1]["strengths"] = strengths
    return batches


def by_calling(harq, rows):
    batches, shape = [], [harq.streams, harq.k] if harq.streams else [harq.k]
    with seeded(7):
        for first in range(0, rows, 256):
            out = harq(random_bits(256, *shape, seed=first))
            figures = {"bler": ~out.success, "rounds": out.rounds}
            batches.append({name: array(values) for name, values in figures.items()})
    return batches


def figures_of(batches, prices):
    """Each figure's value and standard error. `prices` has what each round adds to some of them.

    The users of one row count as one packet.
    """
    figures = {name: np.concatenate([own[name] for own in batches]) for name in batches[0]}
    last = figures.pop("rounds") - 1
    sent, strengths = (
        last[..., None] >= np.arange(len(prices["power"])),
        figures.pop("strengths", 1),
    )
    for name, price in prices.items():
        figures[name] = (sent * strengths if name in ("power", "energy") else sent) @ price
    figures |= {m: last == m for m in range(len(prices["power"]))}
    found = {}
    for name, values in figures.items():
        rows = values.reshape(len(values), -1).mean(axis=1, dtype=float)
        # One more event of the largest size, so that a figure with none has an error too.
        largest = prices[name][1:].sum() if name in prices else 1
        error = np.hypot(rows.std() / len(rows) ** 0.5, largest / len(rows))
        found[name] = rows.mean(), error + 1e-5 * rows.mean()  # a grid is in single precision
    return found


def energy_on_pusch(configs):
    """What one user sends in a round of unit power, on Sionna's own grid."""
    grid, _ = sionna.nr.PUSCHTransmitter(configs)(1)
    return (abs(array(grid)).astype(float) ** 2).sum() / len(configs)
