"""What a search may choose, where the powers must keep the steps of power control."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from sionna_harq.measure.limits import Limits

STEPS = (-4, -1, 1, 4)


@given(
    st.lists(st.sampled_from(STEPS), min_size=1, max_size=4),
    st.floats(0.1, 40),
    st.floats(0.2, 3),
)
@example([-4, 4], 12.4060751224077, 1.16)  # 8 dB apart, and the next step is 3 dB away
def test_small_rises_keep_the_steps_and_end_at_the_peak(steps, cap_db, rise_db):
    limits = Limits.of(len(steps), cap_db, steps_db=STEPS)
    powers = np.array(steps) + cap_db - 6
    for _ in range(100):
        powers = limits.raised(powers, rise_db)
        bases = (powers[0] - step for step in STEPS)
        assert any(np.isin((powers - base).round(9), STEPS).all() for base in bases)
        assert max(limits.policy(powers).powers_db) <= cap_db
    assert limits.is_at_peak(powers)
