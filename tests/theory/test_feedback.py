import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from sionna_harq.theory import Scenario, design
from sionna_harq.theory.feedback import Feedback

chances = st.floats(0, 1)


@given(st.lists(chances, min_size=1, max_size=5), chances, chances)
def test_the_recursion_is_the_sum_over_all_histories(falls, nack_to_ack, ack_to_nack):
    nacked, rounds = np.cumprod(falls), len(falls)
    sent, lost = np.zeros(rounds), 0.0
    for needed, share in enumerate(-np.diff(np.r_[1, nacked, 0]), start=1):
        for flips in itertools.product([False, True], repeat=rounds):
            chance, last = share, rounds
            for m, flip in enumerate(flips, start=1):
                error = ack_to_nack if m >= needed else nack_to_ack
                chance *= error if flip else 1 - error
                if (m >= needed) != flip:
                    last = min(last, m)
            sent[:last] += chance
            lost += chance * (last < needed)
    got = Feedback(nack_to_ack, ack_to_nack).apply(list(nacked))
    np.testing.assert_allclose([*got[0], got[1][-1]], [*sent, lost], atol=1e-12)


@pytest.mark.parametrize("model", ["asymptotic", "exact"])
@pytest.mark.parametrize(
    ("p", "a", "target"), [(1e-3, 0, 1e-5), (1e-3, 1e-2, 1e-7), (0, 0.1, 1e-5)]
)
def test_two_arq_rounds_against_a_search_on_one_power(model, p, a, target):
    phi = math.e - 1
    needs = (lambda e: phi / e) if model == "asymptotic" else (lambda e: -phi / np.log1p(-e))

    def power(log_first):
        first = math.exp(log_first)
        second = (target / first - p) / (1 - p)
        return needs(first) + needs(second) * (first * (1 - p) + (1 - first) * a)

    most = math.log(min(0.5, target / p if p else 1)) - 1e-9
    bounds = math.log(2 * target), most
    best = optimize.minimize_scalar(power, bounds=bounds, options={"xatol": 1e-9})
    got = design(Scenario("arq", 1, model, nack_to_ack=p, ack_to_nack=a), 2, target)
    assert got.average_power_db == pytest.approx(10 * math.log10(best.fun), abs=0.002)
    assert got.powers_db[0] > design(Scenario("arq", 1, model), 2, target).powers_db[0]
