"""Real paths of `sionna.rt`. Its compiler ends the process where it fails, so each runs apart."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
STREET = """
import numpy as np
import sionna.rt as rt

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.add(rt.Transmitter("station", position=[-33, 0, 10]))
for i, place in enumerate([[-10, 3, 1.5], [40, -4, 1.5], [0, 20, 1.5]]):  # the last is indoors
    scene.add(rt.Receiver(f"phone-{i}", position=place, velocity=[10, 0, 0]))
trace = lambda **more: rt.PathSolver()(scene, samples_per_src=20_000, refraction=False, **more)
paths = trace()
"""
CHECKS = """
import pytest
from sionna_harq import fading
from sionna_harq.fading.slot import Slot
from sionna_harq.fading.sources import modes_of

slot = Slot.regular(4, 48, 30e3)
for synthetic in True, False:
    paths = trace(synthetic_array=synthetic)
    law = fading.Recorded.from_paths(paths, reverse_direction=True, phases="recorded")
    assert (law.rows, law.rx_antennas, law.tx_antennas, law.rows_without_a_path) == (3, 2, 1, (2,))
    modes = modes_of(law, slot, 2, (2e-3, 2e-3))
    ours = modes.time @ modes.coefficients(np.arange(3), np.zeros((3, 0))) @ modes.band.T
    h = paths.cfr(rt.subcarrier_frequencies(48, 30e3), 30e3, 64, out_type="numpy")[:, 0, 0]
    theirs = np.stack([h[:, :, :4], h[:, :, 60:]], axis=1) * 10 ** (law.path_loss_db / 20)
    # Its carrier's phase rests on delays in single precision, from one origin or the other.
    assert abs(abs(ours) - abs(theirs)).max() < 0.02 * abs(theirs).max()
    assert abs(ours[:, 1] / (ours[:, 0] + 1e-9) - theirs[:, 1] / (theirs[:, 0] + 1e-9)).max() < 0.1
with pytest.raises(ValueError, match="synthetic_array=True"):
    fading.Recorded.from_paths(paths)
paths = trace()
assert fading.Recorded.from_cir(*paths.cir()).tx_antennas == 2
"""


def run(code, folder):
    line = [sys.executable, "-c", code]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)


@pytest.fixture(autouse=True, scope="module")
def ray_tracer(tmp_path_factory):
    if (done := run(STREET, tmp_path_factory.mktemp("street"))).returncode:
        pytest.skip(f"sionna.rt does not run here, and may need a newer LLVM: {done.stderr[-200:]}")


def test_a_set_has_the_ray_tracers_own_responses_over_time(tmp_path):
    done = run(STREET + CHECKS, tmp_path)
    assert not done.returncode, done.stderr[-2000:]


def test_the_map_of_the_street(tmp_path):
    code = f"""
import runpy
main = runpy.run_path({str(ROOT / "examples" / "street.py")!r})["main"]
near, far, indoors = main("a.png", [(-20, 0), (70, 0), (0, 20)], target=1e-3)
assert near + 3 < far < 23 and indoors != indoors, (near, far, indoors)
"""
    done = run(code, tmp_path)
    assert not done.returncode and (tmp_path / "a.png").exists(), done.stderr[-2000:]
