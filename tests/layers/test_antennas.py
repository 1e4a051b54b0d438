"""Layers, precoders and correlated antennas as whole links."""

import json

import numpy as np
import pytest
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.nr import PUSCHReceiver, PUSCHTransmitter

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    PowerAllocator,
    PUSCHAdapter,
    calibrate,
    design_link,
    fading,
    measure_bler,
    measure_curve,
    run_study,
)
from sionna_harq.cli import main
from sionna_harq.layers.link import LayerLink
from sionna_harq.link.config import LinkConfig, resolved
from sionna_harq.link.fades import Fades
from sionna_harq.measure.setup import Setup
from sionna_harq.phy.host import keras, sionna
from sionna_harq.sampling.subsets.view import View
from sionna_harq.theory.policy import Policy
from tests.cli.test_commands import run_json
from tests.helpers import (
    SIGMAS,
    array,
    assert_agree,
    assert_share,
    random_bits,
    seeded,
    small_link,
    standard_error,
)
from tests.layers.test_layers_and_users import DMRS, FOUR
from tests.layers.test_pusch import PRECODED, TWO, config, harq_on
from tests.reference import ROUNDS_BLER
from tests.truth import root

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|crc|this |a channel)")
MEDIUM = {"rx_antennas": 4, "rx_correlation": 0.9, "tx_correlation": 0.3}
TURNED = np.array([[1, 0.8j], [-0.8j, 1]])


@pytest.mark.parametrize("decoder", ["fast", pytest.param("sionna", marks=pytest.mark.slow)])
def test_the_reference_row_with_correlated_antennas(decoder):
    row = ROUNDS_BLER[2]
    law = fading.Rayleigh(rx_antennas=4, rx_correlation=row["rx_correlation"])
    allocator = PowerAllocator.from_powers_db("ir", row["powers_db"], fading=law)
    harq = HARQController(HARQEncoder(288, 400, rv=row["rv"]), allocator, decoder=decoder)
    found = measure_bler(harq, rel_error=0.15, seed=1)
    error = np.hypot(standard_error(found), row["bler"] * row["relative_standard_error"])
    assert abs(found.bler - row["bler"]) < SIGMAS * error
    power_error = np.hypot(0.05, np.ptp(found.average_power_ci_db) / 3.92)
    assert abs(found.average_power_db - row["average_power_db"]) < SIGMAS * power_error
    throughput_error = np.hypot(0.005, np.ptp(found.throughput_ci) / 3.92)
    assert abs(found.throughput_bits - row["throughput_bits"]) < SIGMAS * throughput_error


def on_four_ports(layers, tpmi):
    return config(num_layers=layers, num_antenna_ports=4, precoding="codebook", tpmi=tpmi)


# Each has a config, the correlations of the two ends, and an SNR where the BLER falls.
STOCK = {
    "one layer": (config, 0.9, 0, 1),
    "one layer, precoded": (lambda: config(**PRECODED), 0.9, TURNED, 9),
    "two layers": (lambda: config(**TWO), 0.9, 0.3, 13),
    "two layers, precoded": (lambda: on_four_ports(2, 14), 0.3, 0.3, 10),
    "four layers": (lambda: config(**FOUR, tb__mcs_index=4), 0.3, 0.1, 8),
    "four layers, precoded": (lambda: on_four_ports(4, 3), 0.001, 0.001, 14),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STOCK)
def test_round_1_agrees_with_stock_blocks_on_sionnas_tdl(name):
    make, rx, tx, snr_db = STOCK[name]
    own, no, rows = make(), 10 ** (-snr_db / 10), 1024
    ports = own.num_antenna_ports
    at_sender = tx if np.ndim(tx) else root(tx, ports) @ root(tx, ports)
    matrices = {"rx_corr_mat": root(rx, 4) @ root(rx, 4), "tx_corr_mat": at_sender}
    matrices = {key: (m + 1e-5 * np.eye(len(m))).astype("c8") for key, m in matrices.items()}
    with seeded():
        model = TDL("C300", 3e-7, 3.5e9, num_rx_ant=4, num_tx_ant=ports, **matrices)
        sender = PUSCHTransmitter(own)
        x, bits = sender(rows)
        decided = PUSCHReceiver(sender)(OFDMChannel(model, sender.resource_grid)(x, no), no)
    failed = (array(decided) != array(bits)).any(axis=-1)
    law = fading.TDL("C300", rx_antennas=4, rx_correlation=rx, tx_correlation=tx)
    harq = harq_on(PUSCHAdapter(own, law), [snr_db], "arq")
    ours = measure_bler(harq, estimator="plain", rel_error=0.04, seed=1)
    print(f"\n{name}: {ours.bler:.3f} against {failed.mean():.3f}")
    assert ours.link == "native" and 0.03 < ours.bler < 0.7
    assert_share(failed, ours.bler, standard_error(ours))


@pytest.mark.parametrize(
    ("name", "estimator", "snr_db"),
    [
        ("two layers", "ls", 3),
        ("data beside DM-RS", "robust", 3),
        ("precoded", "lmmse", 9),
        *(
            pytest.param(*own, marks=pytest.mark.slow)
            for own in [
                ("four layers", "perfect", 5),
                ("type 2", "robust", 12),
                ("double", "ls", 3),
                ("type 2, double", "ls", 3),
            ]
        ),
    ],
)
def test_both_links_decide_alike_on_the_same_fades(name, estimator, snr_db):
    doppler = 0 if name == "type 2" else 200  # whose four layers would all fail on one pilot symbol
    law = fading.TDL(
        "C300", doppler=doppler, rx_antennas=4, rx_correlation=0.01, tx_correlation=0.01
    )
    harq = harq_on(PUSCHAdapter(DMRS[name](), law, estimator=estimator), [snr_db], "arq")
    native, seed = Setup.of(harq).link, np.random.SeedSequence(1)
    fades = Fades.of_modes(
        native.spec, native.spec.modes.draw(1024, np.random.default_rng(0)).coefficients
    )
    first, second = (
        link.send(fades, Policy.of_db([snr_db]), seed).failed[:, 0]
        for link in (native, LayerLink(harq.stages, 256))
    )
    print(f"\n{name}: {first.mean():.3f} against {second.mean():.3f}")
    assert native.name == "native" and 0.03 < first.mean() < 0.9
    assert abs(int(first.sum()) - int(second.sum())) < SIGMAS * np.sum(first != second) ** 0.5


@pytest.mark.parametrize(
    ("make", "law"),
    [
        (lambda: config(**TWO), fading.Rician(3, **MEDIUM)),
        (lambda: on_four_ports(3, 5), fading.Rayleigh(rx_antennas=3, tx_correlation=0.9)),
        (lambda: config(**FOUR), fading.Rayleigh(rx_antennas=4, rx_correlation=1)),
        (lambda: on_four_ports(2, 14), fading.Nakagami(2, rx_antennas=2)),
    ],
)
def test_the_score_sees_each_layers_sinr(make, law):
    from sionna_harq.sampling.subsets import layered

    harq = harq_on(PUSCHAdapter(make(), law, estimator="perfect"), [30], "arq")
    view, rng = View(spec := harq.stages.spec, Policy.of_db([30]), 1), np.random.default_rng(0)
    w, layers = rng.standard_normal((*view.shape, 50)).astype("f4"), spec.senders.layers
    found = layered.gains(view.tables, layers, np.full((1, 50), 1e3, "f4"), view.gains(w)) * 1e3
    h = view.fades(view.normals.completed(w, rng)).coefficients.reshape(50, layers, -1)
    inverse = np.linalg.inv(np.eye(layers) + 1e3 * h.astype(complex) @ h.conj().swapaxes(1, 2))
    np.testing.assert_allclose(found.T, 1 / inverse.diagonal(0, 1, 2).real - 1, rtol=2e-3)


def small(law, powers_db, scheme="ir", estimator="ls", **settings):
    own = config(**{"n_size_bwp": 1, "symbol_allocation": [0, 7], **TWO, **settings})
    adapter = PUSCHAdapter(own, law, estimator=estimator, round_interval=None if law.flat else 1e-3)
    return harq_on(adapter, powers_db, scheme)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["chase", "ir"])
def test_the_sampler_agrees_with_plain_packets_on_layers(scheme):
    harq = small(fading.TDL("A30", doppler=100, **MEDIUM), [22, 26], scheme)
    found = [
        measure_bler(harq, estimator=e, rel_error=0.2, seed=1) for e in ("importance", "plain")
    ]
    assert found[0].estimator == "importance" and found[0].resolved and found[0].bler < 0.01
    assert_agree(*found)


def test_two_layers_that_are_known_fail_as_their_weaker_direction_fades():
    """On two by two flat antennas the diversity is 1, so 20 dB divide the BLER by 100."""
    harq = small(fading.Rayleigh(rx_antennas=2), [0], "arq", "perfect", tb__mcs_index=20)
    low, high = measure_curve(harq, snr_db=[40, 60], rel_error=0.15, seed=1).points
    error = np.hypot(*(standard_error(own) / own.bler for own in (low, high)))
    assert low.outage_per_round is None and abs(np.log(low.bler / high.bler / 100)) < SIGMAS * error


@pytest.mark.slow
@pytest.mark.parametrize(
    "law", [fading.TDL("C300", doppler=0, **MEDIUM), fading.AWGN(rx_antennas=2)]
)
def test_layers_are_calibrated(law):
    harq = small(law, [0, 0], estimator="robust")
    best = calibrate(harq, 2e-3, rel_error=0.2, seed=1)
    again = small(law, best.powers_db, estimator="robust")
    plain = measure_bler(again, estimator="plain", rel_error=0.25, seed=2)
    assert_agree(best, plain)
    assert 2e-4 < best.bler < 2e-3


@pytest.mark.slow
def test_layers_are_designed():
    link = {"bits": 200, "prbs": 2, "pusch": True, "layers": 2, "total_power": True, **MEDIUM}
    goal = {"target": 1e-3, "deadline_ms": 0.3, "modulation": "qpsk", "rel_error": 0.2}
    goal |= {"feedback_time": 0, "doppler_hz": 0}
    best = design_link(**link, **goal, fading="tdl-a30", csi="lmmse", dmrs_type=2, seed=1)
    again = measure_bler(best.controller, estimator="plain", rel_error=0.25, seed=2)
    assert_agree(best, again)
    assert again.energy_per_bit_db == pytest.approx(best.energy_per_bit_db, abs=0.5)
    assert any("does not use their correlation" in note for note in best.notes)


def test_a_correlation_of_1_leaves_layers_no_second_direction(capsys):
    line = "simulate --pusch --layers 2 --rx-antennas 4 --prbs 2 --csi perfect --decoder fast"
    line += " --rx-correlation 1 --tx-correlation 1 --snr-db 30 200 --max-packets 64 --mcs"
    assert [own["bler"] for own in run_json(capsys, f"{line} 9")] == [1, 1]


@pytest.mark.parametrize(
    ("kind", "groups", "layers"), [(1, 1, 2), (2, 1, 1), (2, 2, 3), (2, 3, 4), (1, 2, 4)]
)
def test_dmrs_flags_give_sionnas_slot(kind, groups, layers):
    flags = {"pusch": True, "prbs": 2, "mcs": 9, "snr_db": 0, "rx_antennas": 4}
    flags |= {"dmrs_type": kind, "cdm_groups": groups, "layers": layers, "scs_khz": 15}
    spec = resolved(LinkConfig(**flags)).spec
    ports = {"num_antenna_ports": 4, "precoding": "codebook"} if layers > 1 else {}
    dmrs = {"dmrs__config_type": kind, "dmrs__num_cdm_groups_without_data": groups}
    own = config(num_layers=layers, **ports, **dmrs)
    assert (spec.frame.payload_bits, spec.rounds[0].coded_bits) == (own.tb_size, own.num_coded_bits)
    assert spec.slot == PUSCHAdapter(own, fading.Rayleigh(rx_antennas=4)).slot


@pytest.mark.parametrize("decoder", ["fast", pytest.param("sionna", marks=pytest.mark.slow)])
def test_total_power_is_each_layers_power_times_their_number(capsys, decoder):
    line = "simulate --pusch --layers 3 --rx-antennas 4 --prbs 1 --mcs 4 --fading tdl-a30 --csi"
    line += f" robust --decoder {decoder} --estimator plain --max-packets 512 --seed 1 --snr-db"
    (each,) = run_json(capsys, f"{line} -2 --no-total-power")
    (total,) = run_json(capsys, f"{line} {10 * np.log10(3) - 2}")
    assert total["energy_per_bit_db"] == pytest.approx(each["energy_per_bit_db"])
    assert (
        0.05 < each["bler"] < 0.9
        and abs(total["bler"] - each["bler"]) < SIGMAS * (0.5 / 512) ** 0.5
    )


def test_streams_of_one_packet_on_a_plain_grid_are_sampled_on_the_layers():
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [0]}
    slot = sionna.ofdm.ResourceGrid(3, 12, 30e3, num_streams_per_tx=2, **pilots)
    channel = OFDMAdapter(fading.Rician(0, rx_antennas=2, rx_correlation=0.5), slot)
    allocator = PowerAllocator.from_powers_db("arq", [10])
    harq = HARQController(HARQEncoder(48, 96), allocator, channel=channel, decoder="fast")
    found = measure_bler(harq, estimator="importance", rel_error=0.2, seed=1)
    with seeded():
        failed = ~array(harq(random_bits(2048, 48)).success)
    assert found.link == "layer"
    assert_share(failed, found.bler, standard_error(found))


def test_correlation_and_taps_are_saved_with_a_model(tmp_path):
    law = fading.TDL.from_taps([0, 1e-7], [0, -3], rx_antennas=2, tx_correlation=TURNED)
    harq = harq_on(PUSCHAdapter(config(**TWO), law, total_power=True), [5], "arq", "sionna")
    bits = keras.Input((harq.k,))
    keras.Model(bits, harq(bits).success).save(tmp_path / "m.keras")
    assert keras.saving.load_model(tmp_path / "m.keras").layers[1].stages.spec == harq.stages.spec


def test_a_study_sweeps_correlation_and_taps_and_resumes(tmp_path):
    study = {"bits": 48, "prbs": 1, "symbols": 4, "snr_db": 3, "rx_antennas": 2, "decoder": "fast"}
    study |= {"rx_correlation": [0, 1], "tap_powers_db": [0, 0], "rel_error": 0.3}
    study["tap_delays_ns"] = [[0, 10], [0, 2000]]
    (tmp_path / "s.toml").write_text("\n".join(f"{k} = {json.dumps(v)}" for k, v in study.items()))
    first, again = (run_study(tmp_path / "s.toml", tmp_path / "out", workers=1) for _ in range(2))
    bler = {(row["rx_correlation"], row["tap_delays_ns"][1]): row["bler"] for row in first}
    assert max(bler, key=bler.get) == (1, 10) and min(bler, key=bler.get) == (0, 2000)
    assert [row["seconds"] for row in first] == [row["seconds"] for row in again]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rx-correlation 1.5", "--rx-correlation must be"),
        ("--fading awgn --rx-correlation 0.5", "--rx-correlation must be left out"),
        ("--pusch --layers 3", "at most --rx-antennas"),
        ("--dmrs-type 2", "--dmrs-type must be given with --pusch"),
        ("--total-power", "--total-power must be given with --pusch"),
        ("--pusch --cdm-groups 3", "--cdm-groups with"),
        ("--pusch --cdm-groups 1 --layers 4 --rx-antennas 4", "--cdm-groups with"),
        ("--tap-delays-ns 0 10", "needs --tap-powers-db"),
        ("--tap-delays-ns 0 -10 --tap-powers-db 0 0", "--tap-delays-ns must be"),
        ("--fading tdl-a30 --tap-delays-ns 0 --tap-powers-db 0", "must be left out"),
    ],
)
def test_bad_flags_are_named(capsys, flags, cause):
    assert main(f"simulate --bits 64 --prbs 2 --snr-db 0 --rx-antennas 2 {flags}".split()) == 2
    assert cause in " ".join(capsys.readouterr().err.split())


def test_a_correlation_that_cannot_act_is_refused():
    with pytest.raises(ValueError, match="tx_correlation must be 4 by 4"):
        PUSCHAdapter(on_four_ports(1, 0), fading.Rayleigh(tx_correlation=TURNED))
    for name in "rx_correlation", "tx_correlation":
        with pytest.raises(ValueError, match=f"{name} must be left out"):
            Setup.of(small_link("arq", [0], channel=fading.Rayleigh(**{name: 0.5})))
