"""The score against the closed forms of an ideal code, in NumPy and in the particles' kernels."""

import numpy as np
import pytest

from sionna_harq import fading
from sionna_harq.sampling.information import score
from sionna_harq.sampling.subsets.views import view_of
from sionna_harq.study.points import Point
from sionna_harq.theory.policy import Policy
from tests.ideal import IdealLink


def test_a_weak_flat_round_scores_its_capacity_over_the_rate():
    spec = IdealLink("arq", 1, 1, law=fading.Rician(0)).spec
    snr = np.geomspace(1e-22, 0.1, 200)
    for found in score(spec, snr[:, None]), view_of(spec, Policy.of_db([0]), 1).scores(snr[None]):
        np.testing.assert_allclose(found[:, 0], np.log1p(snr), rtol=2e-6)


@pytest.mark.parametrize(("scheme", "rv"), [("arq", None), ("chase", None), ("ir", [0, 2, 3])])
def test_the_kernels_score_the_fades_that_the_link_is_given(scheme, rv):
    link = {"bits": 288, "channel_uses": 200, "fading": "rician", "k_factor_db": 3, "rv": rv}
    spec = Point.of({**link, "scheme": scheme, "powers_db": [3, 9, 20]}).link.spec
    view, rng = view_of(spec, Policy.of_db([3, 9, 20]), 3), np.random.default_rng(0)
    w = rng.standard_normal((*view.shape, 300))
    snr = view.powers * view.fades(view.normals.completed(w, rng)).gains
    np.testing.assert_allclose(view.scores(view.gains(w)), score(spec, snr), rtol=1e-3)
