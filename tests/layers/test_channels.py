"""The laws and `OFDMAdapter` in the layer."""

import numpy as np
import pytest

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    OutageModel,
    PowerAllocator,
    fading,
    measure_bler,
    theory,
)
from sionna_harq.phy.host import backend, keras, sionna
from sionna_harq.phy.ofdm.receiver import Combiner
from tests.channels import grid, link_on
from tests.helpers import (
    MODES,
    SIGMAS,
    array,
    assert_agree,
    assert_share,
    in_mode,
    random_bits,
    seeded,
    standard_error,
    tensor,
)

SLOW = fading.TDL("A", 1e-7, doppler=100, rx_antennas=2)
CHANNELS = {
    "correlated": lambda: fading.Rayleigh(correlation=0.9),
    "rician": lambda: fading.Rician(3, correlation=0.5),
    "nakagami": lambda: fading.Nakagami(0.7, rx_antennas=2),
    "awgn": lambda: fading.AWGN(),
    "tdl": lambda: OFDMAdapter(SLOW, grid(3, 32), round_interval=1e-3),
    "lmmse": lambda: OFDMAdapter(
        fading.TDL("D", 3e-7, doppler=500),
        grid(3, 38, num_guard_carriers=(2, 3), dc_null=True, cyclic_prefix_length=4),
        estimator="lmmse",
        round_interval=2e-3,
    ),
}


def small(channel, **more):
    return link_on(channel, "chase", [-1, 0, 1], bits=64, uses=64, **more)


@pytest.mark.filterwarnings("ignore:AWGN has no fading")
@pytest.mark.parametrize("name", CHANNELS)
def test_the_layer_and_the_sampler_agree_round_by_round(name):
    harq = small(CHANNELS[name]())
    measured = measure_bler(harq, rel_error=0.01, max_packets=20_000, seed=1)
    with seeded():
        out = harq(random_bits(4000, 64))
    for m, (low, high) in enumerate(measured.rounds_distribution_ci):
        assert_share(
            array(out.rounds) == m + 1, measured.rounds_distribution[m], (high - low) / 3.92
        )
    assert_share(~array(out.success), measured.bler, np.ptp(measured.bler_ci) / 3.92)


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES[1:])
@pytest.mark.parametrize("name", ["nakagami", "lmmse"])
def test_graph_modes(name, mode):
    harq = link_on(CHANNELS[name](), "chase", [-30, 40], bits=64, uses=64, decoder={"num_iter": 3})
    with seeded():
        out = in_mode(harq, mode)(random_bits(16, 64))
    assert array(out.success).all() and (array(out.rounds) == 2).all()


@pytest.mark.parametrize("name", CHANNELS)
def test_a_law_is_saved_with_its_model(name, tmp_path):
    channel = CHANNELS[name]()
    harq = small(channel)
    if isinstance(channel, fading.Law):  # here it comes from the allocator
        allocator = PowerAllocator("chase", 2, 0.1, rate_bits=1, model="asymptotic", fading=channel)
        harq = HARQController(harq.encoder.__class__(64, 128), allocator, decoder="fast")
    bits = keras.Input((64,))
    model = keras.Model(bits, harq(bits).llr)
    model.save(tmp_path / "m.keras")
    outputs = []
    for each in (model, keras.saving.load_model(tmp_path / "m.keras")):
        with seeded():
            outputs.append(array(each(random_bits(8, 64))))
    assert np.array_equal(*outputs)


def test_sionnas_own_tdl_evolves_as_our_law_does():
    speed = SLOW.doppler * 299_792_458 / 3.5e9
    theirs = sionna.channel.tr38901.TDL("A", 1e-7, 3.5e9, 64, min_speed=speed, num_rx_ant=2)
    ours, stock, fresh = (
        measure_bler(
            small(OFDMAdapter(model, grid(3, 32), round_interval=interval)),
            estimator="plain",
            rel_error=0.12,
            seed=1,
        )
        for model, interval in [(SLOW, 1e-4), (theirs, 1e-4), (SLOW, None)]
    )
    assert_agree(ours, stock)
    assert ours.bler - fresh.bler > SIGMAS * np.hypot(*map(standard_error, (ours, fresh)))
    assert any("independently" in note for note in fresh.notes) and not ours.notes
    assert (stock.fading, stock.outage_per_round, ours.channel["doppler"]) == ("custom", None, 100)


def test_called_by_hand_the_adapter_keeps_its_channel_from_round_0():
    law = fading.TDL("A30", doppler=0)
    slot = OFDMAdapter(law, grid(3, 32), estimator="perfect", round_interval=1e-3)
    x = backend.make_complex(tensor(np.ones((4, 64))), tensor(np.zeros((4, 64))))
    first, later, other = (array(slot(x, tensor(0.1), m)[1]) for m in (0, 3, 0))
    assert later == pytest.approx(first, rel=1e-3) and other != pytest.approx(first, rel=0.1)
    with pytest.raises(ValueError, match="round_index"):
        slot(x, tensor(0.1))


def test_the_combiner_is_sionnas_equaliser():
    slots = grid(3, 38, num_guard_carriers=(2, 3), dc_null=True)
    rng = np.random.default_rng(0)
    y, h = (
        backend.make_complex(*(tensor(rng.normal(size=shape)) for _ in "ri"))
        for shape in [(5, 1, 3, 3, 38), (5, 1, 3, 1, 1, 3, 32)]
    )
    given = y, h, tensor(rng.random((5, 1, 3, 1, 1, 3, 32))), tensor(0.3)
    stock = sionna.ofdm.LMMSEEqualizer(slots, sionna.mimo.StreamManagement(np.ones((1, 1), int), 1))
    ours = backend.scoped(Combiner(slots, OFDMAdapter(SLOW, slots).slot), *given)
    for one, other in zip(ours, stock(*given), strict=True):
        assert array(one) == pytest.approx(array(other).reshape(5, -1), rel=1e-3, abs=1e-4)


def test_better_estimates_fail_less():
    law = fading.TDL("C", 3e-7, doppler=200)
    runs = [
        measure_bler(link_on(OFDMAdapter(law, grid(), estimator=name), "arq", [14]), seed=1)
        for name in ("perfect", "lmmse", "ls")
    ]
    assert (
        runs[0].bler < runs[1].bler * (1 + SIGMAS * 0.07)
        and runs[1].bler_ci[1] < runs[2].bler_ci[0]
    )


def test_a_schedule_for_another_channel_says_so():
    allocator = PowerAllocator("chase", 2, 1e-2, rate_bits=1, model="asymptotic")
    harq = HARQController(HARQEncoder(64, 128), allocator, channel=fading.Rician(6), decoder="fast")
    with pytest.warns(UserWarning, match="outside its range"):
        result = measure_bler(harq, rel_error=0.3, seed=1)
    own = theory.evaluate(
        theory.Scenario("chase", np.log(2), "asymptotic", fading=fading.Rician(6)), result.powers_db
    )
    assert result.outage_per_round == pytest.approx(own.outage_per_round)
    assert any("another channel" in note for note in result.notes)


def test_the_outage_layer_takes_nakagami():
    law = fading.Nakagami(1.5)
    expected = theory.evaluate(
        theory.Scenario("ir", 1, "exact", fading=law), [10, 20]
    ).outage_per_round
    assert array(OutageModel("ir", rate_nats=1, fading=law)(tensor([10, 100]))) == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: small(SLOW), "OFDMAdapter"),
        (lambda: OFDMAdapter(SLOW, grid(), round_interval=1e-4), "round_interval"),
        (lambda: OFDMAdapter(SLOW, grid(pilots=()), estimator="lmmse"), "without pilots"),
        (lambda: OFDMAdapter(lambda *_: None, grid(), estimator="lmmse"), "needs a law"),
        (lambda: OFDMAdapter(SLOW, grid(), normalize_channel=True), "normalize_channel"),
        (lambda: OutageModel("ir", rate_nats=1, fading=SLOW), "fading"),
        (
            lambda: HARQController(
                HARQEncoder(64, 128),
                PowerAllocator.from_powers_db("ir", [1]),
                channel=OFDMAdapter(SLOW, grid()),
            ),
            "200 data symbols",
        ),
        (
            lambda: HARQController(
                HARQEncoder(64, 128),
                PowerAllocator.from_powers_db("ir", [1], rx_antennas=4),
                channel=fading.AWGN(rx_antennas=2),
            ),
            "rx_antennas",
        ),
    ],
)
def test_what_does_not_fit_is_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()
