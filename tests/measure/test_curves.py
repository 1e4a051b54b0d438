import numpy as np
import pytest

from sionna_harq import HARQController, HARQEncoder, PowerAllocator, measure_bler, measure_curve
from sionna_harq.measure.curves import curve_of
from sionna_harq.measure.setup import Setup
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory import Scenario, design, evaluate
from tests.helpers import SIGMAS, assert_agree, small_link, standard_error
from tests.ideal import IdealLink


@pytest.mark.parametrize(
    ("scheme", "rounds", "antennas"), [("arq", 1, 1), ("chase", 2, 2), ("ir", 4, 1)]
)
def test_an_ideal_codes_curve_is_the_exact_outage(scheme, rounds, antennas):
    model, targets = Scenario(scheme, 1, "exact", rx_antennas=antennas), np.logspace(-1, -9, 9)
    schedules = [design(model, rounds, target) for target in targets]
    link = IdealLink(scheme, 1, rounds, antennas)
    curve = curve_of(Setup(link, model), "target", targets, schedules, Stopping(), 1)
    between = np.mean([schedules[3].powers_db, schedules[4].powers_db], axis=0)
    for point in (*curve.points, curve.at(between)):
        truth = evaluate(model, point.powers_db)
        assert abs(point.bler - truth.outage_per_round[-1]) < SIGMAS * standard_error(point)
        spread = SIGMAS * np.ptp(point.average_power_ci_db) / 3.92
        assert point.average_power_db == pytest.approx(truth.average_power_db, abs=spread + 1e-9)
    assert max(point.rel_error for point in curve.points) <= 0.1
    assert curve.points[0].packets <= 15_000
    with pytest.raises(ValueError, match="within this curve"):
        curve.at(np.array(schedules[-1].powers_db) + 1)


def test_a_curve_agrees_with_direct_runs_at_its_ends_and_middle():
    curve = measure_curve(
        small_link("ir", [6, 8], decoder="fast"), snr_db=[4, 10, 24, 30, 44], seed=1
    )
    assert curve.points[0].bler > 0.05 and curve.points[-1].bler < 2e-9
    for snr, point in zip(curve.x[::2], curve.points[::2], strict=True):
        assert_agree(point, measure_bler(small_link("ir", [snr, snr + 2], decoder="fast"), seed=2))


def test_targets_follow_the_allocator_and_short_runs_say_so():
    allocator = PowerAllocator("ir", 2, 0.1, rate_bits=1, model="exact", max_power_db=25)
    harq = HARQController(HARQEncoder(64, 128), allocator)
    curve = measure_curve(harq, targets=[1e-2, 1e-5], max_packets=100, seed=1)
    assert curve.points[1].powers_db[1] == pytest.approx(25)
    assert (
        curve.points[1].stopped_by == "max_packets" and "max_packets" in curve.points[1].notes[-1]
    )
    for options in [{}, {"snr_db": 3}, {"snr_db": []}, {"targets": [2]}]:
        with pytest.raises(ValueError, match=next(iter(options), "exactly one")):
            measure_curve(harq, **options)
