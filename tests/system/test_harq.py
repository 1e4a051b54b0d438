"""`SystemHARQ`, against the reference, a single link, Sionna's own blocks and its own books."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sionna import sys as stock

from sionna_harq import (
    HARQController,
    PowerAllocator,
    SystemHARQ,
    TransportEncoder,
    measure_bler,
    progress,
)
from sionna_harq.phy.host import sionna
from tests.helpers import SIGMAS, array, assert_share, in_mode, on_tensorflow, tensor
from tests.reference import SYSTEM_BLER

STRONG, WEAK = 1e3, 1e-3


def harq_of(scheme="ir", powers_db=(0, 0), **options):
    return SystemHARQ(PowerAllocator.from_powers_db(scheme, powers_db), **options)


def flat(*sinrs, grid=(12, 24)):
    """One cell, whose users each have the whole grid."""
    return np.ones((*grid, 1, 1)) * np.array(sinrs, float)[:, None]


def step(harq, *args, **kwargs):
    return [array(own).tolist() for own in harq(*args, **kwargs)]


@pytest.mark.parametrize("row", SYSTEM_BLER, ids=lambda row: f"mcs {row['mcs']}")
def test_the_reference_lies_within_a_quarter_of_a_db(row):
    def blers(offset_db):
        harq, users = harq_of("ir", [0] * len(row["rv"]), rv=row["rv"], feedback_slots=1), 1024
        waits = np.ones(users, bool)
        for elements, sinr_db in zip(row["elements"], row["sinr_db"], strict=True):
            sinr = np.resize(10 ** ((np.array(sinr_db) + offset_db) / 10), elements)
            sinr = np.pad(sinr, (0, 288 - elements)).reshape(12, 24, 1, 1) * waits[:, None]
            waits &= array(harq(row["mcs"], sinr=sinr, mcs_category=1).num_decoded_bits) == 0
        summary = harq.summary()
        assert summary.bits_sent == summary.blocks_sent * row["bits"]
        assert abs(summary.bler - waits.mean()) <= (2 * summary.undetected_errors + 1e-6) / users
        return summary.bler_per_round

    expected = np.array(row["bler_per_round"])
    slack = SIGMAS * np.sqrt(2 * (expected * (1 - expected) + 1 / 1024) / 1024)
    assert (blers(0.25) - slack <= expected).all() and (expected <= blers(-0.25) + slack).all()


LINKS = {
    "ir": ("ir", [2, 4, 8], {}),
    "chase": ("chase", [2, 4, 8], {}),
    "arq, misread feedback": ("arq", [6, 8, 12], {"nack_to_ack": 0.1, "ack_to_nack": 0.2}),
    "graded": ("ir", [6, [14, 4]], {"thresholds_db": [[-5]], "ack_to_nack": 0.1}),
}


@pytest.mark.filterwarnings("ignore:(crc|round|the run ended)")
@pytest.mark.slow
@pytest.mark.parametrize("name", LINKS)
def test_users_on_rayleigh_sinrs_agree_with_measure_bler(name):
    scheme, powers_db, options = LINKS[name]
    allocator = PowerAllocator.from_powers_db(scheme, powers_db, **options)
    harq, rng, users = SystemHARQ(allocator, feedback_slots=2), np.random.default_rng(0), 250
    for _ in range(96):
        grant = harq.schedule(np.ones((users, 12, 12, 1, 1), bool))
        snrs = 10 ** (powers_db[0] / 10) * array(grant.power) * rng.exponential(size=(users, 1))
        harq(12, sinr=array(grant.is_scheduled) * snrs[:, None, None, None], mcs_category=1)
    found, rv = harq.summary(), [0, 2, 3][: len(powers_db)] if scheme == "ir" else None
    link = HARQController(TransportEncoder.from_mcs(12, 1, 12, rv=rv), allocator, decoder="fast")
    expected = measure_bler(link, estimator="plain", rel_error=1e-3, max_packets=20_000, seed=1)
    assert found.bits_sent == found.blocks_sent * link.k

    # The two decoders differ by up to 0.1 dB, which on Rayleigh fading is 2.3% in each round.
    blers = np.array(expected.bler_per_round)
    errors = np.sqrt(blers * (1 - blers) * (1 / found.blocks_sent + 1 / 20_000))
    slack = SIGMAS * errors + 0.023 * blers * np.arange(1, len(blers) + 1)
    assert (abs(found.bler_per_round - blers) < slack).all()
    energy = 10 ** ((expected.average_power_db - powers_db[0]) / 10)
    # The blocks that still wait have not spent all of theirs.
    slack = SIGMAS * np.ptp(found.energy_ci) / 2.8 + (0.023 + 3 / 96) * (energy - 1)
    assert abs(found.energy - energy) < slack


@pytest.mark.slow
@pytest.mark.parametrize(("target", "delay"), [(0.1, 1), (0.3, 4)])
def test_with_one_round_olla_settles_at_its_target(target, delay):
    harq, rng, users = harq_of("ir", [0], feedback_slots=delay), np.random.default_rng(0), 64
    olla = stock.OuterLoopLinkAdaptation(stock.PHYAbstraction(), users, target, delta_up=0.5)
    elements, out = tensor([288] * users, "int32"), (None, tensor([-1] * users, "int32"), None)
    for slot in range(260):
        if slot == 60:
            harq.reset_summary()
        sinr = flat(*10 ** rng.normal(1, 0.1, users))
        out = harq(olla(elements, out[1], out[2]), sinr=tensor(sinr))
    assert_share([harq.summary().bler] * (200 * users), target)


def test_a_block_goes_through_its_rounds_and_its_feedback_comes_late():
    harq = harq_of("ir", [0, 3, 6], rv=[0], processes=1, feedback_slots=3)
    seen = []
    for gain in WEAK, 1, 1, WEAK, 1, 1, STRONG, 1, 1, STRONG, 1, 1:
        grant = harq.schedule(np.ones((12, 24, 1, 1), bool))
        sinr = gain * array(grant.is_scheduled) * array(grant.power)
        bits, feedback, sinr_eff, *_ = step(harq, 4 if gain == WEAK else 9, sinr=sinr)
        seen.append((round(10 * np.log10(array(grant.power)[0])), *bits, *feedback, *sinr_eff))
    powers, bits, feedback, sinr_eff = zip(*seen, strict=True)
    assert powers == (0, 0, 0, 3, 0, 0, 6, 0, 0, 0, 0, 0)
    assert bits == (0, 0, 0, 0, 0, 0, 168, 0, 0, 384, 0, 0)  # the old block keeps its MCS
    assert feedback == (-1, -1, 0, -1, -1, -1, -1, -1, -1, -1, -1, 1)
    assert sinr_eff[::3] == pytest.approx([WEAK, WEAK, STRONG, STRONG], rel=1e-5)
    summary = harq.summary()
    assert (summary.stalls, summary.mean_rounds, summary.mean_delay, summary.throughput) == (
        8,
        2,
        4,
        46,
    )
    assert summary.bler_per_round.tolist() == [0.5, 0.5, 0]
    assert summary.delay_distribution.tolist() == [0, 0.5, 0, 0, 0, 0, 0, 0.5]
    assert summary.energy == pytest.approx((2 + 10**0.3 + 10**0.6) / 2)
    assert summary.energy_per_bit == pytest.approx(2 * summary.energy * 288 / 552)


def test_the_oldest_retransmission_goes_first():
    harq = harq_of(rv=[0], feedback_slots=2)
    for index, gain in (4, WEAK), (9, WEAK), (0, 0), (0, 0):
        harq(index, sinr=flat(gain))
    assert [step(harq, 0, sinr=flat(STRONG))[0] for _ in range(3)] == [[168], [384], [64]]


def test_misread_feedback():
    lost, needless = (
        harq_of(nack_to_ack=1, feedback_slots=1),
        harq_of(ack_to_nack=1, feedback_slots=1),
    )
    assert step(lost, 4, sinr=flat(WEAK))[:2] == [[0], [1]]
    assert lost.summary().blocks_lost == 1 and lost.summary().bler_per_round.tolist() == [1, 1]
    slots = [step(needless, 4, sinr=flat(STRONG))[:2] for _ in range(3)]
    assert slots == [[[168], [0]], [[0], [-1]], [[168], [0]]] and needless.summary().energy == 1.5


def test_symbols_fill_layers_then_subcarriers_then_ofdm_symbols():
    """The first of two code blocks lies on the first six symbols, of both layers."""
    sinr = np.full((12, 168, 3, 2), STRONG)
    sinr[6:, :, 0], sinr[:, 84:, 1], sinr[:, :, 2, 1] = WEAK, WEAK, WEAK
    assert step(harq_of(), 16, sinr=sinr)[3:] == [[1, 1, 1], [0.5, 1, 1]]


@given(
    st.sampled_from(["arq", "chase", "ir"]),
    st.lists(st.integers(-3, 6), min_size=1, max_size=4),
    st.integers(1, 4),
    st.integers(1, 5),
    st.sampled_from([0, 0.3]),
    st.integers(1, 3),
    st.booleans(),
    st.integers(0, 1000),
)
def test_bits_are_conserved_and_grants_never_overlap(
    scheme, powers_db, processes, delay, misread, streams, has_metric, seed
):
    errors = {"nack_to_ack": misread, "ack_to_nack": misread}
    harq = harq_of(
        scheme, powers_db, processes=processes, feedback_slots=delay, seed=seed, **errors
    )
    rng, decoded, spent = np.random.default_rng(seed), 0, 0
    for slot in range(24):
        if slot == seed % 24:
            harq.reset_summary()
            decoded = spent = 0
        metric = rng.random((2, 3, 20, 4)) * rng.random((2, 1, 1, 4))
        wished = np.repeat((metric == metric.max(-1, keepdims=True))[..., None], streams, -1)
        grant = harq.schedule(wished, metric if has_metric else None)
        granted, power = array(grant.is_scheduled), array(grant.power)[:, None, None, :, None]
        assert granted.any(-1).sum(-1).max() <= 1
        sinr = granted * power * rng.exponential(4, granted.shape)
        out = harq(rng.integers(0, 20, (2, 4)), sinr=sinr)
        decoded, spent = (
            decoded + array(out.num_decoded_bits),
            spent + (array(out.tbler) >= 0).sum(),
        )
    summary = harq.summary()
    assert np.array_equal(summary.by_user.bits_delivered, decoded)
    for own in map(vars, (summary, summary.by_user)):
        for unit in "bits", "blocks":
            fates = sum(own[f"{unit}_{fate}"] for fate in ("delivered", "lost", "waiting"))
            assert np.array_equal(own[f"{unit}_sent"], fates)
    assert len(harq._processes._held) == summary.blocks_waiting
    assert spent >= summary.blocks_delivered + summary.blocks_lost


def wish(*owners):
    """12 symbols, with one owner for each 12 subcarriers."""
    own = np.repeat(owners, 12)[:, None] == np.arange(3)
    return np.broadcast_to(own[None, :, :, None], (12, len(own), 3, 1))


def prbs_of(grant):
    return (array(grant.is_scheduled).sum(axis=(0, 1, 3)) / 144).tolist()


def test_a_retransmission_gets_as_many_elements_as_it_had():
    harq = harq_of("ir", [0, 10], feedback_slots=1)
    harq(4, sinr=wish(0, 0, 1, 2) * np.array([WEAK, STRONG, STRONG])[:, None])
    robbing = harq.schedule(wish(1, 1, 1, 1))
    assert prbs_of(robbing) == [2, 2, 0] and array(robbing.power).tolist() == [10, 1, 1]
    assert array(robbing.is_retransmission).tolist() == [True, False, False]
    assert (
        array(robbing.is_scheduled) == array(robbing.is_scheduled)[0]
    ).all()  # whole subcarriers
    assert prbs_of(harq.schedule(wish(1, 0, -1, 2))) == [2, 1, 1]  # it takes what is idle
    assert prbs_of(harq.schedule(wish(0, 0, 0, 1))) == [2, 1, 0]
    metric = np.ones((12, 1, 1)) * np.repeat(
        [[1, 0, 5], [9, 0, 0], [9, 0, 0], [0, 9, 0]], 12, axis=0
    )
    assert np.array_equal(
        array(harq.schedule(wish(0, 0, 0, 1), metric).is_scheduled), wish(2, 0, 0, 1)
    )


def test_a_retransmission_that_finds_no_room_waits_and_a_coarser_grid_is_followed():
    harq = harq_of(feedback_slots=2)
    for owners in (1, 1, 1, -1), (0, 0, -1, -1), (-1,) * 4:
        harq(4, sinr=wish(*owners) * WEAK)
    grant = harq.schedule(wish(0, 0, 0, 0)[:1, ::12])
    assert array(grant.is_scheduled).sum(axis=(0, 1, 3)).tolist() == [0, 3, 0]


@pytest.mark.parametrize("form", ["sinr", "a hole in one stream", "sinr_eff"])
def test_a_retransmission_keeps_its_streams(form):
    harq, both = harq_of(feedback_slots=1), np.ones(2, bool)
    sinr = WEAK * array(harq.schedule(wish(0, 1, 1, 1) * both).is_scheduled)
    sinr[0, 0, 0, 0] *= form != "a hole in one stream"
    flat_form = {"sinr_eff": [WEAK, 0, 0], "num_allocated_re": [288, 0, 0]}
    harq(4, **flat_form if form == "sinr_eff" else {"sinr": sinr * [[1], [0], [0]]})
    granted = array(harq.schedule(wish(2, 2, 2, 2) * both).is_scheduled)
    assert granted[:, :, 0].sum(axis=(0, 1)).tolist() == [144, 144]


def test_retransmissions_of_neighbouring_cells_do_not_seek_the_same_subcarriers():
    harq, cells = harq_of(feedback_slots=1), np.ones((200, 1, 1, 1, 1), bool)
    harq(4, sinr=cells * wish(0, 1, 1, 1) * np.array([WEAK, STRONG, 0])[:, None])
    taken = array(harq.schedule(cells * wish(1, 1, 1, 1)).is_scheduled)[:, 0, :, 0, 0]
    for carrier in 0, 20, 47:
        assert_share(taken[:, carrier], 1 / 4)


def test_a_grant_too_small_for_any_block_sends_nothing_and_is_counted():
    harq, sinr = harq_of(feedback_slots=1), np.zeros((1, 20, 3, 1))
    sinr[0, :19, 0], sinr[0, :, 1] = STRONG, STRONG
    assert step(harq, 0, sinr=sinr)[1][::2] == [-1, -1]
    by_user = harq.summary().by_user
    assert by_user.small_grants.tolist() == [1, 0, 0] and by_user.blocks_sent.tolist() == [0, 1, 0]


@pytest.mark.parametrize(("table", "category"), [(1, 0), (1, 1), (2, 0), (2, 1), (3, 1), (4, 1)])
def test_sizes_and_effective_sinrs_are_sionnas(table, category):
    rng = np.random.default_rng(table)
    index = tensor(np.arange(27), "int32")
    sinr = tensor(rng.exponential(5, (4, 90, 27, 2)) * (rng.random((4, 90, 27, 1)) < 0.7))
    given = {"mcs_table_index": table, "mcs_category": category}
    harq = harq_of()
    out = harq(index, sinr=sinr, **given)
    q, rate = sionna.nr.utils.MCSDecoderNR()(index, table, category)
    coded = q * tensor((array(sinr) > 0).sum(axis=(0, 1, 3)), "int32")
    sizes = sionna.nr.utils.calculate_tb_size(q, rate, num_coded_bits=coded, return_cw_length=False)
    assert np.array_equal(harq.summary().by_user.bits_sent, array(sizes[0]))
    if table < 3:
        assert array(out.sinr_eff) == pytest.approx(
            array(stock.EESM()(sinr, index, table)), rel=1e-4
        )
    assert (array(out.sinr_eff) > 1).all() and (array(out.sinr_eff) < 5.5).all()


def test_an_effective_sinr_with_a_count_stands_for_a_flat_grant():
    snrs = [0.7, 0, 0.8, 300]
    whole = step(harq_of(), 4, sinr=flat(*snrs))
    assert step(harq_of(), 4, sinr_eff=snrs, num_allocated_re=[288] * 4) == whole
    assert whole[2] == pytest.approx(snrs)  # Sionna's own sum underflows on the last


def test_the_power_that_was_really_sent():
    harq = harq_of("ir", [0, 10], feedback_slots=1)
    harq(4, sinr=flat(WEAK, 0))
    with pytest.raises(ValueError, match=r"call schedule\(\) first"):
        harq(4, sinr=flat(8, 0))
    assert (
        step(harq, 4, sinr=flat(8, 0), power=[4, np.nan])[2] == [2, 0]
        and harq.summary().energy == 5
    )


def test_a_seed_repeats_a_run_and_a_reset_draws_on():
    first, same, other = (harq_of(seed=seed) for seed in (5, 5, 6))
    runs = [step(harq, 4, sinr=flat(*[0.7] * 64)) for harq in (first, same, other)]
    first.reset()
    assert runs[0] == runs[1] != runs[2] and step(first, 4, sinr=flat(*[0.7] * 64)) != runs[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sinr": flat(1, -1)}, r"sinr must be linear.*got -1.0 at \[0, 0, 1, 0\]"),
        ({"sinr": flat(np.nan, 1)}, "sinr must be linear.*nan"),
        ({"sinr": flat(np.inf, 1)}, "sinr must be linear.*inf"),
        ({"sinr": flat(1, 1) * 1j}, "sinr must be real"),
        ({"sinr": flat(1, 1, 1)}, r"the users of sinr must be \[2\], as before.*got \[3\]"),
        (
            {"sinr": flat(1, 1, grid=(12, 12))},
            r"subcarriers and streams of sinr must be \[12, 24, 1\]",
        ),
        ({"sinr": np.ones((12, 24, 2))}, "sinr must be of shape"),
        ({"sinr": np.ones((12, 24, 2, 5))}, "1 to 4 streams"),
        ({"sinr": None}, "give either sinr, or sinr_eff and num_allocated_re, got neither"),
        ({"sinr_eff": [1, 1]}, "got sinr and sinr_eff"),
        ({"sinr": None, "sinr_eff": [1, 1], "num_allocated_re": [-1, 5]}, "num_allocated_re must"),
        ({"mcs_index": [4, 29]}, r"mcs_index must be whole numbers from 0 to 28, got 29 at \[1\]"),
        ({"mcs_index": -1}, "mcs_index must be whole numbers from 0"),
        ({"mcs_index": 28, "mcs_table_index": 2}, "mcs_index must be an MCS"),
        ({"mcs_index": 4.5}, "mcs_index must be whole"),
        ({"mcs_index": [4, 4, 4]}, r"mcs_index must be one value, or of shape \[2\]"),
        ({"mcs_table_index": 0}, "mcs_table_index must be whole numbers from 1 to 4"),
        ({"mcs_category": 2}, "mcs_category must be whole numbers from 0 to 1"),
        ({"power": 0}, "power must be linear and above 0"),
        ({"verbose": True}, "each further argument must be transform_precoding or pi2bpsk"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(given, message):
    harq, untouched = harq_of(feedback_slots=1), harq_of(feedback_slots=1)
    good = {"mcs_index": 4, "sinr": flat(0.3, 0.7)}
    assert step(harq, **good) == step(untouched, **good)
    with pytest.raises(ValueError, match=message):
        harq(**good | given)
    assert step(harq, **good) == step(untouched, **good) and harq.summary().slots == 2


def test_bad_settings_are_named():
    for make, message in [
        (lambda: SystemHARQ("ir"), "allocator must be a PowerAllocator"),
        (lambda: harq_of("chase", rv=[0, 2]), "rv must be left out"),
        (lambda: harq_of(rv=[0, 4]), "each of rv"),
        (lambda: harq_of(processes=0), "processes"),
        (lambda: harq_of(feedback_slots=0), "feedback_slots"),
        (lambda: harq_of(nack_to_ack=2), "nack_to_ack"),
        (
            lambda: SystemHARQ(PowerAllocator.from_powers_db("ir", [0], repetitions=2)),
            "repetitions",
        ),
        (
            lambda: SystemHARQ(PowerAllocator.from_powers_db("ir", [0, 0], channel_uses=[9, 5])),
            "uses",
        ),
        (lambda: harq_of().summary(), "at least one slot"),
        (lambda: harq_of().schedule(0.5 * wish(0)), "is_scheduled must be True or False"),
        (lambda: harq_of().schedule(wish(0), np.ones(3)), "metric must be of shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
    assert step(harq_of(), [4, -1], sinr=flat(9, 0), check_mcs_index_validity=False)[0] == [168, 0]


def test_an_allocator_whose_own_call_would_be_ignored_is_refused():
    class Own(PowerAllocator):
        def call(self, x, round_index=0, gain=None):
            return x

    with pytest.raises(ValueError, match="allocator must be a PowerAllocator that keeps its call"):
        SystemHARQ(Own.from_powers_db("ir", [0, 0]))


def test_soft_buffers_past_their_limit_are_refused():
    harq = harq_of(feedback_slots=16, max_buffer_gb=1e-4)
    with pytest.raises(MemoryError, match=r"max_buffer_gb \(0.0001\), got 0.000"):
        for _ in range(16):
            harq(16, sinr=flat(WEAK))
    assert harq.summary().blocks_waiting == 5  # each has 52 x 80 floats


@on_tensorflow
@pytest.mark.parametrize("mode", ["graph", "xla"])
def test_a_compiled_call_is_refused(mode):
    harq = harq_of()
    with pytest.raises(ValueError, match=r"SystemHARQ must be called eagerly.*XLA"):
        in_mode(lambda sinr: harq(4, sinr=sinr), mode)(tensor(flat(1)))
    with pytest.raises(ValueError, match=r"SystemHARQ\.schedule must be called eagerly"):
        in_mode(lambda own: harq.schedule(own), mode)(tensor(wish(0), "bool"))


@pytest.mark.parametrize(("terminal", "asked"), [("1", True), ("1", False), ("0", True)])
def test_a_long_run_shows_its_progress_on_a_terminal(terminal, asked, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setattr(progress, "stopwatch", lambda: iter(range(1, 99)).__next__)
    harq = harq_of(progress=asked)
    for _ in range(8):
        harq(4, sinr=flat(STRONG))
    lines = [line for line in capsys.readouterr().err.splitlines() if "slots" in line]
    shown = [f"sionna-harq: {n} slots, {n} blocks, 0 lost ({n} s)" for n in (3, 7)]
    assert lines == (shown if terminal == "1" and asked else [])
