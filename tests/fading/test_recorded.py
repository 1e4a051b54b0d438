"""What a recorded set takes, and the fades that it gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_harq import LinkConfig, fading
from sionna_harq.fading import Recorded
from sionna_harq.fading.paths import Senders
from sionna_harq.fading.slot import NORMAL_PREFIX, Slot
from sionna_harq.fading.sources import interference_of, modes_of
from sionna_harq.link.config import resolved
from sionna_harq.phy.host import sionna
from tests.helpers import array, tensor
from tests.sets import paths, rows_of, set_of

SLOT, STARTS = Slot.regular(5, 24, 60e3), np.array([0, 1.03e-3])
SECONDS = STARTS[:, None] + np.arange(5) / 60e3
A, TAU = np.ones((3, 1, 2, 1, 1, 4, 1), complex), np.zeros((3, 1, 1, 4))
TWO_ROUNDS = {"scheme": "ir", "bits": 32, "prbs": 1, "powers_db": [0, 0], "round_interval_ms": 1}


def on_the_grid(law, senders, slot=SLOT, intervals=(1.03e-3,) * 2):
    """`[units, rounds, layers * antennas, symbols, subcarriers]`, with the recorded phases."""
    modes = modes_of(law, slot, len(intervals), intervals, senders)
    c = modes.coefficients(np.arange(modes.units), np.zeros((modes.units, modes.phases), "f4"))
    return modes.time @ c @ modes.band.T * 10 ** (-law.path_loss_db / 20)


@given(
    st.sampled_from(["doppler", "samples", "responses", "a delay for each antenna"]),
    st.sampled_from([1, 3, 200]),
    st.integers(1, 2),
    st.integers(0, 2**32),
)
def test_its_fades_are_sionnas_responses_of_its_paths(form, rows, ports, seed):
    rng, shape = np.random.default_rng(seed), (rows, 1, 2, 1, ports, 4)
    a = rng.standard_normal((*shape, 2)).view(complex) * 1e-4
    a *= 10 ** rng.uniform(-2, 0, (rows, *[1] * 6))
    tau, doppler = rng.uniform(0, 3e-6, (rows, 1, 1, 4)), rng.uniform(-300, 300, (rows, 1, 1, 4))
    tau[..., 0] = 0
    if form == "a delay for each antenna":
        tau = tau[:, :, None, :, None] + rng.uniform(0, 5e-9, shape) * (np.arange(4) > 0)

    def at(seconds):
        return a * np.exp(2j * np.pi * doppler[:, :, None, :, None, :, None] * seconds)

    def responses(gains, carriers):
        given = (
            tensor(carriers * 60e3, "float64"),
            tensor(gains, "complex128"),
            tensor(tau, "float64"),
        )
        return array(sionna.channel.cir_to_ofdm_channel(*given))

    steps = at(np.arange(9) / 7e3)
    if form == "responses":
        law = Recorded.from_cfr(responses(steps, np.arange(-60, 60) / 3), 20e3, 7e3)
        carriers = np.arange(-12, 12) + 1 / 3  # its band lies in the middle of those
    else:
        more = {"sampling_frequency": 7e3} if form == "samples" else {"doppler": doppler}
        law = Recorded.from_cir(steps if form == "samples" else a, tau + 1e-5, **more)
        carriers = np.arange(-12, 12)
    true = responses(at(SECONDS.ravel()), carriers).reshape(rows, 2, ports, 2, 5, 24)
    true = true.transpose(0, 3, 2, 1, 4, 5).reshape(rows, 2, 2 * ports, 5, 24)
    errors = abs(on_the_grid(law, Senders(layers=ports)) - true).max(axis=(1, 2, 3, 4))
    assert (errors < 2e-4 * abs(true).max(axis=(1, 2, 3, 4))).all()


def test_a_precoder_adds_the_transmit_antennas():
    law = set_of(fading.TDL("A30", doppler=100, rx_antennas=2), 3, ports=2, steps=6, rate=4e3)
    each = on_the_grid(law, Senders(layers=2)).reshape(3, 2, 2, 2, 5, 24)
    precoded = on_the_grid(law, Senders.of(np.array([[[0.6], [0.8j]]])))
    np.testing.assert_allclose(precoded, 0.6 * each[:, :, 0] + 0.8j * each[:, :, 1], atol=1e-5)


def test_a_long_record_gives_a_packet_any_of_its_stretches():
    gains = np.linspace(1, 2, 60)
    law = Recorded.from_cir(gains.reshape(1, 1, 1, 1, 1, 60), np.zeros((1, 1, 1)), 60e3)
    h = on_the_grid(law, Senders(), Slot.regular(12, 4, 60e3), (1.0,))
    np.testing.assert_allclose(h[..., 0].ravel(), gains, rtol=1e-5)


def test_rows_count_by_batch_receiver_and_transmitter_and_keep_their_losses():
    losses_db = np.arange(60, 72).reshape(2, 3, 1, 2, 1, 1, 1)
    law = Recorded.from_cir(10 ** (-losses_db / 20), np.zeros((2, 3, 2, 1)))
    assert [law.select(row).path_loss_db for row in range(12)] == pytest.approx(range(60, 72))
    assert law.path_loss_db == pytest.approx(-10 * np.log10(np.mean(10 ** (-losses_db / 10))))
    assert (law.exhaustive, law.select(0).exhaustive, law.select([0, 1]).exhaustive) == (0, 1, 0)


def test_tensors_and_pairs_of_parts_are_the_same_set():
    given = rows_of(fading.TDL("A30"), 4)
    a, tau = given["a"], given["tau"].astype("f4")
    law = Recorded.from_cir(a, tau)
    assert Recorded.from_cir(tensor(a, "complex64"), tensor(tau)) == law
    assert Recorded.from_cir((a.real, a.imag), tau) == law != Recorded.from_cir(a[::-1], tau)
    assert fading.Law.from_json(law.as_config()) == law


def test_late_echoes_and_doppler_interfere_as_on_the_law():
    law, slot = fading.TDL("C300", doppler=2e3), Slot.regular(14, 12, 6e4, (), NORMAL_PREFIX)
    recorded = set_of(law, 4000, steps=14, rate=1 / slot.symbol_time)
    modes = modes_of(recorded, slot, 1)
    mean = np.mean(modes.interference * modes.known_gains)
    assert mean == pytest.approx(interference_of(law, slot), rel=0.05)


def changed(values, index, value):
    values = values.copy()
    values[index] = value
    return values


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"a": A[0, 0]}, r"a must be of shape \[num_rx, .*got \[2, 1, 1, 4, 1\]"),
        ({"a": "gains"}, "a must be an array of numbers"),
        ({"tau": TAU[..., :3]}, r"tau must be real and of shape \[3, 1, 1, 4\]"),
        ({"a": changed(A, 2, np.nan)}, "a must be finite, got 'a NaN or an infinity in row 2'"),
        ({"tau": changed(TAU, 1, np.inf)}, "tau must be finite"),
        ({"a": A[:0], "tau": TAU[:0]}, "a must be a set that is not empty"),
        ({"a": A[..., :0, :], "tau": TAU[..., :0]}, "a must be a set with a path"),
        ({"a": 0 * A}, "the set must be one with a path in some row"),
        ({"tau": changed(TAU, 1, -1)}, "tau must be 0 or more .* in row 1"),
        ({"tau": TAU + np.arange(4) * 30}, "tau must be in seconds"),
        ({"a": A.repeat(2, -1)}, "sampling_frequency must be given in hertz, for 2 time steps"),
        ({"doppler": 30}, "doppler must be each path's shift, or 0"),
        ({"phases": "new"}, "phases must be one of random, recorded"),
        ({"exhaustive": "yes"}, "exhaustive must be True or False"),
        ({"a": np.broadcast_to(A[:1], (2**26, *A.shape[1:]))}, "a must be at most 268,435,456"),
        ({"tau": changed(A[..., 0].real * 0, (0, 0, 1, 0, 0, 1), 1e-6)}, "at all antennas"),
    ],
)
def test_bad_arrays_are_named(given, error):
    with pytest.raises(ValueError, match=error):
        Recorded.from_cir(**{"a": A, "tau": TAU} | given)


FAST = fading.TDL("A30", doppler=500)


@pytest.mark.parametrize(
    ("law", "more", "error"),
    [
        (paths([1, 1]), {}, "too short for several transmissions: it has one time step"),
        (set_of(FAST, 9, steps=14, rate=28e3), {}, "too short .* needs 42 time steps .* got 14"),
        (set_of(FAST, 99, steps=8, rate=2e3), {}, "too coarse for its Doppler"),
        (Recorded.from_cfr(np.ones((2, 8)), 30e3, doppler=0), {}, "band must lie within"),
        (Recorded.from_cfr(np.ones(24), 30e3, doppler=0), {"hop_prbs": 2}, "band must lie within"),
        (Recorded.from_cfr(np.resize([1, -1], 12), 1e5, doppler=0), {}, "responses are too coarse"),
        (paths([1, 1], doppler=0), {"round_interval_ms": None}, "need round_interval_ms, since"),
        (paths([1, 1], doppler=0), {"doppler_hz": 3}, "doppler_hz must be left out on recorded"),
        (
            paths([1, 1], doppler=0),
            {"rx_antennas": 2},
            "rx_antennas must be left out, or the set's",
        ),
        (paths([1, 1], doppler=0), {"prbs": None}, "recorded fading needs a grid"),
        (paths([1e-5], doppler=0), {"path_loss_db": 100}, "the set's gains hold a loss of 100.0"),
        (set_of(FAST, 2, ports=2, doppler=0), {}, "one transmit antenna for each of the link's 1"),
        (
            paths([1, 1], phases="recorded"),
            {"round_interval_ms": None, "independent_rounds": True},
            "cannot fade independently",
        ),
    ],
)
def test_a_set_that_does_not_fit_the_link_is_refused(law, more, error):
    with pytest.raises(ValueError, match=error):
        LinkConfig(fading=law, **TWO_ROUNDS | more)


def test_a_file_holds_the_arguments_and_no_pickle(tmp_path):
    def link(name="set.npz", **arrays):
        if arrays:
            np.savez_compressed(tmp_path / name, **arrays)
        return resolved(LinkConfig(channel_file=tmp_path / name, **TWO_ROUNDS))

    more = {"doppler": 0, "phases": "recorded", "exhaustive": True}
    assert link(a=A, tau=TAU, **more).law == Recorded.from_cir(A, TAU, **more)
    assert link(h=np.ones((3, 12)), spacing=3e4, doppler=0).law.rows == 3
    np.save(tmp_path / "one.npy", A)
    (tmp_path / "cut.npz").write_bytes((tmp_path / "set.npz").read_bytes()[:-30])
    for arrays, error in [
        ({"a": np.array([A, None], object), "tau": TAU}, "entry 'a' must be an array .* a pickle"),
        ({"a": A, "tau": TAU, "sampling_frequency": None}, "pickles None"),
        ({"a": A, "delays": TAU}, r"arguments of Recorded.from_cir .* got \['a', 'delays'\]"),
        ({"a": A * np.nan, "tau": TAU}, "set.npz': a must be finite"),
        ({"name": "one.npy"}, "must be a whole .npz file"),
        ({"name": "cut.npz"}, "must be a whole .npz file"),
        ({"name": "none.npz"}, "cannot read .* No such file"),
    ]:
        with pytest.raises(ValueError, match=f"channel_file.*{error}"):
            link(**arrays)
