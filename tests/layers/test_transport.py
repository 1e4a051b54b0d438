"""HARQ on transport blocks, and BPSK."""

import numpy as np
import pytest
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPCBPDecoder
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.nr import TBDecoder, TBEncoder

from sionna_harq import HARQController, PowerAllocator, TransportEncoder, fading, measure_bler
from sionna_harq.phy.host import keras
from tests.channels import link_on
from tests.helpers import array, assert_agree, assert_share, random_bits, seeded, tensor

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|AWGN|a channel)")
TWO_BLOCKS = 8456, 10_000, 2


def harq_on(encoder, scheme, powers_db, **options):
    return HARQController(encoder, PowerAllocator.from_powers_db(scheme, powers_db), **options)


@pytest.mark.slow
def test_several_code_blocks_fail_as_often_as_in_stock_sionna():
    encoder, no = TBEncoder(8456, 10_000, 0.8456, 2), 10**-0.56
    bits = random_bits(100, 8456)
    with seeded():
        llr = Demapper("app", "qam", 2)(AWGN()(Mapper("qam", 2)(encoder(bits)), no), no)
        stock = (array(TBDecoder(encoder)(llr)[0]).reshape(100, -1) != array(bits)).any(axis=1)
        ours = ~array(harq_on(encoder, "arq", [5.6], channel=fading.AWGN())(bits).success)
    assert 0.1 < stock.mean() < 0.9
    assert_share(ours, stock.mean(), np.sqrt(stock.var() / 100))


@pytest.mark.parametrize(
    "options",
    [
        {"n_rnti": 77, "n_id": 5},
        {"channel_type": "PDSCH", "codeword_index": 1},
        {"num_layers": 2},
        {"use_scrambler": False},
    ],
    ids=str,
)
def test_the_options_of_sionnas_encoder_are_used(options):
    encoder, sent = TBEncoder(8440, 12_008, 0.7, 2, **options), []
    harq = harq_on(
        encoder, "ir", [0], channel=lambda x, no: sent.append(x) or (x, no), decoder="fast"
    )
    bits = random_bits(2, harq.k)
    assert array(harq(bits).success).all()
    expected = array(Mapper("qam", 2)(encoder(bits))).reshape(2, -1)
    np.testing.assert_allclose(array(sent[0]), expected, atol=1e-6)


def test_an_encoder_for_several_users_and_a_second_crc_are_refused():
    with pytest.raises(ValueError, match="n_rnti"):
        harq_on(TBEncoder(984, 2000, 0.5, 2, n_rnti=[1, 2], n_id=[1, 1]), "ir", [0])
    with pytest.raises(ValueError, match="target_tb_size must be at most its tb_size of 8456"):
        harq_on(TBEncoder(8500, 12_000, 0.7, 2), "ir", [0])
    with pytest.raises(ValueError, match="crc must be left out"):
        harq_on(TransportEncoder(984, 2000, 2), "ir", [0], crc="crc11")


def halves(x, no, round_index):
    """Each round erases one of two code blocks."""
    return x, np.where((np.arange(x.shape[-1]) < x.shape[-1] // 2) == round_index, np.inf, 0)


def test_a_code_block_that_has_passed_is_kept_and_not_decoded_again():
    frames = []

    def factory(pcm):
        decode = LDPCBPDecoder(pcm, hard_out=False, num_iter=8)
        return lambda llr: frames.append(array(llr).any(axis=1).sum()) or decode(llr)

    harq = harq_on(TransportEncoder(*TWO_BLOCKS), "arq", [0, 0], channel=halves, decoder=factory)
    out = harq(random_bits(2, harq.k))
    assert array(out.success).all() and (array(out.rounds) == 2).all()
    # An erased block is the all-zero word, which never passes, so the CRC adds no floor.
    assert measure_bler(harq, max_packets=4, batch_size=4).bler_per_round == (1, 0)
    harq = harq_on(TransportEncoder(*TWO_BLOCKS), "chase", [0, 0], channel=halves, decoder=factory)
    frames.clear()
    measure_bler(harq, max_packets=16, batch_size=16)
    assert sum(frames) == 2 * 16  # the erased frames are not counted


@pytest.mark.parametrize("rv", [None, [0, 2, 3]])
def test_ir_with_a_limited_buffer_saves_and_loads(rv, tmp_path):
    encoder = TransportEncoder(*TWO_BLOCKS, rv=rv, num_rounds=3, buffer_bits=9000)
    harq = harq_on(encoder, "ir", [2, 3, 30], channel=fading.AWGN(), decoder="fast")
    bits = keras.Input((harq.k,))
    keras.Model(bits, harq(bits).rounds).save(tmp_path / "m.keras")
    with seeded():
        rounds = keras.saving.load_model(tmp_path / "m.keras")(random_bits(3, harq.k))
    assert (array(rounds) == 2).all()


def test_a_rate_below_a_fifth_repeats():
    encoder = TransportEncoder.from_mcs(0, 10, 12, table=3)
    harq = harq_on(encoder, "chase", [-10], channel=fading.AWGN(), decoder="fast")
    with seeded():
        assert encoder.k / encoder.n < 0.04 and array(harq(random_bits(9, harq.k)).success).all()


@pytest.mark.parametrize("scheme", ["chase", "ir"])
def test_bpsk_is_qpsk_at_3_db_less(scheme):
    bpsk, qpsk = (
        measure_bler(link_on(None, scheme, [db, db + 8], 288, 400 // q, q), rel_error=0.03, seed=q)
        for q, db in [(1, 7), (2, 10.0103)]
    )
    assert_agree(bpsk, qpsk)
    assert (bpsk.modulation, bpsk.channel_uses, bpsk.bits, bpsk.snr_db) == ("bpsk", 400, 288, 7)


def test_bpsk_is_sionnas():
    sent, encoder = [], TransportEncoder(24, 100, 1)
    harq = harq_on(encoder, "arq", [9], channel=lambda x, no: sent.append(x) or (x, no))
    harq(bits := random_bits(2, 24))
    expected = Mapper("pam", 1)(tensor(array(encoder(bits))[:, 0]))
    np.testing.assert_allclose(array(sent[0]), array(expected), atol=1e-6)


def test_the_floor_counts_a_wrong_code_block_that_passes_its_own_crc():
    harq = harq_on(
        TransportEncoder(*TWO_BLOCKS), "arq", [-9, 30], channel=fading.AWGN(), decoder="fast"
    )
    assert measure_bler(harq, max_packets=8, seed=1).undetected_floor == 2 * 2.0**-24
