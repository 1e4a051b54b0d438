"""The score against the closed forms of an ideal code."""

import numpy as np
import pytest

from sionna_harq import fading
from sionna_harq.sampling.information import score
from sionna_harq.sampling.link import LinkSpec


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_weak_flat_round_scores_its_capacity_over_the_rate(dtype):
    spec = LinkSpec("arq", 1, 288, 200, 1, fading.Rayleigh())
    snr = np.geomspace(1e-25, 0.1, 200, dtype=dtype)
    found = score(spec, snr[:, None, None])[:, 0]
    np.testing.assert_allclose(found, np.log1p(snr.astype(float)) / spec.rate_nats, rtol=1e-6)
