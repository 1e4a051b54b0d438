"""A length, a modulation and a grid for each round."""

import keras
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.nr.utils import generate_prng_seq

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    PowerAllocator,
    PUSCHAdapter,
    TransportEncoder,
    calibrate,
    fading,
    measure_bler,
    measure_curve,
    plot_study,
    run_study,
)
from sionna_harq.cli import main
from sionna_harq.nr import pusch
from sionna_harq.theory import Scenario, design, evaluate
from tests.channels import grid
from tests.cli.test_commands import run_json
from tests.helpers import (
    SIGMAS,
    array,
    assert_agree,
    assert_share,
    random_bits,
    seeded,
    standard_error,
)
from tests.layers.test_pusch import config
from tests.reference import ROUNDS_BLER

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|crc|this code|.*plain)")


def link(code, powers_db, scheme="ir", decoder="fast", **options):
    allocator = PowerAllocator.from_powers_db(scheme, powers_db)
    return HARQController(code, allocator, decoder=decoder, **options)


@pytest.mark.slow
@pytest.mark.parametrize("decoder", ["fast", "sionna"])
@pytest.mark.parametrize("row", ROUNDS_BLER[:2][:2], ids=["three lengths", "two modulations"])
def test_the_reference_figures(row, decoder):
    """They are of Sionna's decoder, and the fast one gives up to 12% fewer errors."""
    code = HARQEncoder(288, np.multiply(row["channel_uses"], row["q"]), row["q"], rv=row["rv"])
    law = fading.Rayleigh(rx_antennas=row.get("rx_antennas", 1))
    found = measure_bler(link(code, row["powers_db"], decoder=decoder, channel=law), seed=1)
    error = np.hypot(standard_error(found), row["bler"] * row["relative_standard_error"])
    assert abs(found.bler - row["bler"]) < SIGMAS * error + 0.12 * row["bler"] * (decoder == "fast")
    of_power, of_rate = (
        np.ptp(ci) / 3.92 for ci in (found.average_power_ci_db, found.throughput_ci)
    )
    assert abs(found.average_power_db - row["average_power_db"]) < SIGMAS * of_power + 0.1
    assert abs(found.throughput_bits - row["throughput_bits"]) < SIGMAS * of_rate + 0.02
    assert found.channel_uses_per_round == tuple(row["channel_uses"])


def test_each_round_is_what_an_encoder_of_that_size_sends():
    whole, bits = HARQEncoder(288, [400, 160, 800], [2, 4, 2], rv=[0, 2, 3]), random_bits(3, 288)
    padded = array(whole(bits))
    for m, (n, q, rv) in enumerate([(400, 2, 0), (160, 4, 2), (800, 2, 3)]):
        alone = array(HARQEncoder(288, n, q, rv=[rv], base_graph=whole.base_graph)(bits))[:, 0]
        np.testing.assert_array_equal(array(whole(bits, round_index=m)), alone)
        np.testing.assert_array_equal(padded[:, m], np.pad(alone, [(0, 0), (0, 800 - n)]))


@given(st.integers(1, 2**16 - 1), st.integers(0, 1023), st.integers(31, 200))
def test_a_longer_round_goes_on_with_the_scrambling_sequence(n_rnti, n_id, known):
    whole = np.asarray(generate_prng_seq(500, n_rnti * 2**15 + n_id), np.uint8)
    np.testing.assert_array_equal(pusch.continued(whole[:known], 500), whole)


def test_energy_throughput_and_delay_charge_what_was_sent(capsys):
    line = "simulate --scheme ir --rv 0 2 --mcs 27 --prbs 106 60 --fading awgn --snr-db 17"
    line += " --symbols 12"  # on 14, the block stops growing at 13, and round 1 mostly succeeds
    (found,) = run_json(capsys, f"{line} --decoder fast --seed 1 --max-packets 32")
    figures = found["throughput_share"], found["mean_rounds"], found["bler"]
    assert figures == pytest.approx((0.5, 2, 0), abs=1e-6)  # but for the CRC's floor
    assert found["average_power_db"] == pytest.approx(17 + 10 * np.log10(166 / 106))
    assert found["throughput_bits"] == pytest.approx(found["bits"] / (166 * 144))
    line = "simulate --scheme ir --rv 0 0 --bits 200 --prbs 2 --symbols 3 12 --pilot-symbols 0 6"
    line += " --fading awgn --powers-db 10 20 --feedback-time 1"
    (found,) = run_json(capsys, f"{line} --max-packets 64")  # round 1 is too short to succeed
    assert found["channel_uses_per_round"] == [48, 240] and found["delay_mean_ms"] == pytest.approx(
        1 + 15 / 30
    )
    assert found["average_power_db"] == pytest.approx(10 * np.log10(10 + 100 * 5))
    assert found["energy_per_bit_db"] == pytest.approx(10 * np.log10((720 + 28_800) / 200))


@pytest.mark.parametrize("law", [fading.Rayleigh(rx_antennas=2), fading.Rayleigh(correlation=1)])
@pytest.mark.parametrize("scheme", ["ir", "arq"])
@pytest.mark.parametrize("model", ["exact", "finite"])
def test_the_outage_is_that_of_drawn_fades(model, scheme, law):
    uses, powers_db = np.array([60, 20, 150]), np.array([0, 6, -2])
    scenario = Scenario(scheme, 1, model, tuple(uses), fading=law)
    if not scenario.has_formula:
        assert evaluate(scenario, powers_db).outage_per_round is None
        return
    gains = np.random.default_rng(0).gamma(law.rx_antennas, size=(400_000, 3))
    snr = 10 ** (powers_db / 10) * (gains[:, :1] if law.correlation else gains)
    nats, variance = uses * np.log1p(snr), uses * (1 - (1 + snr) ** -2) * (model == "finite")
    if scheme == "ir":
        nats, variance = nats.cumsum(axis=1), variance.cumsum(axis=1)
    lost = stats.norm.cdf((60 - nats) / np.sqrt(variance + 1e-20))
    lost = lost if scheme == "ir" else lost.cumprod(axis=1)
    found = evaluate(scenario, powers_db)
    assert (abs(found.outage_per_round - lost.mean(0)) < SIGMAS * lost.std(0) / 400_000**0.5).all()
    power = np.r_[1, found.outage_per_round[:-1]] @ (10 ** (powers_db / 10) * uses / 60)
    assert found.average_power_db == pytest.approx(10 * np.log10(power))


def test_the_optimum_charges_a_long_round_for_its_length():
    scenario = Scenario("ir", 1, channel_uses=(100, 400))
    best = design(scenario, 2, 1e-4)
    assert best.model == "exact" and best.outage_per_round[-1] == pytest.approx(1e-4, rel=1e-3)
    for shift in -0.5, 0.5:  # at this outage, the product of the powers stays about the same
        other = evaluate(scenario, np.add(best.powers_db, [shift, -shift]))
        assert other.average_power_db > best.average_power_db


def test_calibration_and_curves():
    harq = link(HARQEncoder(64, [128, 64, 200], rv=[0, 2, 3]), [6, 10, 14])
    best = calibrate(harq, 1e-5, rel_error=0.15, seed=1)
    again = HARQController(harq.encoder, best.allocator, decoder="fast")
    assert best.bler_ci[1] <= 1e-5 and best.allocator.channel_uses == (64, 32, 100)
    assert_agree(best, measure_bler(again, seed=2))
    point = measure_curve(harq, snr_db=[0, 6], seed=1).points[0]
    plain = measure_bler(link(harq.encoder, [0, 4, 8]), estimator="plain", seed=1)
    assert_agree(point, plain)
    error = np.hypot(*(np.ptp(own.average_power_ci_db) / 3.92 for own in (point, plain)))
    assert abs(point.average_power_db - plain.average_power_db) < SIGMAS * error


def test_rounds_on_other_grids_meet_the_same_fade_where_they_overlap():
    grids = [grid(2, 24, ()), grid(1, 12, ()), grid(3, 36, ())]
    for model in fading.TDL("C300", doppler=0), TDL("C300", 300e-9, 3.5e9):
        slot = OFDMAdapter(model, grids, estimator="perfect", round_interval=[1e-3, 2e-3])
        x = [np.ones((4, uses), "complex64") for uses in slot.channel_uses_per_round]
        first, second, third = (array(slot(own, 1.0, m)[1]) for m, own in enumerate(x))
        assert first[:, :12] == pytest.approx(second, rel=1e-2)
        assert first[:, :24] == pytest.approx(third[:, :24], rel=1e-2)


def test_pusch_with_a_smaller_retransmission_on_both_links_and_saved(tmp_path):
    law = fading.TDL("C300", doppler=100, rx_antennas=2)
    later = [config(n_size_bwp=1, tb__mcs_index=12), config(n_size_bwp=3)]
    adapter = PUSCHAdapter(config(), law, retransmissions=later, round_interval=2e-3)
    harq = link(adapter.encoder(rv=[0, 2, 3]), [0, 0, -4], channel=adapter)
    native = measure_bler(harq, estimator="plain", rel_error=0.05, seed=1)
    assert native.link == "native" and native.modulation_per_round == ("qpsk", "16qam", "qpsk")
    bits = keras.Input((harq.k,))
    keras.Model(bits, harq(bits)._asdict()).save(tmp_path / "m.keras")
    with seeded():
        out = keras.saving.load_model(tmp_path / "m.keras")(random_bits(1024, harq.k))
    assert_share(~array(out["success"]), native.bler, standard_error(native))
    energy, power = array(out["energy"]), 10 ** (native.average_power_db / 10)
    error = energy.std() * np.hypot(1024**-0.5, native.packets**-0.5)
    assert abs(energy.mean() - power) < SIGMAS * error


def test_a_study_takes_lists_of_lists(tmp_path):
    study = {"scheme": "ir", "bits": 64, "rv": [0, 2], "snr_db": [0, 3], "decoder": "fast"}
    rows = run_study(study | {"channel_uses": [[64, 16], [64, 128]], "seed": 1}, tmp_path)
    assert [row["channel_uses_per_round"] for row in rows] == [[64, 16], [64, 128]] * 2
    assert rows[0]["bler"] > rows[1]["bler"] and plot_study(tmp_path, "snr_db")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fast", "sionna"])
def test_iterations_limit_either_decoder(capsys, name):
    line = f"simulate --bits 64 --channel-uses 64 --fading awgn --powers-db 3 --decoder {name}"
    few, usual = (run_json(capsys, f"{line} --seed 1 {more}")[0] for more in ("--iterations 2", ""))
    assert few["bler_ci"][0] > 2 * usual["bler_ci"][1] and few["decoder"] == f"{name}(num_iter=2)"
    limited = {"name": name, "num_iter": 2}
    harq = link(HARQEncoder(64, 128), [3], "arq", limited, channel=fading.AWGN())
    assert measure_bler(harq, seed=1).bler == few["bler"]


MOVING = fading.TDL("A30", doppler=5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: HARQEncoder(64, [128, 96], [2, 2, 4]), "n must be one value, or 3"),
        (lambda: HARQEncoder(64, [128, 96], rv=[0, 2, 3]), "n must be one value, or one for each"),
        (lambda: HARQEncoder(64, [128, 0]), "coded bits a round"),
        (lambda: HARQEncoder(64, range(100, 120, 2)), "at most 8 kinds"),
        (lambda: link(HARQEncoder(64, [128, 96]), [0] * 3), "n has 2 rounds"),
        (lambda: link(HARQEncoder(64, [128, 96]), [0, 0], "chase"), "the same in every round"),
        (lambda: link(HARQEncoder(64, [128, 64]), [0, 0]), "self-decodable plan needs n > k"),
        (lambda: TransportEncoder.from_mcs(4, [4, 2], [12, 6, 6]), "prbs must be one value, or 3"),
        (lambda: OFDMAdapter(fading.AWGN(), [grid(), grid(spacing=15e3)]), "subcarrier spacing"),
        (lambda: OFDMAdapter(MOVING, [grid()] * 3, round_interval=[0.1, 1e-5]), "the slot's"),
        (lambda: OFDMAdapter(MOVING, [grid()] * 2, round_interval=[0.1, 0.1]), "1 gaps"),
        (lambda: PUSCHAdapter(config(), fading.AWGN(), retransmissions=[config(n_rnti=5)]), "rnti"),
        (
            lambda: PowerAllocator("ir", 3, 0.1, rate_bits=1, channel_uses=[9, 5]),
            "each of 3 rounds",
        ),
        (lambda: design(Scenario("ir", 1, "asymptotic", (9, 5)), 2, 0.1), "exact or finite"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--prbs 2 1 --symbols 4 4 4", "--prbs must be one value, or one for each of 3 rounds"),
        ("--channel-uses 64 48 --scheme chase", "the same in every round for chase"),
        ("--channel-uses 64 --modulation qpsk 16qam --scheme chase", "the same in every round"),
        (
            "--prbs 2 --symbols 4 14 4 --fading tdl-a30 --round-interval-ms 1 0.2",
            "at least the slot",
        ),
        ("--prbs 2 --symbols 7 2 --pilot-symbols 3", "within the shortest round's 2"),
    ],
)
def test_bad_flags(capsys, flags, cause):
    assert main(f"simulate --bits 32 --snr-db 0 {flags}".split()) == 2
    assert cause in capsys.readouterr().err
