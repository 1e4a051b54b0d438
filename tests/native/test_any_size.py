"""Blocks of any size, against the reference figures, the tables of `nr`, and the native link."""

import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_harq import LinkConfig, measure_bler
from sionna_harq.native.any_size import formats, sending, steps
from sionna_harq.native.encoding import append_parity
from sionna_harq.nr import base_graph, mcs
from sionna_harq.nr.transport import TransportPlan
from tests.helpers import SIGMAS
from tests.reference import TRANSPORT_BLOCKS


def blocks_of(elements, index, table=1, layers=1, count=1):
    q, rate = mcs.modulation_and_rate(index, table)
    return np.array([formats.format_of(elements, layers, q, float(rate))] * count, formats.FORMAT)


def sent(blocks, rounds, keeps="llrs", seed=0):
    """The share that is undelivered after each round, which is its elements, version and SINRs."""
    rng, held, left, shares = np.random.default_rng(seed), {}, blocks, []
    for elements, version, sinr in rounds:
        ones = np.ones(len(left), int)
        each = np.tile(np.resize(sinr, elements), len(left))
        batch = sending.Batch(left, elements * ones, ones, version * ones, each, held)
        verdicts, kept = sending.send(batch, keeps, rng)
        left, held = left[~verdicts["accepted"]], dict(enumerate(kept.values()))
        shares.append(len(left) / len(blocks))
    return shares


def coded_bits(block, payload, elements, layers, version):
    """What the kernel's steps send, in the standard's order."""
    tables, count = formats.tables_for(len(payload)), block["code_blocks"]
    message = np.r_[payload, np.zeros(block["crc_bits"], np.uint8)]
    steps._append_crc(message, steps._masks_of(block, tables), block["crc_bits"])
    for index, carried in enumerate(np.split(message, count)):
        uses = steps._share(elements, layers, count, index)
        modem = steps._rate_matched(block, tables, uses, version)
        places = np.concatenate([np.arange(at, at + size) for _, at, size in modem.runs])
        assert np.array_equal(places, modem.places.ravel())
        yield steps._encoded(block, tables, carried, modem)[0][modem.places.T.ravel()]


@pytest.mark.parametrize("row", TRANSPORT_BLOCKS, ids=lambda row: str(row["bits"]))
def test_every_version_has_the_bits_of_the_reference(row):
    (block,) = blocks_of(
        min(12 * row["data_symbols"], 156) * row["prbs"], row["mcs"], row["mcs_table"]
    )
    assert (block["bits"], block["code_blocks"], block["z"]) == (
        row["bits"],
        row["code_blocks"],
        row["lifting_size"],
    )
    octets = hashlib.shake_128(str(row["bits"]).encode()).digest(-(-row["bits"] // 8))
    payload = np.unpackbits(np.frombuffer(octets, np.uint8), count=row["bits"])
    for version, expected in enumerate(row["sha256"]):
        bits = np.concatenate(list(coded_bits(block, payload, row["n"] // row["q"], 1, version)))
        assert hashlib.sha256(np.packbits(bits).tobytes()).hexdigest()[:16] == expected


@given(
    st.integers(20, 3000),
    st.integers(0, 27),
    st.integers(1, 4),
    st.integers(1, 4),
    st.integers(0, 3),
)
def test_any_grant_sends_the_bits_of_its_plan(units, index, table, layers, version):
    index = min(index, 26)
    q, rate = mcs.modulation_and_rate(index, table)
    (block,) = blocks_of(units * layers, index, table, layers)
    later = layers * (units * (1 + version) + 60)  # a retransmission of another size
    settings = {"mcs_rate": float(rate), "layers": layers, "rv": (version,)}
    plan = TransportPlan(int(block["bits"]), later * q, q, **settings)
    frame, tables = plan.frame(None), formats.tables_for(plan.k)
    assert frame.blocks * frame.carried == plan.k + block["crc_bits"]  # it needs no padding
    fillers = base_graph.INFO_COLUMNS[plan.graph] * plan.z - plan.block_bits
    for number in range(plan.blocks):
        uses = steps._share(later, layers, plan.blocks, number)
        places = steps._rate_matched(block, tables, uses, version).places.T.ravel().astype(int)
        assert np.array_equal(
            places - fillers * (places >= plan.block_bits), plan.positions(number)[0]
        )


@pytest.mark.parametrize("graph", formats.GRAPHS)
def test_words_of_every_lifting_size_meet_their_checks(graph):
    rng, info = np.random.default_rng(0), base_graph.INFO_COLUMNS[graph]
    for z in base_graph.LIFTING_SIZES:
        checks = base_graph.parity_checks(graph, z, info * z)
        word = np.zeros(checks.shape[1], np.uint8)
        word[: info * z] = rng.integers(0, 2, info * z)
        append_parity(word, base_graph.shifts(graph, z), z, info)
        assert not (checks @ word % 2).any()


def test_blocks_of_every_size_and_modulation_arrive_in_one_call():
    """Each gets 6 dB more than Shannon's limit, or 6 dB less."""
    rng = np.random.default_rng(0)
    grants = [
        (int(n), rng.integers(25), rng.integers(1, 5)) for n in np.geomspace(150, 30_000, 160)
    ]
    blocks = np.concatenate([blocks_of(*own) for own in grants])
    assert len(set(blocks["z"])) > 30 and set(blocks["bits_per_symbol"]) == {2, 4, 6, 8, 10}
    limits = 2 ** ((blocks["bits"] + 16) / blocks["elements"]) - 1
    for gains in np.resize([8, 1 / 4], 160), np.resize([1 / 4, 8], 160):
        sinr, ones = np.repeat(limits * gains, blocks["elements"]), np.ones(160, int)
        batch = sending.Batch(blocks, blocks["elements"], ones, 0 * ones, sinr, {})
        verdicts, held = sending.send(batch, "llrs", rng)
        assert np.array_equal(verdicts["right"], gains > 1) and set(held) == set(
            np.flatnonzero(gains < 1)
        )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("index", "prbs", "snr_db"), [(0, 1, -3.5), (9, 2, 3.5), (20, 4, 11.5), (4, 60, -1.9)]
)
def test_a_waterfall_lies_within_2_tenths_of_a_db_of_the_native_links(index, prbs, snr_db):
    blocks = blocks_of(144 * prbs, index, count=2000 // prbs + 200)
    link = LinkConfig(
        mcs=index, prbs=prbs, symbols=12, fading="awgn", csi="perfect", powers_db=[snr_db]
    )
    expected = measure_bler(
        link, estimator="plain", rel_error=0.1, max_packets=2 * len(blocks), seed=1
    ).bler
    worse, better = (
        sent(blocks, [(144 * prbs, 0, 10 ** ((snr_db + d) / 10))])[0] for d in (-0.2, 0.2)
    )
    slack = SIGMAS * np.sqrt(2 * expected * (1 - expected) / len(blocks))
    assert 0.02 < expected < 0.98 and better - slack < expected < worse + slack


def test_chase_adds_symbols_and_also_takes_a_round_of_another_size():
    """Two rounds at half the SINR are one at the whole, which adding LLRs of 64-QAM is not."""
    blocks, snr = blocks_of(288, 20, count=1500), 10**1.17
    once, (_, twice) = (
        sent(blocks, [(288, 0, snr)])[0],
        sent(blocks, [(288, 0, snr / 2)] * 2, "symbols", 1),
    )
    assert 0.1 < once < 0.9 and abs(once - twice) < SIGMAS * np.sqrt(2 * once * (1 - once) / 1500)
    assert sent(blocks, [(288, 0, snr / 2), (287, 0, snr / 2), (288, 0, snr)], "symbols")[2] < 0.01
    assert sent(blocks, [(288, 0, snr / 2)] * 3, "nothing") == [1, 1, 1]


def test_a_code_block_that_has_passed_is_kept():
    """Under ARQ, each half of the grant is good only once."""
    blocks, halves = blocks_of(4000, 16, count=8), np.repeat([100, 1e-3], 2000)
    assert blocks["code_blocks"][0] == 2
    assert sent(blocks, [(4000, 0, halves), (4000, 0, halves[::-1])], "nothing") == [1, 0]


def test_the_limits_of_the_sinr_and_of_a_grant():
    blocks = blocks_of(4000, 16, count=4)
    assert sent(blocks, [(4000, 0, 1e-30), (1, 2, 1e30), (4000, 0, 1e30)]) == [1, 1, 0]


def test_no_result_depends_on_the_threads(monkeypatch):
    blocks, found = blocks_of(288, 9, count=600), []
    for threads in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        found.append(sent(blocks, [(288, 0, 0.85), (288, 2, 0.85)]))
    assert found[0] == found[1] and 0 < found[0][1] < 1
