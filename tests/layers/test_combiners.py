import numpy as np
import pytest
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder

from sionna_harq import ChaseCombiner, HARQEncoder, IRCombiner, PowerAllocator
from tests.helpers import array, random_bits, tensor


@pytest.mark.parametrize(
    ("precision", "bits", "rtol"), [("single", 32, 1e-5), ("double", 64, 1e-13)]
)
def test_chase_is_maximum_ratio_combining(precision, bits, rtol):
    rng = np.random.default_rng(0)
    h, y = (rng.normal(size=(3, 4, 5, 2)) @ [1, 1j] for _ in range(2))
    combiner, buffer = ChaseCombiner(precision=precision), None
    for m in range(3):
        x_hat, no_eff = y[m] / h[m], 0.3 / abs(h[m]) ** 2
        buffer = combiner(
            tensor(x_hat, f"complex{2 * bits}"), tensor(no_eff, f"float{bits}"), buffer
        )
    gain = (abs(h) ** 2).sum(axis=0)
    np.testing.assert_allclose(array(buffer[0]), (h.conj() * y).sum(axis=0) / gain, rtol=rtol)
    np.testing.assert_allclose(array(buffer[1]), 0.3 / gain, rtol=rtol)


def test_chase_with_erased_and_noiseless_symbols():
    combiner = ChaseCombiner()
    first = combiner(tensor([np.nan, 1j, np.inf], "complex64"), tensor([np.inf, 0, np.inf]))
    x_hat, no_eff = map(
        array, combiner(tensor([2, 3, 4], "complex64"), tensor([0.5, 1, np.inf]), first)
    )
    np.testing.assert_allclose(x_hat, [2, 1j, 0], atol=1e-9)
    assert no_eff[0] == 0.5 and 0 < no_eff[1] < 1e-9 and 1e9 < no_eff[2] < np.inf


def test_ir_adds_bits_that_wrap_or_repeat():
    layer = HARQEncoder(20, 1000, rv=[0, 2])
    llr = np.random.default_rng(0).normal(size=(2, 1000))
    combiner, buffer, expected = IRCombiner(layer), None, np.zeros(layer.pcm.shape[1])
    for m in range(2):
        buffer = combiner(tensor(llr[m]), buffer, round_index=m)
        np.add.at(expected, layer.plan.positions()[m], llr[m])
    np.testing.assert_allclose(array(buffer), expected, atol=1e-5)


@pytest.mark.parametrize(("k", "n"), [(288, 400), (100, 400), (1000, 1200)])
def test_the_cut_graph_decodes_as_sionnas_5g_decoder(k, n):
    stock, ours = LDPC5GEncoder(k, n, 2), HARQEncoder(k, n)
    noise = np.random.default_rng(0).normal(size=(8, n))
    llr = tensor(4 * array(stock(random_bits(8, k))) - 2 + 2 * noise)
    expected = LDPC5GDecoder(stock, hard_out=False, num_iter=3)(llr)
    buffer = IRCombiner(ours)(llr, round_index=0)
    got = LDPCBPDecoder(ours.pcm, hard_out=False, num_iter=3)(buffer)[:, :k]
    np.testing.assert_allclose(array(got), array(expected), atol=1e-2)


def test_allocator_scales_symbols():
    allocator = PowerAllocator.from_powers_db("CC-HARQ", [-3, 20])
    assert allocator.scheme == "chase" and len(allocator.weights) == 1
    assert not allocator.trainable_weights
    got = allocator(tensor([1 + 1j], "complex64"), round_index=1)
    np.testing.assert_allclose(array(got), [10 + 10j], rtol=1e-6)
    with pytest.raises(ValueError, match=r"round_index .* 0 to 1, got 2"):
        allocator(tensor([1.0]), round_index=2)
