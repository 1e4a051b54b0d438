"""Fresh sets of rows from a TDL: how many of their intervals hold that law's own BLER."""

import numpy as np
import pytest
from scipy import stats

from sionna_harq import LinkConfig, fading, measure_bler
from tests.sets import set_of

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore")]
LAW, SETS = fading.TDL("C300", doppler=100, rx_antennas=2), 40
NARROW = {"scheme": "ir", "bits": 64, "prbs": 2, "symbols": 3, "round_interval_ms": 1}
WIDE = {"bits": 1200, "prbs": 50, "symbols": 1}
LINKS = {
    "narrow": NARROW | {"powers_db": [4, 13.5]},
    "middle": NARROW | {"bits": 192, "prbs": 8, "symbols": 2, "powers_db": [3, 8]},
    "wide, rare": WIDE | {"modulation": "16qam", "powers_db": [12.5]},
    "wide, a few rows": WIDE | {"modulation": "16qam", "powers_db": [11]},
    "wide, some rows": WIDE | {"modulation": "16qam", "powers_db": [10]},
    "wide, many rows": WIDE | {"modulation": "16qam", "powers_db": [9.2]},
}


@pytest.mark.parametrize("name", LINKS)
def test_intervals_hold_over_fresh_sets(name):
    on_the_law = LinkConfig(**LINKS[name], fading="tdl-c300", doppler_hz=100, rx_antennas=2)
    true = measure_bler(on_the_law, rel_error=0.06, max_packets=60_000, seed=0)
    time = {"steps": 6, "rate": 4000} if "round_interval_ms" in LINKS[name] else {}
    found = [
        measure_bler(
            LinkConfig(**LINKS[name], fading=set_of(LAW, 4000, seed, **time)),
            rel_error=0.2,
            max_packets=16_000,
            seed=seed,
        )
        for seed in range(SETS)
    ]
    low, high = np.transpose([own.bler_ci for own in found])
    held, resolved = (low <= true.bler) & (true.bler <= high), [own.resolved for own in found]
    print(
        f"\n{name}: BLER {true.bler:.2g} +-{true.rel_error:.0%}; {held.sum()} of {SETS} hold; "
        f"{sum(resolved)} resolved, of which {held[resolved].sum()} hold; the median interval is "
        f"{np.median(low):.2g} to {np.median(high):.2g}"
    )
    assert stats.binom.cdf(held.sum(), SETS, 0.95) > 1e-3
