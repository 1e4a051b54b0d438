"""PUSCH, against Sionna's own transmitter and receiver."""

import itertools
import math

import numpy as np
import pytest
from sionna.phy.channel import OFDMChannel, RayleighBlockFading, gen_single_sector_topology
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray, UMi
from sionna.phy.mimo import StreamManagement
from sionna.phy.nr import (
    PUSCHConfig,
    PUSCHLSChannelEstimator,
    PUSCHReceiver,
    PUSCHTransmitter,
)
from sionna.phy.nr.utils import generate_prng_seq
from sionna.phy.ofdm import LinearDetector

from sionna_harq import (
    HARQController,
    PowerAllocator,
    PUSCHAdapter,
    TransportEncoder,
    calibrate,
    fading,
    measure_bler,
)
from sionna_harq.cli import main
from sionna_harq.fading.dmrs import Dmrs
from sionna_harq.fading.slot import NORMAL_PREFIX, Slot
from sionna_harq.fading.wiener import filters_of
from sionna_harq.nr import pusch
from sionna_harq.phy.host import keras
from tests.cli.test_commands import run_json
from tests.helpers import (
    SIGMAS,
    array,
    assert_agree,
    assert_share,
    in_mode,
    on_tensorflow,
    random_bits,
    seeded,
    standard_error,
)

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|crc|a channel of)")
C300 = fading.TDL("C300", doppler=100, rx_antennas=2)


def config(**settings):
    made = PUSCHConfig()
    for name, value in {"n_size_bwp": 2, "tb__mcs_index": 9, **settings}.items():
        *owner, own = name.split("__")
        setattr(getattr(made, owner[0]) if owner else made, own, value)
    return made


def users(**settings):
    return [config(n_rnti=7 + i, dmrs__dmrs_port_set=[i], **settings) for i in range(2)]


def harq_on(adapter, powers_db, scheme="ir", decoder="fast", **more):
    rv = [0, 2, 3, 1][: len(powers_db)] if scheme == "ir" else None
    streams = adapter.users if adapter.users > 1 else None
    allocator = PowerAllocator.from_powers_db(scheme, powers_db)
    return HARQController(
        adapter.encoder(rv), allocator, channel=adapter, decoder=decoder, streams=streams, **more
    )


TWO = {"num_layers": 2, "num_antenna_ports": 2}
PRECODED = {"num_antenna_ports": 2, "precoding": "codebook", "tpmi": 4}
CONFIGS = {
    "default": lambda: PUSCHConfig(),
    "type 2, double": lambda: config(
        dmrs__config_type=2, dmrs__length=2, dmrs__additional_position=1
    ),
    "data beside DM-RS": lambda: config(dmrs__num_cdm_groups_without_data=1, tb__n_id=77),
    "mini-slot": lambda: config(
        mapping_type="B", symbol_allocation=[5, 7], dmrs__additional_position=1
    ),
    "3 layers on 4 ports": lambda: config(
        num_layers=3, num_antenna_ports=4, precoding="codebook", tpmi=5
    ),
    "4 layers, 3 code blocks": lambda: config(
        num_layers=4, num_antenna_ports=4, n_size_bwp=7, tb__mcs_index=26
    ),
    "two users": lambda: users(**PRECODED),
}


@pytest.mark.parametrize("name", CONFIGS)
def test_version_0_is_the_stock_transmitters_grid(name):
    given = CONFIGS[name]()
    adapter = PUSCHAdapter(given, fading.Rayleigh(rx_antennas=4))
    bits = random_bits(2, adapter.users, adapter.encoder().k)
    stock = PUSCHTransmitter(given, return_bits=False)(bits)
    np.testing.assert_allclose(array(adapter.transmit(bits)), array(stock), atol=1e-5)
    with seeded():
        out = harq_on(adapter, [60, 60])(bits if adapter.users > 1 else bits[:, 0])
    assert array(out.success).all() and (array(out.rounds) == 1).all()


def test_later_versions_are_those_of_our_transport_block():
    adapter = PUSCHAdapter(config(n_size_bwp=40, tb__mcs_index=16, **TWO), C300)
    ours = adapter.encoder([0, 2, 3, 1])
    plain = TransportEncoder.from_mcs(16, 40, 13, layers=2, rv=[0, 2, 3, 1])
    bits, sequence = random_bits(1, ours.k), np.asarray(generate_prng_seq(ours.n, 2**15 + 1))
    np.testing.assert_array_equal(array(ours(bits)), (array(plain(bits)) + sequence) % 2)
    assert ours.code_blocks > 1


@pytest.mark.parametrize(
    ("given", "ports", "snr_db"),
    [(lambda: config(**TWO), 2, 9), (users, 1, 9), (lambda: config(**PRECODED), 2, 2)],
    ids=["two layers", "two users", "precoding"],
)
@pytest.mark.slow
def test_the_first_round_fails_as_often_as_the_stock_link(given, ports, snr_db):
    configs, count = given(), 600
    sender = PUSCHTransmitter(configs)
    senders = len(configs) if isinstance(configs, list) else 1
    model = RayleighBlockFading(1, 2, senders, ports)
    with seeded():
        x, bits = sender(count)
        no = 10 ** (-snr_db / 10)
        decided = PUSCHReceiver(sender)(OFDMChannel(model, sender.resource_grid)(x, no), no)
    failed = (array(decided) != array(bits)).any(axis=-1)
    assert 0.1 < failed.mean() < 0.6
    for channel in model, fading.Rayleigh(rx_antennas=2):
        ours = measure_bler(
            harq_on(PUSCHAdapter(configs, channel), [snr_db]), max_packets=2048, seed=1
        )
        assert_share(failed[:, 0], ours.bler, standard_error(ours))


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        ("ls", {"dmrs__additional_position": 1}),
        ("ls", {"dmrs__config_type": 2, "dmrs__length": 2, "dmrs__num_cdm_groups_without_data": 1}),
        ("robust", {"dmrs__additional_position": 1, "dmrs__num_cdm_groups_without_data": 1}),
        ("lmmse", {"dmrs__config_type": 2}),
    ],
    ids=str,
)
def test_the_native_link_the_layer_and_the_sampler_agree(estimator, settings):
    adapter = PUSCHAdapter(config(**settings), C300, estimator=estimator, round_interval=1e-3)
    harq = harq_on(adapter, [0, 0])
    plain, sampled = (
        measure_bler(harq, estimator=e, rel_error=0.05, seed=1) for e in ("plain", "importance")
    )
    assert plain.link == "native"
    assert_agree(plain, sampled)
    with seeded():
        out = harq(random_bits(3000, harq.k))
    assert_share(~array(out.success), plain.bler, standard_error(plain))
    assert_share(array(out.rounds) == 2, plain.mean_rounds - 1, np.ptp(plain.mean_rounds_ci) / 3.92)


@pytest.mark.slow
def test_rare_errors_and_calibration_at_a_rate_that_sionna_refuses():
    given = config(tb__mcs_table=3, tb__mcs_index=2, n_size_bwp=4, dmrs__additional_position=1)
    with pytest.raises((ValueError, AssertionError)):
        PUSCHTransmitter(given)
    harq = harq_on(PUSCHAdapter(given, C300, estimator="robust", round_interval=4e-3), [4, 8])
    result = measure_bler(harq, max_packets=100_000, seed=1)
    assert result.resolved and result.bler < 1e-6 and result.stopped_by == "precision"
    assert calibrate(harq, 1e-4, rel_error=0.2, seed=1).bler_ci[1] <= 1e-4


def test_the_robust_filter_has_the_error_that_it_reports_on_its_own_channel():
    (own,) = filters_of(C300, Slot.regular(2, 48, 30e3, [0], pusch=Dmrs()), "robust")
    rng, no, amplitude = np.random.default_rng(0), 0.1, np.resize([2**0.5, 0], 48)
    delays = rng.uniform(0, NORMAL_PREFIX, (4000, 1))
    h = np.exp(-2j * np.pi * (delays * (np.arange(48) - 24) + rng.random((4000, 1))))
    y = amplitude * h + math.sqrt(no / 2) * rng.standard_normal((4000, 96)).view(complex)
    c = (y[:, own.places] @ own.project * own.shrinkage(no)) @ own.coefficients[:, 0, 0]
    errors, told = np.abs(c @ own.band.T - h) ** 2, own.error_variance(no)[0, 0]
    assert (
        np.abs(errors.mean(axis=0) - told) < SIGMAS * errors.std(axis=0) / math.sqrt(4000)
    ).all()


def test_a_users_detector_or_receiver_goes_in_as_it_is():
    given, law = config(**TWO), fading.Rayleigh(rx_antennas=2)
    grid, bits = PUSCHAdapter(given, law).resource_grid, None
    detector = LinearDetector(
        "lmmse", "bit", "app", grid, StreamManagement(np.ones((1, 1), int), 2), "qam", 2
    )
    estimator = PUSCHLSChannelEstimator(grid, 1, 0, 2, interpolation_type="lin")
    parts = (
        {},
        {"detector": detector},
        {"receiver": lambda y, no: detector(y, *estimator(y, no), no)},
    )
    found = []
    for part in parts:
        harq = harq_on(PUSCHAdapter(given, law, **part), [3, 3])
        with seeded():
            found.append(array(harq(random_bits(200, harq.k)).rounds))
    assert 1.2 < found[0].mean() < 1.95 and np.mean(np.array(found) != found[0]) < 0.02
    wrong = harq_on(PUSCHAdapter(given, law, receiver=lambda y, no: bits), [3])
    with pytest.raises(ValueError, match="receiver returns must be of shape"):
        wrong(random_bits(2, wrong.k))


def test_sionnas_own_models_last_from_round_to_round():
    ut, bs = (AntennaArray(1, n, "single", "V", "omni", 3.5e9) for n in (1, 2))
    umi = UMi(3.5e9, "low", ut, bs, "uplink", enable_pathloss=False, enable_shadow_fading=False)
    with seeded():
        umi.set_topology(*gen_single_sector_topology(8, 2, "umi"))
        cdl = CDL("C", 1e-7, 3.5e9, ut, bs, "uplink")
        for given, model in (config(), cdl), (users(), umi):
            harq = harq_on(PUSCHAdapter(given, model, round_interval=1e-3), [25, 30])
            shape = (8, 2, harq.k) if harq.streams else (8, harq.k)
            assert array(harq(random_bits(*shape)).success).mean() > 0.8
        still = TDL("A", 3e-8, 3.5e9, max_speed=0, min_speed=0)
        lost = [
            ~array(
                harq_on(PUSCHAdapter(config(), still, round_interval=t), [10, 10], "arq")(
                    random_bits(400, 408)
                ).success
            )
            for t in (1e-3, None)
        ]
    assert lost[0].mean() > 2 * lost[1].mean()


@on_tensorflow
def test_graph_mode():
    adapter = PUSCHAdapter(users(), C300, estimator="robust", round_interval=None)
    harq = harq_on(adapter, [20, 20], "chase")
    assert array(in_mode(harq, "graph")(random_bits(8, 2, harq.k)).success).mean() > 0.8


def test_it_is_saved_with_a_model(tmp_path):
    harq = harq_on(
        PUSCHAdapter(users(**PRECODED), C300, estimator="robust", round_interval=1e-3), [3, 6]
    )
    inputs, bits = keras.Input((2, harq.k)), random_bits(16, 2, harq.k)
    (model := keras.Model(inputs, harq(inputs).llr)).save(tmp_path / "m.keras")
    found = []
    for own in model, keras.saving.load_model(tmp_path / "m.keras"):
        with seeded():
            found.append(array(own(bits)))
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PUSCHAdapter(config(transform_precoding=True), C300), "transform.precoding"),
        (
            lambda: PUSCHAdapter([config(), config(n_size_bwp=3)], C300),
            "num_subcarriers must be the same",
        ),
        (lambda: PUSCHAdapter([config(), config()], C300), "dmrs_port_set"),
        (
            lambda: PUSCHAdapter(config(**TWO), TDL("A", 1e-7, 3.5e9, num_rx_ant=2)),
            "2 antenna ports",
        ),
        (lambda: PUSCHAdapter(config(**TWO), fading.Rayleigh()), "num_layers must be at most"),
        (lambda: PUSCHAdapter(config(), C300, detector=abs, receiver=abs), "detector conflicts"),
        (lambda: PUSCHAdapter(PUSCHConfig, C300), "config must be an instance"),
        (
            lambda: HARQController(
                (a := PUSCHAdapter(users(), C300)).encoder(),
                PowerAllocator.from_powers_db("arq", [0]),
                channel=a,
            ),
            "streams",
        ),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises((ValueError, NotImplementedError), match=cause):  # Sionna 2 has its own
        make()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--layers 2 --rx-antennas 2", "--layers must be given with --pusch"),
        ("--pusch --layers 2", "--layers must be at most --rx-antennas"),
        ("--pusch --pilot-symbols 1 5", "--pilot-symbols must be where TS 38.211"),
        ("--pusch --cyclic-prefix none", "--cyclic-prefix must be normal"),
    ],
)
def test_bad_flags(capsys, flags, cause):
    assert main(f"simulate --mcs 4 --prbs 2 --snr-db 0 {flags}".split()) == 2
    assert cause in capsys.readouterr().err


def test_the_places_of_dm_rs_are_sionnas():
    for symbols, kind, length, more in itertools.product(range(5, 15), "AB", (1, 2), range(4)):
        if length == 1 or more < 2:
            own = config(
                mapping_type=kind,
                symbol_allocation=[0, symbols],
                dmrs__length=length,
                dmrs__additional_position=more,
            )
            found = pusch.placing(symbols, own.dmrs_symbol_indices)
            assert (found.mapping_type, found.length) == (kind, length)


def test_layers_in_the_command(capsys):
    line = "simulate --pusch --mcs 4 --prbs 1 --fading rayleigh --rx-antennas 4"
    line += " --decoder fast --seed 1"
    (row,) = run_json(capsys, f"{line} --layers 3 --snr-db 20 --max-packets 256")
    assert (row["channel_uses"], row["link"], row["estimator"]) == (3 * 156, "native", "plain")
    assert row["bler"] < 0.05 and row["channel"]["layers"] == 3
