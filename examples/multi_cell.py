"""Sionna's uplink of 21 sectors with real HARQ: what does a rising schedule do to everybody?

The scheduler, the power control, the SINR and the link adaptation are Sionna's own. Every run has
the same users and the same fades. A resource block is flat, and holds 12 x 12 data elements.
"""

from typing import Any

from sionna_harq import PowerAllocator, SystemHARQ  # first, as it picks Keras's backend

# isort: split
import numpy as np
from keras import ops
from scipy.optimize import linear_sum_assignment
from sionna import sys as system
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import AntennaArray, UMi
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid

SECTORS, USERS, PRBS, CARRIER, PRB_HZ, SLOT_S = 21, 4, 8, 3.5e9, 360e3, 5e-4
NOISE_W, PEAK_DBM = 10 ** (-20.4 + 0.5) * PRB_HZ, 23.0  # on a resource block; of a phone
STRETCH = 10  # slots, after which the scatterers are drawn anew
ALL = np.arange(SECTORS)
# Each run's powers over round 1's, and the P0 of its power control.
RUNS = {
    "equal": ([0, 0, 0, 0], -85.0),
    "rising": ([0, 3, 6, 9], -85.0),
    "equal, 3 dB lower": ([0, 0, 0, 0], -88.0),
    "rising, 3 dB lower": ([0, 3, 6, 9], -88.0),
}


def channels(slots: int) -> np.ndarray:
    """`[slots, sectors, antennas, all users, resource blocks]`, of walking users in a microcell."""
    config.seed = 1
    phone = AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    station = AntennaArray(1, 2, "dual", "cross", "38.901", CARRIER)
    umi = UMi(CARRIER, "low", phone, station, "uplink")
    speeds = {"min_ut_velocity": 1.0, "max_ut_velocity": 1.0}
    umi.set_topology(*system.gen_hexgrid_topology(1, 1, USERS, "umi", **speeds))
    frequencies = subcarrier_frequencies(PRBS, PRB_HZ)
    parts = [
        ops.convert_to_numpy(cir_to_ofdm_channel(frequencies, *umi(STRETCH, 1 / SLOT_S)))
        for _ in range(0, slots, STRETCH)
    ]
    fades = np.moveaxis(np.concatenate(parts, axis=-2)[0, :, :, :, 0], -2, 0)[:slots]
    # Shadowing often makes another sector better than the nearest, so the users are dealt anew.
    gains = np.log(np.mean(abs(fades) ** 2, axis=(0, 2, 4))).repeat(USERS, axis=0)
    return fades[:, :, :, linear_sum_assignment(gains, maximize=True)[1]]


def run(fades: np.ndarray, powers_db: list[int], p0_dbm: float, path: str | None) -> dict[str, Any]:
    harq = SystemHARQ(PowerAllocator.from_powers_db("ir", powers_db))
    scheduler = system.PFSchedulerSUMIMO(USERS, PRBS, 1, batch_size=[SECTORS])
    olla = system.OuterLoopLinkAdaptation(system.PHYAbstraction(), USERS, batch_size=[SECTORS])
    streams = StreamManagement(np.repeat(np.eye(SECTORS, dtype=int), USERS, axis=1), 1)
    equaliser = LMMSEPostEqualizationSINR(ResourceGrid(1, PRBS, PRB_HZ, SECTORS * USERS), streams)

    gains = np.mean(abs(fades) ** 2, axis=2).reshape(-1, SECTORS, SECTORS, USERS, PRBS)
    own = gains[:, ALL, ALL]
    loss, peak = 1 / own.mean(axis=(0, 3)), 10 ** (PEAK_DBM / 10 - 3)
    bits, sinr_eff = np.zeros((2, SECTORS, USERS), "float32")
    feedback, settled = np.full((SECTORS, USERS), -1, "int32"), len(fades) // 4
    joules = interference = 0.0
    for slot, h in enumerate(fades):
        if slot == settled:
            harq.reset_summary()
            joules = interference = 0.0
        usual = 10 ** (ops.convert_to_numpy(olla.sinr_eff_db_last) / 10) * loss
        rate = np.log2(1 + usual[..., None] * own[slot]).transpose(0, 2, 1)[:, None]
        grant = harq.schedule(scheduler(bits, rate), scheduler.pf_metric)

        has = ops.convert_to_numpy(grant.is_scheduled)[:, 0, :, :, 0].transpose(0, 2, 1)
        prbs = has.sum(axis=-1)
        given = map(ops.convert_to_tensor, (loss, 12 * prbs))
        first = ops.convert_to_numpy(
            system.open_loop_uplink_power_control(*given, 0.8, p0_dbm, PEAK_DBM)
        )
        watts = np.minimum(first * ops.convert_to_numpy(grant.power), peak)
        each = has * (watts / prbs.clip(1))[..., None]

        heard = h * np.sqrt(each / NOISE_W).reshape(-1, PRBS).astype("float32")
        sinr = ops.convert_to_numpy(equaliser(heard[None, :, :, :, None, None], 1.0))
        sinr = sinr.reshape(PRBS, SECTORS, USERS).transpose(1, 0, 2)[:, None, :, :, None]
        mcs = olla((144 * prbs).astype("int32"), feedback, sinr_eff)
        on_elements = sinr.repeat(12, axis=1).repeat(12, axis=2)
        out = harq(mcs, sinr=on_elements, power=watts / first.clip(1e-30))
        bits, feedback, sinr_eff = out[:3]

        received = np.einsum("rsup,sup->rs", gains[slot], each) / PRBS
        interference += (received.sum() - received.trace()) / SECTORS / NOISE_W
        joules += watts.sum() * SLOT_S

    summary = harq.summary()
    if path:
        summary.plot(path)
    return {
        "summary": summary,
        "microjoules a bit": 1e6 * joules / summary.bits_delivered,
        "interference over noise, dB": 10 * np.log10(interference / summary.slots),
        "10th-percentile user's bits a slot": np.percentile(summary.by_user.throughput, 10),
    }


def main(path: str = "multi_cell.png", slots: int = 400, runs: int = 4) -> dict[str, Any]:
    fades, found = channels(slots), {}
    for name, settings in list(RUNS.items())[:runs]:
        found[name] = run(fades, *settings, path if name == "rising" else None)
        summary, *others = found[name].items()
        print(f"\n{name}: {summary[1]}")
        for label, value in others:
            print(f"{label:<34}{value:>8.3g}")
    return found


if __name__ == "__main__":
    main()
