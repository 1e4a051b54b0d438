import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sionna.phy.fec.ldpc import LDPCBPDecoder

from sionna_harq import HARQEncoder
from sionna_harq.native.decoder import LayeredDecoder
from tests.helpers import (
    SIGMAS,
    array,
    in_mode,
    on_tensorflow,
    random_bits,
    seeded,
    small_link,
    tensor,
)


def frames(code, snrs_db, count, seed=0):
    """Bits, and their soft buffers after QPSK rounds on AWGN."""
    bits, rng = array(random_bits(count, code.k, seed=seed)), np.random.default_rng(seed)
    soft = np.zeros((count, code.code.width), np.float32)
    for sent, places, db in zip(
        array(code(bits)).swapaxes(0, 1), code.code.positions, snrs_db, strict=True
    ):
        mean = 2 * 10 ** (db / 10)
        np.add.at(soft.T, places, rng.normal(mean * (2 * sent - 1), np.sqrt(2 * mean)).T)
    return bits, soft


@pytest.mark.parametrize(
    ("k", "n", "rv", "snrs_db"),
    [
        (288, 400, [0], [3.8]),
        (288, 400, [0, 2], [-8.2, 60]),  # a weak round with a saturated one
        (400, 480, [0], [5.4]),  # base graph 1
        (40, 2000, [0], [-14]),  # weak LLRs, many times round the buffer
        (1000, 1500, [0], [3.1]),  # the decoder of long blocks, with filler bits
    ],
)
def test_within_a_tenth_of_a_db_of_sionna_on_the_same_noise(k, n, rv, snrs_db):
    code = HARQEncoder(k, n, rv=rv)
    fast = LayeredDecoder(code.code.graphs[-1])

    def errors(decode, shift):
        bits, soft = frames(code, [snrs_db[0] + shift, *snrs_db[1:]], 400)
        return ((decode(soft)[:, :k] > 0) != bits).any(axis=1).astype(int)

    stock = errors(lambda soft: array(LDPCBPDecoder(code.pcm)(tensor(soft))), 0)
    assert 0.05 < stock.mean() < 0.8
    for excess in (errors(fast, 0.1) - stock, stock - errors(fast, -0.3)):
        assert excess.mean() <= SIGMAS * excess.std() / np.sqrt(len(excess))


@settings(max_examples=8)
@given(st.integers(12, 8448), st.floats(0.3, 0.85))
def test_any_size_decodes_from_a_fair_snr_to_saturation(k, rate):
    code = HARQEncoder(k, 2 * int(k / rate / 2 + 4), num_rounds=2)
    for db in (9, 25, 200):
        bits, soft = frames(code, [db, db], 3)
        np.testing.assert_array_equal(LayeredDecoder(code.code.graphs[-1])(soft) > 0, bits)


@pytest.mark.parametrize(
    ("k", "n", "rv", "snrs_db"),
    [
        (1040, 2080, [0], [1.0]),
        (2500, 3000, [0, 2], [0, 0]),
        (4576, 5200, [3, 0], [2, 3]),
        (4576, 5200, [0], [5.6]),  # nearly all of its checks are long ones
        (4576, 6000, [0, 2], [-4.3, 60]),  # a deep fade, and then a saturated round
    ],
)
def test_long_blocks_lose_at_most_3_hundredths_of_a_db_to_the_exact_rule(
    k, n, rv, snrs_db, monkeypatch
):
    code = HARQEncoder(k, n, rv=rv)
    long = LayeredDecoder(code.code.graphs[-1])
    monkeypatch.setattr("sionna_harq.native.decoder.LEAST_Z", 999)
    exact = LayeredDecoder(code.code.graphs[-1])

    def errors(decode, more_db):
        each = (frames(code, np.add(snrs_db, db + more_db), 30) for db in np.arange(-1, 2, 0.15))
        return np.concatenate([((decode(soft) > 0) != bits).any(axis=1) for bits, soft in each])

    reference = errors(exact, 0).astype(int)
    assert long.is_long and not exact.is_long and 0.05 < reference.mean() < 0.95
    for excess in errors(long, 0.03) - reference, reference - errors(long, -0.15):
        assert excess.sum() <= SIGMAS * np.abs(excess).sum() ** 0.5


def test_a_frame_does_not_depend_on_its_neighbours_or_the_threads():
    code = HARQEncoder(64, 128)
    decode, (_, soft) = LayeredDecoder(code.code.graphs[-1]), frames(code, [1.5], 301)
    soft[7], soft[8] = 0, np.where(soft[8] > 0, np.inf, -np.inf)
    together = decode(soft, threads=3)
    np.testing.assert_array_equal(together, [decode(frame[None])[0] for frame in soft])
    assert np.isfinite(together).all() and not together[7].any()
    assert decode(soft[:0]).shape == (0, 64)


@pytest.mark.parametrize("mode", ["eager", pytest.param("graph", marks=on_tensorflow)])
def test_inside_the_layer(mode):
    harq = small_link("ir", [-100, 60], decoder="FAST", precision="double")
    with seeded():
        out = in_mode(harq, mode)(random_bits(2, 3, 64))
    assert array(out.success).all() and array(out.llr).dtype == "float64"


@on_tensorflow
def test_xla_is_refused():
    with pytest.raises(Exception, match="fast_decoder_cannot_run_inside_XLA"):
        in_mode(small_link("ir", [0], decoder="fast"), "xla")(random_bits(2, 64))


FORKED = """
import os, signal, numpy as np
from sionna_harq.native.decoder import LayeredDecoder
from sionna_harq.nr.code import Code
from sionna_harq.nr.plan import Plan
graph = Code(Plan(64, 128)).graphs[0]
decode = lambda: LayeredDecoder(graph)(np.full((512, graph.width), -5.0), threads=2)
decode()
if not os.fork():
    signal.alarm(60)
    os._exit(int((decode() > 0).any()))
assert os.wait()[1] == 0
"""


def test_a_forked_process_can_decode():
    subprocess.run([sys.executable, "-c", FORKED], check=True)


def test_it_loads_where_numba_has_no_place_for_its_cache():
    nowhere = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator", "NUMBA_CACHE_DIR": ""}
    line = [sys.executable, "-c", "import sionna_harq.native.decoder"]
    done = subprocess.run(line, env=os.environ | nowhere, capture_output=True, text=True)
    assert done.returncode == 0 and "set NUMBA_CACHE_DIR" in done.stderr
