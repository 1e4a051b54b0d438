"""A direct path on a user's taps, and the satellite profiles."""

import numpy as np
import pytest

from sionna_harq import LinkConfig, fading, measure_bler
from sionna_harq.fading.modes import NormalModes
from sionna_harq.fading.slot import Slot
from sionna_harq.link.config import resolved
from tests.helpers import assert_agree

LINK = {"bits": 64, "prbs": 1, "symbols": 4, "snr_db": 20}


def test_one_tap_with_a_direct_path_is_rician():
    taps = {"tap_delays_ns": [70], "tap_powers_db": [-3]}
    links = (LinkConfig(**LINK, k_factor_db=7, **own) for own in (taps, {"fading": "rician"}))
    assert_agree(*(measure_bler(link, seed=1) for link in links))


def test_the_direct_path_has_the_first_taps_delay_and_its_share_of_that_tap():
    law = fading.TDL.from_taps([4e-7, 0], [0, 10 * np.log10(3)], k_factor_db=10 * np.log10(4))
    modes = NormalModes(law, slot := Slot.regular(1, 24, 60e3), 1)
    direct = (modes.time @ modes.mean[0, 0] @ modes.band.T)[0]
    turns = np.multiply(slot.carriers, 60e3 * 4e-7)
    np.testing.assert_allclose(direct, 0.2**0.5 * np.exp(-2j * np.pi * turns), atol=1e-9)
    assert law.taps()[1] * (1 - law.direct_power) == pytest.approx([0.05, 0.75])
    with pytest.raises(ValueError, match=r"k_factor_db must be given to TDL\.from_taps"):
        fading.TDL("A30", k_factor_db=3)


@pytest.mark.parametrize(("name", "k_db"), [("a", None), ("b", None), ("c", 10.224), ("d", 11.707)])
def test_a_satellite_profile_has_its_delay_spread_and_the_k_factor_of_its_table(name, k_db):
    law = resolved(LinkConfig(**LINK, fading=f"NTN-TDL-{name}", delay_spread_ns=100)).law
    delays, shares = law.taps()
    shares = shares * (1 - law.direct_power)
    assert (shares @ delays**2 - (shares @ delays) ** 2) ** 0.5 == pytest.approx(1e-7, rel=2e-3)
    assert law.direct_power / shares[0] == pytest.approx(10 ** (k_db / 10) if k_db else 0)
    assert law.name == f"ntn-tdl-{name}" and law == fading.TDL(f"NTN-{name}", 1e-7)
