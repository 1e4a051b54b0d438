"""A slot loop whose scheduler chooses each round while it runs."""

import numpy as np
import pytest
from sionna.phy.mapping import Mapper

from sionna_harq import HARQEncoder, OFDMAdapter, Round, TransportEncoder, fading
from tests.channels import grid
from tests.helpers import MODES, array, in_mode, random_bits, seeded, tensor
from tests.measure.test_unequal_rounds import link

GRANTS = [Round(60, "qpsk", 0), Round(20, "16qam", 2), Round(90, "qpsk", 3)]


def noisy(x, m, no=1.2):
    noise = np.random.default_rng(m).standard_normal((len(x), 2 * x.shape[1])).view(complex)
    return tensor(array(x) + (no / 2) ** 0.5 * noise, "complex64"), no


@pytest.mark.parametrize("scheme", ["ir", "arq"])
@pytest.mark.parametrize("granted", [(0, 1, 2), (1,), (1, 2)], ids=str)
def test_a_granted_round_is_that_round_of_an_encoder_made_for_it(granted, scheme):
    grants = [Round(g.channel_uses, g.modulation, g.rv * (scheme == "ir")) for g in GRANTS]
    versions, sizes = [g.rv for g in grants], [[120, 80, 180], [2, 4, 2]]
    planned = link(HARQEncoder(64, *sizes, rv=versions), [0] * 3, scheme, "sionna")
    # Its other rounds are the grants' own, and those that get a grant differ from it.
    others = [[n if m not in granted or not m else 44 for m, n in enumerate(sizes[0])], sizes[1]]
    free = link(HARQEncoder(64, *others, rv=versions), [0] * 3, scheme, "sionna")
    first, second = (harq.start(random_bits(64, 64)) for harq in (planned, free))
    for m, grant in enumerate(grants):
        x, given = planned.transmit(first), {"grant": grant} if m in granted else {}
        sent = free.transmit(second, **given)
        np.testing.assert_allclose(*(array(v)[:, : grant.channel_uses] for v in (sent, x)), 1e-6)
        x_hat, no = noisy(x, m)
        first = planned.receive(first, x_hat, no)
        second = free.receive(second, x_hat[:, : sent.shape[1]], no, **given)
        np.testing.assert_array_equal(array(first.success), array(second.success))
    assert array(first.success).sum() > 0 and (array(first.rounds) == 3).any()


@pytest.mark.parametrize("mode", MODES)
def test_rows_in_different_rounds_share_a_grant_and_new_packets_forget_it(mode):
    harq, grant = link(TransportEncoder(120, 300, 2), [0] * 4, decoder="sionna"), Round(40, rv=0)

    def slot(state, bits):  # 80 bits of version 0 are never enough, however often they come
        state = harq.receive(state, harq.transmit(state, grant=grant), 1e-3, grant=grant)
        half = harq.receive(state, harq.transmit(state), tensor([[1e-3], [np.inf]]))
        return state, half, harq.start(bits, half)

    bits = random_bits(2, 120)
    short, half, renewed = in_mode(slot, mode)(harq.start(bits), 1 - bits)
    assert not array(short.done).any() and array(half.success).tolist() == [True, False]
    last = harq.receive(renewed, harq.transmit(renewed, grant=Round(150)), 0.1, grant=Round(150))
    assert array(last.success).all() and array(last.rounds).tolist() == [1, 3]


def test_a_process_takes_each_rows_grid_or_the_grants():
    grids = [grid(2, 30, ()), grid(1, 20, ()), grid(3, 30, ())]
    adapter = OFDMAdapter(
        fading.TDL("A30", doppler=0), grids, estimator="perfect", round_interval=1e-3
    )
    harq = link(HARQEncoder(64, [120, 80, 180], [2, 4, 2], rv=[0, 2, 3]), [0] * 3, channel=adapter)
    channel, x = adapter.process(), np.ones((2, 90), "complex64")
    with seeded():
        first = array(channel(x, 1.0, 0)[1])
        mixed = array(channel(x, 1.0, [1, 2])[1])
    assert np.isfinite(mixed).sum(axis=1).tolist() == [20, 90]
    assert mixed[:, :20] == pytest.approx(first[:, :20], rel=1e-3)
    state = harq.start(random_bits(2, 64))
    sent = harq.transmit(state, grant=GRANTS[2])
    received = channel(sent, 1e-6, state.rounds, grant=GRANTS[2])
    assert array(harq.receive(state, *received, grant=GRANTS[2]).rounds).tolist() == [1, 1]
    with pytest.raises(ValueError, match=r"one of the channel's grids \(\[20, 60, 90\]\), got 7"):
        channel(x[:, :7], 1.0, 0, grant=Round(7))


@pytest.mark.parametrize(
    ("options", "grant", "cause"),
    [
        ({}, lambda: Round(0), "channel_uses must be a whole number from 1"),
        ({}, lambda: Round(60_000), "coded bits a round"),
        ({}, lambda: Round(10, "8psk"), "modulation must be one of"),
        ({}, lambda: Round(10, rv=4), "rv must be"),
        ({}, lambda: 64, "grant must be a Round"),
        ({"scheme": "chase"}, lambda: Round(32), "chase repeats its symbols"),
        ({"mapper": Mapper("qam", 2)}, lambda: Round(32, "16qam"), "your own demapper cannot"),
    ],
)
def test_bad_grants(options, grant, cause):
    harq = link(HARQEncoder(64, 128), [0, 0], **options)
    with pytest.raises(ValueError, match=cause):
        harq.transmit(harq.start(random_bits(1, 64)), grant=grant())
