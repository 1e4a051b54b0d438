import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sionna.phy.fec.ldpc import LDPC5GEncoder

from sionna_harq import HARQEncoder
from sionna_harq.nr.plan import Plan
from tests.helpers import array, random_bits, tensor
from tests.reference import RATE_MATCHING


def from_hex(text, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))[:count]


@pytest.mark.parametrize("row", RATE_MATCHING, ids=lambda row: f"{row['k']}-{row['n']}")
def test_reference_redundancy_versions(row):
    layer = HARQEncoder(row["k"], row["n"], row["num_bits_per_symbol"], rv=[0, 1, 2, 3])
    assert (layer.plan.base_graph, layer.plan.z) == (row["base_graph"], row["z"])
    coded = array(layer(tensor(from_hex(row["bits"], row["k"]))))
    np.testing.assert_array_equal(coded, [from_hex(text, row["n"]) for text in row["rv"]])


@pytest.mark.parametrize("k", [12, 41, 192, 193, 292, 293, 560, 561, 640, 641, 3824, 3825, 8448])
@pytest.mark.parametrize(("rate", "per_symbol"), [(0.35, 8), (0.66, 6), (0.9, 2)])
def test_version_0_is_sionnas(k, rate, per_symbol):
    n = int(np.ceil(k / rate / per_symbol)) * per_symbol
    n -= per_symbol * (k / n < 1 / 3)
    bits = random_bits(3, k)
    stock = LDPC5GEncoder(k, n, per_symbol)
    ours = HARQEncoder(k, n, per_symbol)
    assert ours.plan.z == stock.z
    np.testing.assert_array_equal(array(ours(bits))[:, 0], array(stock(bits)))


@settings(max_examples=12)
@given(
    st.integers(12, 1500), st.floats(0.05, 0.98), st.sampled_from([2, 4, 6, 8]), st.integers(2, 6)
)
def test_self_decodable_plan(k, rate, per_symbol, rounds):
    n = (int(k / rate) // per_symbol + 1) * per_symbol
    layer = HARQEncoder(k, n, per_symbol, num_rounds=rounds)
    positions = np.array(layer.plan.positions())
    np.testing.assert_array_equal(positions[0], Plan(k, n, per_symbol, rv=(0,)).positions()[0])
    rows = positions.reshape(rounds, -1, per_symbol).swapaxes(1, 2).reshape(rounds, n)
    assert (rows[1:, :k] == np.arange(k)).all()
    parity = rows[rows >= k] - k
    total = (42 if layer.plan.base_graph == "bg2" else 46) * layer.plan.z
    np.testing.assert_array_equal(parity, np.arange(len(parity)) % total)
    assert layer.code.rounds_that_need_others() in ([], [1])
    word = array(layer.code.encode(random_bits(2, k)))
    assert not (layer.pcm @ word.T % 2).any()


@given(st.integers(12, 8448), st.integers(1, 50_000))
def test_any_size_is_one_block_or_refused(k, uses):
    if k > 3840 and k / (2 * uses) <= 0.25:
        with pytest.raises(ValueError, match="several code blocks"):
            Plan(k, 2 * uses)
        return
    plan = Plan(k, 2 * uses, rv=(0, 1, 2, 3))
    assert np.min(plan.positions()) >= 2 * plan.z


def test_a_plan_that_loses_diversity_has_a_note():
    assert re.search(
        "rounds 2, 3, 4 .* diversity", HARQEncoder(288, 400, rv=[0, 2, 3, 1]).code.note()
    )
    assert re.search("round 1 .* diversity", HARQEncoder(96, 98, num_rounds=2).code.note())
    assert HARQEncoder(288, 400, num_rounds=8).code.rounds_that_need_others() == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 11}, "12 to 8,448, got 11"),
        ({"k": 8449, "n": 10_000}, "got 8449"),
        ({"n": 100_002}, "100,000, got 100002"),
        ({"n": 401}, "multiple of num_bits_per_symbol"),
        ({"n": float("nan")}, "got nan"),
        ({"num_bits_per_symbol": 3}, r"multiple of num_bits_per_symbol \(3\)"),
        ({"rv": [0, 4]}, "0 to 3, got 4"),
        ({"rv": []}, "rv"),
        ({"n": 288, "num_rounds": 2}, "give `rv`.*n > k"),
    ],
)
def test_bad_sizes(options, message):
    with pytest.raises(ValueError, match=message):
        HARQEncoder(**{"k": 288, "n": 400, **options})


def standard_positions(plan, version):
    """TS 38.212 5.4.2.1 and 5.4.2.2, loop by loop. Positions leave the filler bits out."""
    z, first = plan.z, plan.base_graph == "bg1"
    full, with_fillers = (66 if first else 50) * z, (22 if first else 10) * z
    d = [i if i < plan.k else None for i in range(2 * z, with_fillers)]
    d += range(plan.k, plan.k + full - len(d))
    n_cb = min(full, plan.buffer_bits)
    k0 = ([0, 17, 33, 56] if first else [0, 13, 25, 43])[version] * n_cb // full * z
    e, j = [], 0
    while len(e) < plan.n:
        if d[(k0 + j) % n_cb] is not None:
            e.append(d[(k0 + j) % n_cb])
        j += 1
    q = plan.num_bits_per_symbol
    return [e[i * plan.n // q + j] for j in range(plan.n // q) for i in range(q)]


@pytest.mark.parametrize("end", ["before", "inside", "after", "beyond"])
@given(st.integers(30, 3000), st.integers(1, 900), st.sampled_from([2, 4, 6, 8]), st.floats(0, 1))
def test_a_limited_buffer_is_the_standards(end, k, uses, per_symbol, where):
    free = Plan(k, uses * per_symbol, per_symbol)
    fillers_from = k - 2 * free.z
    fillers_to = (20 if free.base_graph == "bg1" else 8) * free.z
    size = {
        "before": fillers_from,
        "inside": fillers_from + where * (fillers_to - fillers_from),
        "after": fillers_to + 1 + where * 41 * free.z,
        "beyond": 10**6,
    }[end]
    plan = Plan(k, free.n, per_symbol, rv=(0, 1, 2, 3), buffer_bits=int(size))
    assert np.array(plan.positions()).tolist() == [standard_positions(plan, v) for v in range(4)]


def test_the_self_decodable_plan_wraps_in_a_limited_buffer():
    positions = HARQEncoder(288, 400, num_rounds=4, buffer_bits=500).plan.positions()
    assert set(np.ravel(positions)) == set(range(288 + 500 - 8 * 36))
    for size, message in [(215, "at least 216"), (288, "above 288"), (300.5, "whole")]:
        with pytest.raises(ValueError, match=f"buffer_bits must be .*{message}"):
            HARQEncoder(288, 400, num_rounds=2, buffer_bits=size)
