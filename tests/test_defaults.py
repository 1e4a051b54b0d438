"""What is left out gets the right value, or is refused: in Python, commands and studies alike."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    PowerAllocator,
    PUSCHAdapter,
    Round,
    TransportEncoder,
    design_link,
    fading,
    measure_bler,
    measure_curve,
    plot_study,
    run_study,
    theory,
)
from sionna_harq.cli import main
from sionna_harq.phy.host import keras, sionna
from tests.channels import grid
from tests.cli.test_commands import run_json
from tests.helpers import SIGMAS, array, random_bits, seeded
from tests.reference import FADING_BLER

TDL = "--scheme ir --bits 288 --subcarriers 40 --symbols 6 --pilot-symbols 2 --fading tdl-a"
TDL += " --delay-spread-ns 100 --rx-antennas 2 --seed 1"
DESIGN = "design --bits 64 --prbs 2 --target 1e-3 --deadline-ms 0.3"
RISING = PowerAllocator.from_powers_db("ir", [10, 11, 14])


def assert_near(record, truth, truth_error=0.0):
    error = np.hypot(np.ptp(record["bler_ci"]) / 3.92, truth_error * truth)
    assert abs(record["bler"] - truth) < SIGMAS * error


def config(mcs=9, prbs=4, layers=1, **more):
    made = sionna.nr.PUSCHConfig(**{"num_layers": layers, "num_antenna_ports": layers} | more)
    made.n_size_bwp, made.tb.mcs_index = prbs, mcs
    return made


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"simulate {TDL} --powers-db 10 11 --doppler-hz 10", "--independent-rounds"),
        (f"simulate {TDL} --powers-db 10 11 --round-interval-ms 1", "--doppler-hz 0"),
        (f"calibrate {TDL} --rounds 2 --target 1e-3 --round-time 0.2", "need --round-interval-ms"),
        (f"simulate {TDL} --powers-db 1 --independent-rounds --round-interval-ms 1", "conflicts"),
        (f"simulate {TDL} --powers-db 1 1 --round-interval-ms 1000", "in milliseconds"),
        (f"simulate {TDL} --powers-db 1 1 --feedback-time 4000", "in milliseconds"),
        (f"simulate {TDL} --rounds 3 --target 1e-5 --independent-rounds", "calibrate finds"),
        ("simulate --mcs 9 --prbs 4 --pusch --rounds 2 --target 1e-3", "calibrate finds"),
        ("allocate --rounds 2 --target 1e-3 --rate-nats 1 --fading tdl-a30", "calibrate finds"),
        (
            "allocate --rounds 3 --target 1e-2 --rate-nats 1 --correlation 0.99",
            "calibrate finds",
        ),
        (f"simulate {TDL} --powers-db 1 --round-time 0.5", "the slot's own 0.2 ms"),
        (
            f"simulate {TDL} --powers-db 1 1 --round-interval-ms 2 --feedback-time 1",
            "the 1.2 ms of --round-time plus --feedback-time",
        ),
        ("simulate --bits 64 --channel-uses 64 --snr-db 1 --rx-correlation 0.9", "one receive"),
        ("simulate --bits 64 --channel-uses 64 --snr-db 1 --tx-correlation 0.9", "one transmit"),
        ("simulate --bits 64 --channel-uses 64 --snr-db 1 --scheme chase ir", "--rounds 1"),
        ("simulate --bits 64 --channel-uses 64 --snr-db 1 --independent-rounds", "belongs to"),
        ("simulate --mcs 3 --prbs 2 --powers-db 1 1 --scheme arq --rv self-decodable", "repeats"),
        (f"{DESIGN} --feedback-time 0.1", "needs --fading"),
        (f"{DESIGN} --fading rayleigh", "--feedback-time 0"),
        (f"{DESIGN} --fading tdl-a30 --nr", "--doppler-hz must be given"),
        (f"{DESIGN.replace('bits 64', 'mcs 4')} --fading rayleigh --nr", "unlike payloads"),
    ],
)
def test_what_has_no_right_value_is_refused(capsys, line, cause):
    assert main(line.split()) == 2
    assert cause in capsys.readouterr().err


def test_rounds_on_a_tdl_keep_their_fades_unless_named_independent(capsys):
    line = f"simulate {TDL} --powers-db 10 11 14 --doppler-hz 10"
    for row, flags in (5, "--round-interval-ms 1"), (4, "--independent-rounds"):
        assert main([*f"{line} {flags} --json".split()]) == 0
        out, err = capsys.readouterr()
        assert_near(json.loads(out)[0], FADING_BLER[row]["bler"], 0.1)
        assert "warning" not in err


def test_an_adapter_needs_its_interval_its_doppler_and_the_round():
    tdl, x = fading.TDL("A30", doppler=10), np.ones((2, 200), "complex64")
    model = sionna.channel.tr38901.TDL("A", 1e-7, 3.5e9)
    for channel in tdl, model:
        with pytest.raises(ValueError, match="round_interval=None"):
            HARQController(HARQEncoder(288, 400), RISING, channel=OFDMAdapter(channel, grid()))
    with pytest.raises(ValueError, match="doppler=0 freezes"):
        adapter = OFDMAdapter(fading.TDL("A30"), grid(), round_interval=1e-3)
        HARQController(HARQEncoder(288, 400), RISING, channel=adapter)
    with pytest.raises(ValueError, match="round_index must be given"):
        OFDMAdapter(tdl, grid(), round_interval=1e-3)(x, 0.1)
    adapter = OFDMAdapter(tdl, grid())
    wrapped = HARQController(HARQEncoder(288, 400), RISING, channel=lambda x, no: adapter(x, no))
    for later_round in lambda: wrapped(random_bits(2, 288)), lambda: adapter(x, 0.1, 1):
        with pytest.raises(ValueError, match="round_interval=None"):
            later_round()
    for law, interval, cause in (fading.Rayleigh(), 1e-3, "flat law"), (tdl, 4, "in seconds"):
        with pytest.raises(ValueError, match=cause):
            OFDMAdapter(law, grid(), round_interval=interval)


def test_a_process_passes_over_finished_rows_and_names_bad_input():
    tdl = fading.TDL("A30", doppler=10)
    process = OFDMAdapter(tdl, grid(), round_interval=[1e-3, 2e-3]).process()
    x = np.ones((2, 200), "complex64")
    for index in range(3):
        process(x, 0.1, index)
    x[1] = 0
    assert np.isfinite(array(process(x, 0.1, [0, 3])[0])[0]).all()
    for name, call in {
        "x": lambda: process(x.real, 0.1, 0),
        "no": lambda: process(x, "loud", 0),
        "grant": lambda: process(x, 0.1, 0, grant=200),
        "the grant's channel_uses": lambda: process(x, 0.1, 0, grant=Round(7)),
    }.items():
        with pytest.raises(ValueError, match=f"^{name} must"):
            call()


def test_an_mcs_and_a_pusch_are_the_standards_through_every_door(capsys, tmp_path):
    line = "simulate --mcs 9 --prbs 4 --powers-db 20 30 --seed 1"
    (usual,), (named,) = run_json(capsys, line), run_json(capsys, f"{line} --scheme ir --rv 0 2")
    assert usual["bler"] == named["bler"] and usual["scheme"] == "ir"
    assert run_json(capsys, f"{line} --rv self-decodable")[0]["bler"] < usual["bler"] / 20
    allocator = PowerAllocator.from_powers_db("ir", [20, 30])
    harq = HARQController(TransportEncoder.from_mcs(9, 4, 14), allocator, decoder="fast")
    assert measure_bler(harq, seed=1).bler == usual["bler"]
    study = {"pusch": True, "bits": 120, "prbs": 2, "powers_db": [[9] * 5], "rel_error": 0.5}
    (row,) = run_study(study | {"layers": 2, "rx_antennas": 2}, tmp_path)
    assert (row["scheme"], row["crc"], row["decoder"]) == ("ir", "crc16", "fast")
    assert row["channel"]["total_power"]


@pytest.mark.parametrize("scheme", ["arq", "ir"])
def test_an_encoder_on_a_pusch_takes_the_standards_graph_versions_and_crc(scheme):
    pusch = PUSCHAdapter(config(), fading.Rayleigh())
    allocator = PowerAllocator.from_powers_db(scheme, [9] * 5)
    versions = (0, 2, 3, 1, 0) if scheme == "ir" else (0,) * 5
    with warnings.catch_warnings(action="error"):
        block, plain = (
            HARQController(own, allocator, channel=pusch)
            for own in (pusch.encoder(), HARQEncoder(272, 1248))
        )
    # TS 38.212 7.2.2: 848 bits at the MCS's rate of 679 / 1024, which is under 0.67.
    assert block.encoder.base_graph == "bg2" and block.k == 848 and plain.k == 256
    assert block.encoder.plan.rv == plain.encoder.plan.rv == versions
    assert pusch.encoder(base_graph="bg1").base_graph == "bg1"
    assert pusch.encoder(rv="self-decodable", num_rounds=2).plan.versions is None


def test_versions_that_run_out_start_again(capsys):
    line = "simulate --scheme ir --bits 64 --channel-uses 64 --powers-db 0 0 0 --seed 1 --rv 0 2"
    assert run_json(capsys, line)[0]["bler"] == run_json(capsys, f"{line} 0")[0]["bler"]
    harq = HARQController(HARQEncoder(64, 128, rv=[0, 2]), RISING)
    assert harq.encoder.plan.rv == (0, 2, 0)


@given(
    scheme=st.sampled_from(["arq", "chase", "ir"]),
    rounds=st.integers(1, 3),
    exponent=st.integers(1, 9),
    antennas=st.sampled_from([1, 2, 8]),
)
def test_the_default_schedule_is_within_half_a_db_of_the_best(scheme, rounds, exponent, antennas):
    usual, exact = (theory.Scenario(scheme, 1, m, rx_antennas=antennas) for m in (None, "exact"))
    made, best = (theory.design(own, rounds, 10.0**-exponent) for own in (usual, exact))
    true = theory.evaluate(exact, made.powers_db)
    assert true.outage_per_round[-1] <= 1.0001 * made.target and not made.notes
    assert true.average_power_db < best.average_power_db + 0.7 * (antennas == 1) + 0.3


def test_the_asymptote_gives_way_where_it_does_not_hold_and_the_papers_cases_keep_it(capsys):
    line = "allocate --scheme ir --rounds 4 --rate-nats 1 --target"
    (many,), (papers,) = (run_json(capsys, f"{line} {x}") for x in ("1e-3 --rx-antennas 8", "1e-5"))
    assert many["average_power_db"] == pytest.approx(-7.2, abs=0.05)
    assert papers["powers_db"][:2] == pytest.approx([5.19, 5.01], abs=0.005)


def test_an_outage_beside_a_measurement_is_true_or_left_out(capsys):
    line = "simulate --bits 288 --channel-uses 200 --seed 1 --rel-error 0.3"
    for row in run_json(capsys, f"{line} --snr-db -3 0 3 --rx-antennas 2"):
        true = stats.gamma.cdf((2**1.44 - 1) / 10 ** (row["snr_db"] / 10), 2)
        assert row["outage_per_round"] == pytest.approx([true], rel=1e-3)
    more = "--powers-db 0 0 --fading rician --k-factor-db 3 --correlation 0.5"
    assert run_json(capsys, f"{line} {more}")[0]["outage_per_round"] is None


def test_a_target_is_not_measured_on_a_channel_that_its_powers_do_not_know():
    tdl, target = fading.TDL("A30", doppler=10), {"target_outage": 1e-2, "rate_bits": 1.44}
    with pytest.raises(ValueError, match="calibrate finds"):
        PowerAllocator("ir", 2, **target, fading=tdl)

    def link(channel, **named):
        allocator = PowerAllocator("ir", 2, **target, **named)
        return HARQController(HARQEncoder(288, 400), allocator, channel=channel, decoder="fast")

    for channel in OFDMAdapter(tdl, grid(), round_interval=1e-3), fading.Rician(3):
        for measure in measure_bler, lambda harq: measure_curve(harq, targets=[0.1]):
            with pytest.raises(ValueError, match="calibrate finds"):
                measure(link(channel))
        named = measure_bler(link(channel, model="asymptotic"), seed=1, rel_error=0.5)
        assert any("another channel" in note for note in named.notes)


def test_a_controller_has_its_allocators_feedback_errors():
    allocator = PowerAllocator("ir", 3, 1e-5, rate_bits=1.44, nack_to_ack=1e-3)
    usual, perfect = (
        measure_bler(
            HARQController(HARQEncoder(288, 400), allocator, decoder="fast", **own), seed=1
        )
        for own in ({}, {"nack_to_ack": 0})
    )
    # One round of the reference link fails with 2.31 / power, and a thousandth of those are lost.
    assert_near(vars(usual), 2.31e-3 / 10 ** (allocator.powers_db[0] / 10), 0.03)
    assert perfect.bler < usual.bler / 100


@pytest.mark.parametrize("layers", [1, 2])
def test_eb_n0_counts_what_is_radiated(layers):
    """A precoder that halves the power must then lose as many packets as none."""
    law = fading.AWGN(rx_antennas=2)
    halved = config(2, 2, 1, num_antenna_ports=2, precoding="codebook")
    weaker = PUSCHAdapter(halved, law, estimator="perfect")
    if layers == 2:
        weaker = PUSCHAdapter(config(2, 2, 2), law, estimator="perfect", total_power=True)
    shares = []
    for pusch in weaker, PUSCHAdapter(config(2, 2, layers), law, estimator="perfect"):
        allocator = PowerAllocator.from_powers_db("arq", [0])
        harq = HARQController(pusch.encoder(), allocator, channel=pusch, decoder="fast")
        with seeded(layers):
            bits, decided = map(array, harq.mc_fun(400, -2.0 - 0.6 * (layers - 1)))
        shares.append((bits != decided).any(axis=1).mean())
    assert 0.05 < shares[1] < 0.95
    assert abs(shares[0] - shares[1]) < SIGMAS * np.sqrt(2 * shares[1] * (1 - shares[1]) / 400)


def test_one_radiated_signal_has_one_bler(capsys):
    line = "simulate --pusch --layers 2 --mcs 9 --prbs 2 --csi robust --fading tdl-c300 --seed 1"
    line += " --rx-antennas 2 --estimator plain --max-packets 2000 --rel-error 0.01"
    (shared,) = run_json(capsys, f"{line} --powers-db {12 + 10 * np.log10(2)}")
    (each,) = run_json(capsys, f"{line} --powers-db 12 --no-total-power")
    assert shared["bler"] == pytest.approx(each["bler"], abs=1e-3)  # on the same draws
    assert shared["energy_per_bit_db"] == pytest.approx(each["energy_per_bit_db"])


def test_an_allocate_study_refuses_what_only_a_real_link_has(tmp_path):
    study = {"job": "allocate", "rounds": 2, "target": 1e-3, "bits": 64, "channel_uses": 64}
    for name, value in {"rv": [0, 2], "buffer_bits": 200, "modulation": "16qam"}.items():
        with pytest.raises(ValueError, match=f"{name} must be left out.*ideal code"):
            run_study(study | {"scheme": "ir", name: value}, tmp_path)
    beside = {"job": ["allocate", "simulate"], "modulation": "16qam", "rel_error": 0.5}
    assert len(run_study(study | beside, tmp_path)) == 2


def test_a_study_keeps_a_correlation_for_the_points_that_can_have_it(tmp_path):
    study = {"job": "allocate", "powers_db": [9], "rate_nats": 1, "rx_correlation": 1}
    one, two = run_study(study | {"rx_antennas": [1, 2]}, tmp_path)
    assert one["outage_per_round"] == pytest.approx([stats.expon.cdf(np.expm1(1) / 10**0.9)], 1e-3)
    assert two["outage_per_round"] == pytest.approx(
        [stats.expon.cdf(np.expm1(1) / 2 / 10**0.9)], 1e-3
    )


def test_symbols_must_have_unit_power():
    def link(**parts):
        return HARQController(HARQEncoder(64, 128), RISING, **parts)

    points = 2 * np.asarray(sionna.mapping.qam(2))
    loud = sionna.mapping.Constellation("custom", 2, points=points)
    with pytest.raises(ValueError, match="mean power must be 1, got 4"):
        link(mapper=sionna.mapping.Mapper(constellation=loud))
    mapper = sionna.mapping.Mapper("qam", 2)
    with pytest.raises(ValueError, match="mean power of mapper's symbols must be 1"):
        link(mapper=lambda bits: 2 * mapper(bits), demapper=lambda x, no: x)


def test_tables_and_numbers_as_users_bring_them():
    table = linalg.toeplitz([1, 0.9884, 0.9543, 0.8999])
    for matrix in table, linalg.toeplitz([1, 0.9884, 0.9543, 0.9]):
        law = fading.Rayleigh(rx_antennas=4, rx_correlation=matrix)
        assert law.eigenvalues.sum() == pytest.approx(4, abs=1e-3)
    link = {"bits": np.int64(64), "prbs": 2, "target": np.float32(0.01), "fading": "rayleigh"}
    link |= {"deadline_ms": np.float32(0.6), "rounds": 1, "symbols": 7, "rel_error": 0.3}
    best = design_link(**link, nr=True, pilot_symbols=np.array([4, 0]), modulation="qpsk", seed=1)
    assert best.target == 0.01 and best.channel["pilot_symbols"] == [0, 4]


def test_a_design_on_bpsk_or_three_layers_can_be_run_and_saved(tmp_path):
    link = {"bits": 24, "prbs": 2, "target": 0.05, "fading": "rayleigh", "pusch": True}
    link |= {"deadline_ms": 0.2, "rounds": 1, "symbols": 4, "rel_error": 0.3, "seed": 1}
    assert design_link(**link, modulation="bpsk").pusch_configs == ()
    best = design_link(**link, modulation="qpsk", layers=3, rx_antennas=4)
    bits = keras.Input((24,))
    keras.Model(bits, best.controller(bits).energy).save(tmp_path / "m.keras")
    loaded = keras.saving.load_model(tmp_path / "m.keras").layers[-1]
    first, second = (measure_bler(own, seed=2, rel_error=0.3) for own in (best.controller, loaded))
    assert first.bler == second.bler and first.channel["layers"] == 3


def test_a_refusal_names_the_path_loss_that_would_do(capsys):
    line = "calibrate --scheme ir --bits 100 --prbs 2 8 --equal-power --target 1e-3 --seed 1"
    assert main(f"{line} --rel-error 0.1 --path-loss-db 126".split()) == 2
    err = capsys.readouterr().err
    loss = float(err.split()[-2])
    assert "--max-power-db " not in err
    (row,) = run_json(capsys, f"{line} --rel-error 0.1 --path-loss-db {loss - 1}")
    assert row["max_path_loss_db"] == pytest.approx(loss, abs=0.7)


def test_no_output_replaces_a_file_and_an_unseen_bler_is_no_figure(capsys, tmp_path):
    line = "simulate --bits 64 --channel-uses 64 --estimator plain --max-packets 100 --seed 1"
    csv, png = tmp_path / "a.csv", tmp_path / "a.png"
    assert main(f"{line} --snr-db 0 3 --csv {csv} --plot {png}".split()) == 0
    before = csv.read_bytes(), png.read_bytes()
    assert main(f"{line} --snr-db 0 90 --csv {csv} --plot {png}".split()) == 0
    assert tuple((tmp_path / f"a-kept-1.{end}").read_bytes() for end in ("csv", "png")) == before
    heads, _, unseen = (row.split(",") for row in csv.read_text().splitlines())
    assert (
        ",0.0,0.03621" in ",".join(unseen)
        and "bler" in heads
        and ",,0.0,0.03621" in csv.read_text()
    )
    assert plot_study(csv)
    capsys.readouterr()
    assert main(f"{line} --rounds 2 --target 2e-2".split()) == 0
    row = capsys.readouterr().out.splitlines()[-3]
    assert " < " in row
