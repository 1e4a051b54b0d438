"""A user's own channel, receiver and harness."""

import numpy as np
import pytest
from sionna.phy.channel import AWGN, RayleighBlockFading
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import PlotBER, ebnodb2no, sim_ber

from sionna_harq import (
    OFDMAdapter,
    measure_bler,
)
from sionna_harq.phy.host import ops
from tests.helpers import (
    array,
    assert_agree,
    assert_share,
    in_mode,
    on_tensorflow,
    on_torch,
    random_bits,
    seeded,
    small_link,
    tensor,
)

pytestmark = pytest.mark.filterwarnings("ignore:the (BLER|run)")


def awgn(x, no):
    return AWGN()(x, no), no


def stock_fading(x, no):
    h = ops.reshape(RayleighBlockFading(1, 1, 1, 1)(x.shape[0], 1)[0], (-1, 1))
    y = AWGN()(h * x, no)
    return y / h, no / (ops.real(h) ** 2 + ops.imag(h) ** 2)


def plain(harq, packets=2048, seed=1):
    return measure_bler(harq, estimator="plain", rel_error=1e-3, max_packets=packets, seed=seed)


@pytest.mark.slow
def test_a_stock_channel_gives_the_built_in_ones_bler_by_plain_monte_carlo():
    harq = small_link("chase", [2, 3], channel=stock_fading)
    own = measure_bler(harq, seed=1)
    assert "plain Monte Carlo" in str(own.notes) and own.outage_per_round is None
    assert_agree(own, measure_bler(small_link("chase", [2, 3]), seed=2))
    with pytest.raises(ValueError, match="built-in Rayleigh channel"):
        measure_bler(harq, estimator="importance")


def test_two_chase_rounds_gain_3_db_on_awgn():
    once = plain(small_link("chase", [1.5], channel=awgn))
    assert 0.1 < once.bler < 0.9  # in the waterfall, where 0.2 dB would show
    assert_agree(once, plain(small_link("chase", [1.5 - 3.0103] * 2, channel=awgn), seed=2))


def test_chase_weights_each_symbol_and_erasures_may_be_nan():
    halves = iter([np.arange(64) < 48, np.arange(64) >= 48])

    def channel(x, no):
        erased = next(halves)
        return tensor(np.where(erased, np.nan, array(x)), "complex64"), np.where(erased, np.inf, 0)

    out = small_link("chase", [0, 0], channel=channel)(random_bits(4, 64))
    assert array(out.success).all() and (array(out.rounds) == 2).all()


def test_numpy_draws_in_a_channel_are_not_frozen():
    rng, fades = np.random.default_rng(0), []

    def channel(x, no):
        fades.append(rng.exponential())
        return awgn(x, no / fades[-1])

    plain(small_link("arq", [6], channel=channel), 3000)
    assert len(set(fades)) == 24


def test_a_row_is_one_packet_in_every_round():
    calls = []

    def channel(x, no, round_index):
        calls.append((x.shape[0], round_index))
        no = no * tensor(np.where(np.arange(x.shape[0]) % 2, 1, 1e3)[:, None])
        return awgn(x, no)

    harq = small_link("chase", [10, 10, 10], channel=channel, decoder="fast")
    result = measure_bler(harq, estimator="plain", batch_size=50, max_packets=1030, seed=1)
    assert result.bler_per_round == (0.5, 0.5, 0.5) and result.packets % 50 == 0
    assert calls[:6] == [(50, 0), (50, 1), (50, 2)] * 2
    harq(random_bits(4, 64))
    assert calls[-3:] == [(4, 0), (4, 1), (4, 2)]


@pytest.mark.parametrize("outage", [0.02, 0.5])
def test_the_interval_allows_for_rows_that_share_a_draw(outage):
    rng = np.random.default_rng(0)
    harq = small_link(
        "arq",
        [0],
        channel=lambda x, no: (x, np.inf if rng.random() < outage else 0),
        decoder="fast",
    )
    runs = [plain(harq, 2048, seed) for seed in range(10)]
    assert sum(run.bler_ci[0] <= outage <= run.bler_ci[1] for run in runs) >= 8
    assert outage == 0.5 or not any(run.resolved for run in runs)


def test_more_antennas_than_streams_are_refused_with_advice():
    four = OFDMAdapter(
        RayleighBlockFading(1, 1, 1, 4), ResourceGrid(4, 16, 30e3), estimator="perfect"
    )
    with pytest.raises(ValueError, match=r"1 transmitters of 4 antennas\. To precode"):
        small_link("ir", [25], channel=four)(random_bits(2, 64))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": 3}, "channel must be callable"),
        ({"channel": lambda x, no: x}, "channel must return the pair"),
        ({"channel": lambda x, no: (x[:, :5], no)}, r"x_hat that channel returns .*, 5\]"),
        ({"channel": lambda x, no: (x, np.ones(3))}, "channel returned a no_eff of shape"),
        ({"channel": lambda x, no: (x, -no)}, "channel returned a negative"),
        ({"channel": lambda x, no: (x * np.nan, no)}, "channel returned a NaN"),
        ({"demapper": Demapper("app", "qam", 4)}, "2 from encoder, 4 from demapper"),
        ({"demapper": Demapper("app", "qam", 2, hard_out=True)}, "hard_out"),
        ({"decoder": lambda pcm: lambda llr: llr * np.nan}, "decoder returned .* NaN"),
        ({"decoder": {"iterations": 3}}, "num_iter.*got 'iterations'"),
        ({"decoder": {"cn_update": "best"}}, "minsum.*got 'best'"),
        ({"decoder": LDPC5GDecoder(LDPC5GEncoder(64, 128))}, "got 'LDPC5GDecoder'"),
    ],
)
def test_a_faulty_part_is_named(options, message):
    for use in (lambda harq: harq(random_bits(2, 64)), lambda harq: plain(harq, 10)):
        with pytest.raises(ValueError, match=message):
            use(small_link("ir", [6, 8], **options))


@on_tensorflow
def test_under_xla_a_faulty_channel_gives_nan():
    harq = small_link("arq", [30], channel=lambda x, no: (x, -no))
    out = in_mode(harq, "xla")(random_bits(2, 64))
    assert np.isnan(array(out.bits)).all() and not array(out.success).any()


@pytest.mark.slow
def test_decoder_options_equal_a_factory_and_a_stock_demapper_the_built_in():
    options = {"num_iter": 2, "cn_update": "minsum"}
    links = [
        small_link("ir", [3, 3], decoder=options),
        small_link(
            "ir",
            [3, 3],
            decoder=lambda pcm: LDPCBPDecoder(pcm, hard_out=False, **options),
            demapper=Demapper("app", "qam", 2),
        ),
        small_link("ir", [3, 3]),
    ]
    results = []
    for harq in links:
        with seeded():
            results.append(array(harq(random_bits(50, 64)).llr))
    np.testing.assert_allclose(results[0], results[1], atol=1e-3)
    assert np.abs(results[0] - results[2]).max() > 1
    assert plain(links[0], 10).decoder == "sionna(num_iter=2, cn_update=minsum)"


@pytest.mark.parametrize(
    "mode",
    [
        {},
        pytest.param({"graph_mode": "graph"}, marks=on_tensorflow),
        pytest.param({"graph_mode": "xla"}, marks=on_tensorflow),
    ],
)
def test_one_round_in_sim_ber_is_stock_sionna(mode):
    encoder, bits, no = LDPC5GEncoder(64, 128, 2), random_bits(1500, 64), ebnodb2no(1.5, 2, 0.5)
    with seeded():
        llr = Demapper("app", "qam", 2)(AWGN()(Mapper("qam", 2)(encoder(bits)), no), no)
        stock = (array(LDPC5GDecoder(encoder)(llr)) != array(bits)).any(axis=1)
        harq = small_link("ir", [17], channel=awgn)
        _, bler = sim_ber(harq.mc_fun, tensor([1.5]), 500, 2, verbose=False, **mode)
    assert_share(stock, float(bler[0]), np.sqrt(stock.var() / 1000))


def test_plot_ber_and_the_later_rounds_ratios():
    seen = []
    harq = small_link("chase", [10, 13], channel=lambda x, no: seen.append(float(no)) or (x, no))
    PlotBER().simulate(harq.mc_fun, tensor([2.0]), 4, 1, verbose=False, show_fig=False)
    np.testing.assert_allclose(seen, [10**-0.2, 10**-0.5], rtol=1e-5)


@on_torch
def test_mc_fun_under_torch_compile():
    import torch

    mc_fun = torch.compile(small_link("ir", [0, 0]).mc_fun, backend="eager")
    bits, decided = mc_fun(batch_size=4, ebno_db=torch.tensor(60.0))
    assert torch.equal(bits, decided)


def test_ofdm_with_a_known_flat_channel_is_the_built_in_channel():
    adapter = OFDMAdapter(
        RayleighBlockFading(1, 2, 1, 1), ResourceGrid(4, 16, 30e3), estimator="perfect"
    )
    harq = small_link("chase", [-2, -2], channel=adapter)
    built_in = small_link("chase", [-2, -2], rx_antennas=2)
    assert_agree(plain(harq, 1024), measure_bler(built_in, seed=2))
    with pytest.raises(ValueError, match="grid's 64 data symbols"):
        adapter(tensor(np.ones((2, 63)), "complex64"), 1.0)
