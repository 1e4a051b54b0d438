"""Each tuned piece against the Sionna block that it stands for."""

import numpy as np
import pytest
from scipy import stats
from sionna.phy.channel import AWGN
from sionna.phy.fec.crc import CRCEncoder
from sionna.phy.mapping import Demapper, Mapper

from sionna_harq.fading import Rayleigh
from sionna_harq.nr.crc import CRC_BITS
from sionna_harq.nr.frame import Frame
from sionna_harq.phy.crc import Framing
from sionna_harq.phy.fading import FlatChannel
from sionna_harq.phy.host import backend
from sionna_harq.phy.modem import Modem
from tests.helpers import array, random_bits, seeded, tensor


@pytest.mark.parametrize("per_symbol", [2, 4, 6, 8])
@pytest.mark.parametrize(("precision", "tolerance"), [("single", 1e-4), ("double", 1e-10)])
def test_the_modem_is_sionnas_mapper_and_exact_demapper(per_symbol, precision, tolerance):
    modem, bits = Modem(per_symbol, precision), random_bits(6, 200 * per_symbol)
    x = Mapper("qam", per_symbol, precision="double")(bits)
    np.testing.assert_allclose(array(backend.scoped(modem.map, bits)), array(x), rtol=tolerance)
    real, complex_ = (
        ("float32", "complex64") if precision == "single" else ("float64", "complex128")
    )
    no = tensor(np.logspace(-2, 3, 6)[:, None] * np.linspace(1, 2, 200), real)
    with seeded():
        y = tensor(array(AWGN(precision="double")(x, no)), complex_)
    expected = array(Demapper("app", "qam", per_symbol, precision="double")(y, no))
    got = array(backend.scoped(modem.demap, y, no))
    np.testing.assert_allclose(got, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(("precision", "antennas"), [("single", 1), ("double", 3)])
def test_the_channel_has_sionnas_noise_and_a_gamma_gain(precision, antennas):
    x = tensor(np.zeros((4000, 100)), "complex64" if precision == "single" else "complex128")
    channel = backend.compiled(
        lambda x: FlatChannel(Rayleigh(rx_antennas=antennas), precision).send(x, 0.5, 0, {})
    )
    with seeded():
        x_hat, no_eff = map(array, channel(x))
        stock = array(AWGN(precision=precision)(x, 1.0))
    noise, level = x_hat / np.sqrt(no_eff), 1e-4
    for part in (np.real, np.imag, np.abs):
        assert stats.ks_2samp(part(noise).ravel(), part(stock).ravel()).pvalue > level
    far = int((np.abs(noise) ** 2 > 8).sum())
    assert stats.binomtest(far, noise.size, np.exp(-8)).pvalue > level
    assert stats.kstest(0.5 / no_eff[:, 0], stats.gamma(antennas).cdf).pvalue > level


@pytest.mark.parametrize("name", CRC_BITS)
def test_each_crc_is_sionnas(name):
    bits, ours = random_bits(5, 77), Framing(Frame.of_block(77 + CRC_BITS[name], name))
    word = array(backend.scoped(ours.attach, bits))
    np.testing.assert_array_equal(word, array(CRCEncoder(name.upper())(bits)))
    word[1:, 40] = 1 - word[1:, 40]
    assert array(backend.scoped(ours.passes, tensor(2 * word - 1))).tolist() == [True] + [False] * 4
