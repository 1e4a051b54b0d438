"""16 HARQ processes in a slot loop of your own, with link adaptation, on fades that last.

A scheduler sizes each first round by the last SNR that it heard of. A retransmission is either as
large, or a third of that. The smaller one raises the throughput, and loses more packets.
"""

import numpy as np
from sionna.phy import config
from sionna.phy.ofdm import ResourceGrid

from sionna_harq import HARQController, HARQEncoder, OFDMAdapter, PowerAllocator, Round, fading

PROCESSES, BITS, VERSIONS = 16, 288, (0, 2, 3, 1)
SYMBOLS, PRBS = 6, (1, 2, 3, 4, 6, 9)  # a slot's symbols, and the allocations to choose from
NOISE = 10**-0.3
BACK_OFF = 0.7  # the share of the capacity that a first round is sized for


def first_prbs(snr: float) -> int:
    """The least allocation whose QPSK symbols would carry a packet at this SNR."""
    needed = BITS / (12 * SYMBOLS * min(BACK_OFF * np.log2(1 + snr), 1.5))
    return next((prbs for prbs in PRBS if prbs >= needed), PRBS[-1])


def run(harq: HARQController, adapter: OFDMAdapter, share: float, slots: int) -> dict[str, float]:
    """Retransmissions get this `share` of their first round's resource blocks."""
    rng, config.seed = np.random.default_rng(1), 1

    def packet() -> np.ndarray:
        return rng.integers(0, 2, (1, BITS)).astype("float32")

    states = [harq.start(packet()) for _ in range(PROCESSES)]
    channels = [adapter.process() for _ in range(PROCESSES)]
    first, snr = [0] * PROCESSES, 2 / NOISE
    delivered = ended = uses = 0
    for slot in range(slots):
        process = slot % PROCESSES
        state, sent = states[process], int(np.asarray(states[process].rounds)[0])
        if not sent:
            first[process] = first_prbs(snr)
        prbs = min(p for p in PRBS if p >= first[process] * (share if sent else 1))
        grant = Round(channel_uses=12 * SYMBOLS * prbs, modulation="qpsk", rv=VERSIONS[sent])

        x = harq.transmit(state, grant=grant)
        x_hat, no_eff = channels[process](x, NOISE, sent, grant=grant)
        state = harq.receive(state, x_hat, no_eff, grant=grant)

        snr = 0.9 * snr + 0.1 * float(np.mean(1 / np.asarray(no_eff)))
        delivered += int(np.asarray(state.success)[0])
        ended, uses = ended + int(np.asarray(state.done)[0]), uses + grant.channel_uses
        states[process] = harq.start(packet(), state)
    return {"bits a channel use": delivered * BITS / uses, "lost": 1 - delivered / ended}


def main(slots: int = 1600) -> list[dict[str, float]]:
    encoder = HARQEncoder(BITS, 2 * 12 * SYMBOLS * 3, rv=VERSIONS)
    harq = HARQController(encoder, PowerAllocator.from_powers_db("ir", [0] * 4), decoder="fast")
    grids = [ResourceGrid(SYMBOLS, 12 * prbs, 30e3) for prbs in PRBS]
    law = fading.TDL("C300", doppler=10, rx_antennas=2)
    adapter = OFDMAdapter(law, grids, estimator="perfect", round_interval=8e-3)
    found = [run(harq, adapter, share, slots) for share in (1, 1 / 3)]
    for name, figures in zip(("as large", "a third"), found, strict=True):
        print(f"retransmissions {name}:", ", ".join(f"{k} {v:.3g}" for k, v in figures.items()))
    return found


if __name__ == "__main__":
    main()
