"""Late echoes and Doppler, against an OFDM symbol that is simulated in the time domain."""

import numpy as np
import pytest

from sionna_harq import (
    HARQController,
    OFDMAdapter,
    PowerAllocator,
    PUSCHAdapter,
    fading,
    measure_bler,
)
from sionna_harq.fading.interference import useful_power
from sionna_harq.fading.slot import NORMAL_PREFIX, Slot
from sionna_harq.phy.host import sionna
from tests.channels import grid
from tests.cli.test_commands import run_json
from tests.helpers import SIGMAS, array, seeded

SIZE, PREFIX = 8 * 2048, 8 * 144  # so that a delay loses little to its rounding


def sinr_in_time(law, spacing, trials=20):
    """Of three symbols' middle one: each tap's own useful power, over the rest of what arrives."""
    rng, (delays, shares) = np.random.default_rng(0), law.taps()
    useful = rest = 0.0
    for _ in range(trials):
        x = np.exp(2j * np.pi * rng.random((3, SIZE)))
        samples = np.fft.ifft(x, norm="ortho")
        sent = np.c_[samples[:, -PREFIX:], samples].ravel()
        window = SIZE + 2 * PREFIX + np.arange(SIZE)
        for delay, share in zip(np.round(delays * spacing * SIZE).astype(int), shares, strict=True):
            shift = (law.doppler or 0) * np.cos(2 * np.pi * rng.random()) / spacing
            y = np.fft.fft(sent[window - delay] * np.exp(2j * np.pi * shift * window / SIZE))
            y = y / SIZE**0.5 * np.exp(2j * np.pi * np.arange(SIZE) * delay / SIZE) / x[1]
            useful, rest = useful + share * abs(y.mean()) ** 2, rest + share * y.var()
    return 10 * np.log10(useful / rest)


@pytest.mark.parametrize(
    ("law", "spacing"),
    [
        (fading.TDL("C300"), 30e3),
        (fading.TDL("C300"), 120e3),
        (fading.TDL("A30", doppler=1500), 15e3),
        (fading.TDL.from_taps([0, 9e-6], [0, -3], doppler=900), 30e3),
    ],
)
def test_the_cap_on_the_sinr(law, spacing):
    found = useful_power(law, Slot.regular(14, 12, spacing, prefix=NORMAL_PREFIX))
    cap_db = 10 * np.log10(found.taps.sum() / found.interference)
    assert cap_db == pytest.approx(sinr_in_time(law, spacing), abs=0.4)
    assert not useful_power(law, Slot.regular(14, 12, spacing)).interference


def test_256_qam_cannot_pass_the_cap_on_either_link(capsys):
    line = "simulate --pusch --mcs 27 --mcs-table 2 --prbs 2 --fading tdl-c300 --snr-db 45"
    line += " --csi perfect --estimator plain --max-packets 128 --seed 1 --scs-khz"
    assert run_json(capsys, f"{line} 15")[0]["bler"] < 0.2
    assert run_json(capsys, f"{line} 120")[0]["bler"] > 0.85
    config = sionna.nr.PUSCHConfig()
    config.carrier.subcarrier_spacing, config.n_size_bwp = 120, 2
    config.tb.mcs_table, config.tb.mcs_index = 2, 27
    pusch = PUSCHAdapter(
        config, sionna.channel.tr38901.TDL("C300", 3e-7, 3.5e9), estimator="perfect"
    )
    allocator = PowerAllocator.from_powers_db("ir", [45])
    harq = HARQController(pusch.encoder(), allocator, channel=pusch, decoder="fast")
    assert measure_bler(harq, seed=1, rel_error=0.2).bler > 0.85


@pytest.mark.parametrize("is_ours", [True, False])
def test_an_adapter_adds_the_noise_that_it_reports(is_ours):
    """At 3 kHz of 30, Jakes's Doppler leaks (pi / 10)^2 / 6 of the power."""
    speed = 3000 / 3.5e9 * 299_792_458
    model = sionna.channel.tr38901.TDL("A", 1e-8, 3.5e9, min_speed=speed, num_rx_ant=8)
    channel = fading.TDL("A", 1e-8, doppler=3000, rx_antennas=8) if is_ours else model
    slot = grid(4, 16, (), cyclic_prefix_length=1)
    x = np.ones((400, 64), "complex64")
    with seeded():
        x_hat, no_eff = map(array, OFDMAdapter(channel, slot, estimator="perfect")(x, 1e-6, 0))
    assert np.mean(abs(x_hat - x) ** 2 / no_eff) == pytest.approx(1, abs=SIGMAS / x.size**0.5)
    assert 1 / np.mean(1 / no_eff) * 8 == pytest.approx((np.pi / 10) ** 2 / 6, rel=0.15)
