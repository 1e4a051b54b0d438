"""One contract for every law: what NumPy draws, what the layer draws, and what it refuses."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from sionna_harq import calibrate, fading, measure_bler
from sionna_harq.fading.modes import NormalModes
from sionna_harq.fading.slot import Slot, check_intervals
from sionna_harq.fading.wiener import filters_of
from sionna_harq.phy import fading as on_tensors
from sionna_harq.phy.host import backend, sionna
from tests.channels import link_on
from tests.helpers import SIGMAS, array, seeded

COUNT = 20_000
GAINS = {
    fading.Rayleigh(correlation=0.9, rx_antennas=2): stats.gamma(2),
    fading.Rician(10, correlation=1, rx_antennas=2): stats.ncx2(4, 40, scale=1 / 22),
    fading.Nakagami(0.5): stats.gamma(0.5, scale=2),
    fading.Nakagami(3.5, rx_antennas=2): stats.gamma(7, scale=1 / 3.5),
}


def drawn(modes, where):
    if where == "numpy":
        return modes.draw(COUNT, np.random.default_rng(0)).coefficients
    with seeded():
        return array(backend.scoped(on_tensors.draw, modes, COUNT, "float32"))


@pytest.mark.parametrize("where", ["numpy", "layer"])
@pytest.mark.parametrize("law", GAINS, ids=str)
def test_flat_gains_and_their_correlation(law, where):
    fades = drawn(NormalModes(law, None, 3), where)[..., 0, 0]
    assert stats.kstest((abs(fades[:, 2]) ** 2).sum(axis=1), GAINS[law].cdf).pvalue > 1e-4
    scattered = (fades[..., 0] - law.direct_power**0.5) / (1 - law.direct_power) ** 0.5
    seen = (scattered * scattered[:, :1].conj()).mean(axis=0)
    assert abs(seen - law.round_correlation ** np.arange(3)).max() < SIGMAS * (3 / COUNT) ** 0.5


@pytest.mark.parametrize("where", ["numpy", "layer"])
@pytest.mark.parametrize("profile", ["A", "B", "C", "D", "E", "A30", "B100", "C300"])
def test_tdl_has_sionnas_taps_and_jakes_correlation(profile, where):
    spread = 3e-7 if len(profile) == 1 else float(profile[1:]) * 1e-9
    theirs = sionna.channel.tr38901.TDL(profile, spread, 3.5e9)
    delays, powers = array(theirs.delays), array(theirs.mean_powers).real
    delays = delays * (1e-9 if delays.max() > 1 else 1)
    law = fading.TDL(profile, spread if len(profile) == 1 else None, doppler=300)
    modes = NormalModes(law, Slot.regular(4, 24, 120e3), 2, (1e-3, 1e-3))
    h = modes.time[[0, 3]] @ drawn(modes, where)[:, :, 0] @ modes.band[[0, 5, 23]].T
    seen = (h * h[:, :1, :1, :1].conj()).mean(axis=0)
    turns = 2 * np.pi * 300 * (np.array([[0], [1e-3]]) + np.array([0, 3]) / 120e3)[..., None]
    band = np.exp(-2j * np.pi * 120e3 * np.outer([0, 5, 23], delays)) @ powers
    direct = float(array(theirs.mean_power_los).real) if profile in "DE" else 0
    expected = special.j0(turns) * (band - direct) + direct * np.exp(1j * turns * 0.5**0.5)
    assert abs(seen - expected).max() < SIGMAS * (2 / COUNT) ** 0.5


@pytest.mark.parametrize(
    "law", [fading.TDL("C", 1e-6, doppler=900), fading.TDL("D", 3e-7, doppler=2e3)]
)
@pytest.mark.parametrize("pilots", [(1,), (0, 4)])
def test_the_wiener_filter_is_the_textbook_one(law, pilots):
    slot, no = Slot.regular(5, 12, 60e3, pilots), 0.05
    seconds, hertz = (
        v.ravel() for v in np.meshgrid(np.arange(5) / 60e3, np.arange(12) * 60e3, indexing="ij")
    )
    lag = np.subtract.outer(seconds, seconds)
    gap = np.subtract.outer(hertz, hertz)
    (delays, shares) = law.taps()
    full = special.j0(2 * np.pi * law.doppler * lag) * (
        np.exp(-2j * np.pi * gap[..., None] * delays) @ shares
    )
    full = (1 - law.direct_power) * full + law.direct_power * np.exp(1j * law.direct_phase(lag))
    at = list(slot.pilots)
    filter_ = full[:, at] @ np.linalg.inv(full[np.ix_(at, at)] + no * np.eye(len(at)))
    (wiener,) = filters_of(law, slot, "lmmse")
    c = np.tensordot(wiener.project * wiener.shrinkage(no), wiener.coefficients[:, 0], 1)
    ours = wiener.time @ c @ wiener.band.T
    assert abs(ours.reshape(len(at), -1).T - filter_).max() < 1e-4
    errors = wiener.error_variance(no).ravel()
    assert errors == pytest.approx(np.diag(full - filter_ @ full[at]).real, abs=1e-4)


@given(st.floats(0, 1), st.floats(-30, 30), st.integers(1, 8))
def test_every_round_has_unit_gain(correlation, k_factor_db, rounds):
    modes = NormalModes(fading.Rician(k_factor_db, correlation=correlation), None, rounds)
    gain = (modes.mixing**2).sum(axis=1) * modes.spread**2 + abs(modes.mean.ravel()) ** 2
    assert gain == pytest.approx(1)
    assert fading.Law.from_json(modes.law.as_json()) == modes.law


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: fading.Rayleigh(correlation=1.01), "correlation"),
        (lambda: fading.Rician(3, correlation=-0.1), "correlation"),
        (lambda: fading.Rician(float("nan")), "k_factor_db"),
        (lambda: fading.Nakagami(0.49), "m must"),
        (lambda: fading.AWGN(rx_antennas=0), "rx_antennas"),
        (lambda: fading.TDL("A", 1e-7, doppler=-1), "doppler"),
        (lambda: fading.TDL("F", 1e-7), "profile"),
        (lambda: fading.TDL("A"), "delay_spread"),
        (lambda: fading.TDL("A", 100), "delay_spread .in seconds"),
        (lambda: fading.TDL("A30", 3e-8), "fixes its own"),
        (lambda: Slot.regular(14, 10_000, 15e3), "131,072"),
        (
            lambda: check_intervals([Slot.regular(14, 12, 15e3)], [9e-4]),
            "round_interval",
        ),
    ],
)
def test_bad_values_are_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()


@dataclass(frozen=True, kw_only=True)
class Weibull(fading.Rayleigh):
    """Its gain is an exponential's square root, over that root's mean."""

    def envelope(self):
        logs = np.linspace(-80, 5, 512)
        return logs, logs / 2 - np.log(special.gamma(1.5))


def test_a_new_law_is_measured_as_what_it_draws_and_has_no_formula():
    """The truth averages the code's waterfall on AWGN over the law, as a step at its middle."""
    result = measure_bler(link_on(Weibull(), "arq", [13]), rel_error=0.05, seed=1)
    threshold = calibrate(link_on(fading.AWGN(), "arq", [0]), 0.5, seed=1).powers_db[0]
    truth = stats.weibull_min(2, scale=1 / special.gamma(1.5)).cdf(10 ** ((threshold - 13) / 10))
    assert result.bler == pytest.approx(truth, rel=SIGMAS * 0.025 + 0.03)  # a step is 3% off
    assert result.outage_per_round is None and result.fading == "weibull"


def test_a_law_that_cannot_be_drawn_as_it_says_is_refused():
    class Loud(fading.Law):
        def envelope(self):
            return np.linspace(-80, 5, 512), np.linspace(-80, 5, 512) + 1

    class Echo(fading.Law):
        def taps(self):
            return np.array([0, 1e-6]), np.array([0.5, 0.5])

    with pytest.raises(ValueError, match="envelope of Loud must be of unit mean gain"):
        measure_bler(link_on(Loud(), "arq", [0]))
    with pytest.raises(ValueError, match="needs a grid"):
        link_on(Echo(), "arq", [0])
