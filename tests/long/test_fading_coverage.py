"""The subset sampler on the real decoder: reference figures, coverage, and the hard places."""

import math

import pytest

from sionna_harq import (
    HARQController,
    LinkConfig,
    OFDMAdapter,
    PowerAllocator,
    TransportEncoder,
    fading,
    measure_bler,
)
from sionna_harq.link.config import resolved
from sionna_harq.measure.bler import measure
from sionna_harq.measure.setup import Setup, schedule_of
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.samplers import Collection
from tests.channels import grid, link_of_row, link_on
from tests.helpers import SIGMAS, assert_agree, standard_error
from tests.links import controller
from tests.long.coverage import check_coverage
from tests.reference import FADING_BLER

pytestmark = pytest.mark.long


@pytest.mark.parametrize("row", FADING_BLER[::-1], ids=lambda row: str(row["bler"]))
def test_reference_figures_on_sionnas_decoder(row):
    result = measure_bler(link_of_row(row, "sionna"), seed=1)
    print(f"\n{row['bler']:.2e}: {result.bler / row['bler']:.2f} of it, {result.packets:,} packets")
    error = math.hypot(standard_error(result), row["bler"] * row["relative_standard_error"])
    assert abs(result.bler - row["bler"]) < SIGMAS * error
    assert result.resolved and result.rel_error <= 0.1
    assert result.packets <= 60_000 or row["bler"] < 1e-7


def on_slot(law, estimator, slot, *link, **more):
    return link_on(OFDMAdapter(law, slot, estimator=estimator, round_interval=1e-3), *link, **more)


COVERED = {
    "TDL-A at 100 Hz": lambda: on_slot(
        fading.TDL("A", 1e-7, doppler=100, rx_antennas=2), "ls", grid(), "ir", [9, 10, 12]
    ),
    "correlated Rician": lambda: link_on(fading.Rician(6, correlation=0.8), "ir", [8, 12, 18]),
}


@pytest.mark.parametrize("name", COVERED)
def test_coverage_over_100_seeds(name):
    harq = COVERED[name]()
    plain = measure_bler(harq, estimator="plain", rel_error=0.035, max_packets=10**8, seed=0)
    runs = [measure_bler(harq, seed=seed) for seed in range(100)]
    check_coverage(name, runs, plain.bler, plain.rel_error / 1.96)


SLOT = {"scheme": "ir", "pilot_symbols": [0], "fading": "tdl-c300"}
MOVING_ROUNDS = {"doppler_hz": 100, "round_interval_ms": 1, "rx_antennas": 2}
# Where a fitted proposal could give a narrow interval round a wrong value.
TREACHEROUS = {
    "wide band at a high rate": {"bits": 1500, "modulation": "16qam", "subcarriers": 240}
    | {"symbols": 2, "fading": "tdl-c", "delay_spread_ns": 300, "powers_db": [24.5]},
    "wide band at a middle rate": SLOT
    | {"bits": 600, "prbs": 50, "symbols": 2, "csi": "robust", "powers_db": [11]},
    "short block on 16 antennas": SLOT
    | {"bits": 32, "prbs": 1, "symbols": 3, "rx_antennas": 16, "powers_db": [2.4]},
    "PUSCH with a hop": SLOT
    | MOVING_ROUNDS
    | {"pusch": True, "bits": 128, "prbs": 4, "symbols": 4, "hop_prbs": 40, "powers_db": [2, 7]},
}


@pytest.mark.filterwarnings("ignore:the (BLER|run)")
@pytest.mark.parametrize("name", TREACHEROUS)
def test_coverage_where_a_normal_law_fits_badly(name):
    link = LinkConfig(**TREACHEROUS[name])
    plain = measure_bler(link, estimator="plain", rel_error=0.08, max_packets=3_000_000, seed=0)
    limits = {"estimator": "importance", "rel_error": 0.2, "max_packets": 100_000}
    runs = [measure_bler(link, seed=seed, **limits) for seed in range(40)]
    check_coverage(name, runs, plain.bler, plain.rel_error / 1.96)


def test_coverage_of_a_sampler_that_is_fitted_to_a_search():
    link = resolved(LinkConfig(**TREACHEROUS["PUSCH with a hop"]))
    sender, schedule, runs = Setup.of_link(link).link, schedule_of(link), []
    near, rough = [schedule.policy.raised(-0.7)], Stopping(0.2)
    plain = measure(sender, schedule, Stopping(0.08, 3_000_000), "plain", 0)[0]
    for seed in range(40):
        known = Collection(sender, near, rough, 100 + seed).grown(near, rough, None)
        runs.append(measure(sender, schedule, Stopping(0.15), "importance", seed, None, known)[0])
    check_coverage("fitted to a search", runs, plain.bler, plain.rel_error / 1.96)


def transport_block():
    law, slot = fading.TDL("C300", doppler=300), grid(14, 120, (2, 11), 15e3)
    channel = OFDMAdapter(law, slot, estimator="lmmse", round_interval=4e-3)
    encoder = TransportEncoder.from_mcs(27, 10, 12, table=2, rv=[0, 2])
    allocator = PowerAllocator.from_powers_db("ir", [27, 27])
    return HARQController(encoder, allocator, channel=channel, decoder="fast")


HARD = {
    "16-QAM at 0.78 on a wide band": lambda: on_slot(
        fading.TDL("C", 3e-7), "perfect", grid(2, 240, ()), "arq", [23], bits=1500, q=4
    ),
    "64-QAM at 0.83 on a wide band": lambda: on_slot(
        fading.TDL("B", 1e-6), "lmmse", grid(3, 120, (1,)), "arq", [28], bits=1200, q=6
    ),
    "TDL-D": lambda: on_slot(fading.TDL("D", 1e-7, doppler=100), "ls", grid(), "ir", [7, 9]),
    "TDL-E": lambda: on_slot(fading.TDL("E", 1e-6, doppler=30), "lmmse", grid(), "chase", [4, 7]),
    "one pilot at 1,000 Hz": lambda: on_slot(
        fading.TDL("A", 1e-7, doppler=1000, rx_antennas=2), "ls", grid(), "ir", [15, 15]
    ),
    "two code blocks of 256-QAM": transport_block,
}


@pytest.mark.parametrize("name", HARD)
def test_against_plain_monte_carlo(name):
    harq = HARD[name]()
    sampled, plain = (
        measure_bler(harq, estimator=e, max_packets=10**7, seed=1) for e in ("importance", "plain")
    )
    print(
        f"\n{name}: {sampled.bler:.2e} from {sampled.packets:,} packets, "
        f"and {plain.bler:.2e} from {plain.packets:,} plain ones"
    )
    assert_agree(sampled, plain)
    assert sampled.resolved


SMALL = {"scheme": "ir", "pusch": True, "prbs": 2, "symbols": 4, "pilot_symbols": [2], "bits": 160}
SMALL |= {"modulation": "qpsk", "crc": None, "nack_to_ack": 0, "ack_to_nack": 0, "layers": 2}
SMALL |= {"rx_antennas": 4, "rx_correlation": 0.9, "tx_correlation": 0.3, "correlation": 0}
MOVING = {"fading": "tdl-c300", "doppler_hz": 100, "round_interval_ms": 1}
FOUR = {"layers": 4, "bits": 240, "rx_correlation": 0.3, "total_power": True}
LAYERED = {
    "2 layers, TDL-C300, robust": MOVING | {"csi": "robust", "powers_db": [11.3, 16.3]},
    "2 layers, precoded, ls": {
        "fading": "rayleigh",
        "csi": "ls",
        "tpmi": 14,
        "powers_db": [14, 20.5],
    },
    "4 layers, lmmse": MOVING | FOUR | {"csi": "lmmse", "powers_db": [14.5, 19.1]},
    "Chase, 2 layers, Rician": {"fading": "rician", "k_factor_db": 0, "scheme": "chase"}
    | {"csi": "perfect", "rx_antennas": 2, "powers_db": [13, 17]},
}


@pytest.mark.filterwarnings("ignore:this is not the standard's")
@pytest.mark.parametrize("name", LAYERED)
def test_layers_on_correlated_antennas_near_1e_5(name):
    harq = controller(SMALL | LAYERED[name])
    plain = measure_bler(harq, estimator="plain", rel_error=0.25, max_packets=20_000_000, seed=0)
    runs = [measure_bler(harq, rel_error=0.2, max_packets=50_000, seed=seed) for seed in range(10)]
    check_coverage(name, runs, plain.bler, plain.rel_error / 1.96)
    assert_agree(runs[0], plain)
    assert 2e-6 < plain.bler < 5e-5
