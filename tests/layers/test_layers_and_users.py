"""Several layers and users on PUSCH: their estimates, their energy and their base graph."""

import numpy as np
import pytest
from sionna.phy.nr import PUSCHTransmitter

from sionna_harq import PUSCHAdapter, fading, measure_bler
from sionna_harq.phy.host import backend
from tests.cli.test_commands import run_json
from tests.helpers import SIGMAS, array, assert_agree, seeded, tensor
from tests.layers.test_pusch import PRECODED, TWO, config, harq_on, users

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|a channel of|this code keeps)")
FOUR = {"num_layers": 4, "num_antenna_ports": 4}
DMRS = {
    "one port": lambda: config(),
    "two layers": lambda: config(**TWO, dmrs__additional_position=1),
    "data beside DM-RS": lambda: config(**TWO, dmrs__num_cdm_groups_without_data=1),
    "four layers": lambda: config(**FOUR),
    "type 2": lambda: config(**FOUR, dmrs__config_type=2),
    "double": lambda: config(**TWO, dmrs__length=2, dmrs__dmrs_port_set=[0, 4]),
    "type 2, double": lambda: config(**TWO, dmrs__config_type=2, dmrs__length=2),
    "precoded": lambda: config(num_layers=2, num_antenna_ports=4, precoding="codebook", tpmi=14),
    "two users": lambda: users(),
}


def echoes(shape):
    """What the robust filter expects: each path has one delay, anywhere in the cyclic prefix."""
    rng, each = np.random.default_rng(0), (*shape[:-2], 1, 1)
    turns = rng.uniform(0, 1 / 14, each) * np.arange(shape[-1]) + rng.random(each)
    return tensor(np.exp(-2j * np.pi * turns) * np.ones(shape), "complex64")


def errors_of(adapter, no, rows=512, channel=None, symbols=slice(None)):
    """For each row and stream, the estimate's mean squared error, and the variance it reports."""

    def estimate():
        own, fades = adapter._of(0), adapter.draw(rows, 1, "float32")
        h = adapter._responses.at(own, None, fades).h
        if channel:  # with the power that the precoder gives each stream
            h = channel(tuple(h.shape)) * float(np.mean(abs(array(h)) ** 2).round(1) ** 0.5)
        x = tensor(np.zeros((rows, adapter.users, adapter.channel_uses)), "complex64")
        y = own._channel(own._mapper(own._to_streams(x)), h, tensor(no))
        return h, *own._estimator(y, tensor(no))

    with seeded():
        h, h_hat, told = map(array, backend.scoped(estimate))
    both = abs(h_hat - h) ** 2, np.broadcast_to(told, h.shape)
    return [own[..., symbols, :].mean(axis=(1, 2, 5, 6)).reshape(rows, -1) for own in both]


@pytest.mark.parametrize("no", [0.1, 1e-4])
@pytest.mark.parametrize(("estimator", "channel"), [("lmmse", None), ("robust", echoes)])
@pytest.mark.parametrize("name", DMRS)
def test_a_wiener_filter_has_the_error_that_it_reports(name, estimator, channel, no):
    law = fading.TDL("C300", doppler=100, rx_antennas=4)
    adapter = PUSCHAdapter(DMRS[name](), law, estimator=estimator)
    # Between its pilot symbols, the robust filter takes their errors as independent.
    symbols = adapter.slot.pilot_symbols if estimator == "robust" else slice(None)
    real, told = errors_of(adapter, no, channel=channel, symbols=symbols)
    assert (abs((real - told).mean(axis=0)) < SIGMAS * real.std(axis=0) / len(real) ** 0.5).all()


@pytest.mark.parametrize("name", DMRS)
def test_least_squares_reports_no_less_than_its_error_on_a_flat_channel(name):
    """Sionna's reports the error at its pilots, of which interpolation removes some."""
    real, told = errors_of(PUSCHAdapter(DMRS[name](), fading.Rayleigh(rx_antennas=4)), 0.01)
    assert ((real - told).mean(axis=0) < SIGMAS * real.std(axis=0) / len(real) ** 0.5).all()
    assert (real.mean(axis=0) > told.mean(axis=0) / 2).all()


def test_lmmse_on_two_layers_has_no_floor(capsys):
    line = "simulate --pusch --layers 2 --mcs 16 --prbs 2 --fading tdl-c300 --rx-antennas 4"
    line += (
        " --powers-db 40 --csi lmmse --decoder fast --seed 1 --max-packets 512 --estimator plain"
    )
    (result,) = run_json(capsys, line)
    assert result["bler"] == 0 and result["bler_ci"][1] == pytest.approx(3.69 / 512, rel=0.01)


@pytest.mark.parametrize(
    "given",
    [
        lambda: config(),
        lambda: config(**PRECODED),
        lambda: config(**PRECODED | {"tpmi": 0}),
        lambda: config(**PRECODED | {"num_antenna_ports": 4, "tpmi": 0}),
        lambda: config(**PRECODED | TWO | {"tpmi": 0}),
        lambda: config(**TWO, dmrs__num_cdm_groups_without_data=1),
        lambda: users(**PRECODED | {"tpmi": 1}),
    ],
)
def test_the_energy_per_bit_is_that_of_sionnas_grid(given):
    adapter = PUSCHAdapter(given(), fading.Rayleigh(rx_antennas=2))
    harq = harq_on(adapter, [3])
    grid = array(PUSCHTransmitter(given())(1)[0])  # of QPSK, so every grid has the same energy
    truth = 3 + 10 * np.log10((abs(grid) ** 2).sum() / adapter.users / harq.k)
    result = measure_bler(harq, max_packets=16, estimator="plain", seed=1)
    assert result.energy_per_bit_db == pytest.approx(truth, abs=1e-4)


def test_python_and_commands_take_the_standards_graph(capsys):
    given = config(carrier__subcarrier_spacing=30)
    adapter = PUSCHAdapter(given, fading.Rayleigh(rx_antennas=2))
    ours = measure_bler(harq_on(adapter, [8], "arq"), seed=1)
    line = "simulate --pusch --mcs 9 --prbs 2 --rx-antennas 2 --powers-db 8 --scheme arq --seed 1"
    (typed,) = run_json(capsys, line)
    assert (ours.base_graph, ours.bler, list(ours.notes)) == ("bg2", typed["bler"], typed["notes"])


def test_layers_on_awgn_each_have_a_clean_path():
    def at(power_db, **settings):
        given = config(tb__mcs_index=4, **settings)
        adapter = PUSCHAdapter(given, fading.AWGN(rx_antennas=2), estimator="perfect")
        return measure_bler(harq_on(adapter, [power_db]), max_packets=1024, seed=1)

    two = at(-4.2, n_size_bwp=1, **TWO)
    assert 0.02 < two.bler < 0.98 and any("exp(-2 pi j a s / 2)" in note for note in two.notes)
    assert_agree(two, at(-4.2, n_size_bwp=2))
