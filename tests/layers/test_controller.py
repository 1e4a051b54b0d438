import numpy as np
import pytest
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.fec.ldpc import LDPC5GEncoder

from sionna_harq import ChaseCombiner, HARQController, HARQEncoder, IRCombiner, PowerAllocator
from tests.helpers import MODES, array, in_mode, random_bits, seeded, small_link

SCHEMES = ["arq", "chase", "ir"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("scheme", "precision", "batch"),
    [("arq", "single", (64,)), ("chase", "double", (4, 16)), ("ir", "single", (2, 4, 8))],
)
def test_outputs_follow_the_protocol(scheme, precision, batch, mode):
    harq, bits = small_link(scheme, [3, 1, 6], precision=precision), random_bits(*batch, 64)
    with seeded():
        out = type(out := in_mode(harq, mode)(bits))(*map(array, out))
    assert out.bits.shape == out.llr.shape == (*batch, 64) and out.success.shape == batch
    assert (
        out.llr.dtype == out.energy.dtype == {"single": "float32", "double": "float64"}[precision]
    )
    np.testing.assert_array_equal(out.success, (out.bits == array(bits)).all(axis=-1))
    np.testing.assert_array_equal(out.bits, out.llr > 0)
    assert set(out.rounds.ravel()) == {1, 2, 3} and (out.rounds[~out.success] == 3).all()
    spent = np.cumsum(10 ** (np.array([3, 1, 6]) / 10))[out.rounds - 1]
    np.testing.assert_allclose(out.energy, spent, rtol=1e-6 if precision == "single" else 1e-14)


def test_a_single_packet_and_numpy_bits():
    out = small_link("ir", [60, 60])(np.ones(64, int))
    assert array(out.success).shape == () and array(out.success) and array(out.bits).all()


@pytest.mark.parametrize(("scheme", "per_symbol"), [("arq", 4), ("chase", 8), ("ir", 6), ("ir", 2)])
def test_a_dead_round_fails_and_a_clean_one_decodes(scheme, per_symbol):
    allocator = PowerAllocator.from_powers_db(scheme, [-100, 200, -100])
    with seeded():
        out = HARQController(LDPC5GEncoder(400, 480, per_symbol), allocator)(random_bits(8, 400))
    assert array(out.success).all() and (array(out.rounds) == 2).all()
    assert np.isfinite(array(out.llr)).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_fade_of_exactly_zero_does_not_harm_the_next_round(scheme, monkeypatch):
    draw, scales = RayleighBlockFading.__call__, iter([0, 1, 0])

    def faded(self, *args):
        h, delays = draw(self, *args)
        return h * next(scales), delays

    monkeypatch.setattr(RayleighBlockFading, "__call__", faded)
    with seeded():
        out = small_link(scheme, [200, 70])(random_bits(8, 64))
        dead = small_link(scheme, [200])(random_bits(8, 64))
    assert array(out.success).all() and (array(out.rounds) == 2).all()
    assert not array(dead.success).any() and np.abs(array(dead.llr)).max() < 1e-5


def test_the_base_graph_and_precision_come_from_sionnas_encoder():
    stock = LDPC5GEncoder(200, 400, 2, bg="bg1", precision="double")
    harq = HARQController(stock, PowerAllocator.from_powers_db("chase", [1, 2]))
    bits = random_bits(2, 200)
    assert harq.precision == "double"
    np.testing.assert_array_equal(array(harq.encoder(bits))[:, 1], array(stock(bits)))


def test_warns_of_another_rate_only():
    with pytest.warns(UserWarning, match="rate is 2 nats.*0.9981"):
        HARQController(HARQEncoder(288, 400), PowerAllocator("ir", 2, 1e-5, rate_nats=2))


@pytest.mark.parametrize(
    ("scheme", "plan", "combiner", "message"),
    [
        ("arq", {}, ChaseCombiner, "combiner must be None for the scheme arq"),
        ("chase", {}, IRCombiner, "must be ChaseCombiner for the scheme chase, got 'IRCombiner'"),
        ("ir", {}, lambda: IRCombiner(HARQEncoder(64, 128, rv=[0, 1])), "combiner's plan"),
        ("ir", {"rv": [0, 2, 3]}, None, "3 rounds, but the schedule has 2"),
        ("chase", {"rv": [0, 2]}, None, "chase repeats them"),
        ("arq", {"num_rounds": 2}, None, "arq repeats them"),
    ],
)
def test_parts_that_do_not_fit(scheme, plan, combiner, message):
    allocator = PowerAllocator.from_powers_db(scheme, [1, 2])
    with pytest.raises(ValueError, match=message):
        HARQController(HARQEncoder(64, 128, **plan), allocator, combiner=combiner and combiner())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: small_link("ir", [1])(random_bits(2, 63)), r"\[\.\.\., 64\], got \[2, 63\]"),
        (lambda: small_link("ir", [1])(2 * random_bits(2, 64)), "0 or 1"),
        (lambda: small_link("ir", [1], dtype="float16"), "float32 or float64"),
        (lambda: HARQController(LDPC5GEncoder(64, 128), None), "allocator must"),
        (lambda: PowerAllocator("ir", 2, 0, rate_nats=1), "target_outage .* got 0"),
        (lambda: PowerAllocator("ir", 2, 1e-3), "rate_nats and rate_bits, got neither"),
        (lambda: PowerAllocator("ir", 2, 1e-3, rate_nats=1, rate_bits=1), "got both"),
        (lambda: PowerAllocator.from_powers_db("ir", [0, np.inf]), "powers_db .* got inf"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
