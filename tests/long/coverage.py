"""What the long checks share: a count of the intervals that hold a known value."""

import numpy as np
from scipy import stats


def check_coverage(name, runs, truth, truth_error):
    """`truth_error` is the truth's relative standard error, which widens each interval."""
    low, high = np.transpose([run.bler_ci for run in runs])
    value, slack = np.array([run.bler for run in runs]), 1.96 * truth * truth_error
    below, above = np.hypot(value - low, slack), np.hypot(high - value, slack)
    held = int(((value - below <= truth) & (truth <= value + above)).sum())
    resolved, packets = sum(run.resolved for run in runs), np.median([run.packets for run in runs])
    print(
        f"\n{name}: BLER {truth:.2e} +-{truth_error:.1%}, held {held} of {len(runs)}, "
        f"{resolved} resolved, median {packets:,.0f} packets, "
        f"mean / truth {value.mean() / truth:.3f}"
    )
    assert stats.binom.cdf(held, len(runs), 0.95) > 1e-3
