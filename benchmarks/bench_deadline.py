"""Design for a deadline, against calibrating every candidate."""

import math
import time
from contextlib import suppress

from common import report, simulate

from sionna_harq.design.candidates import Candidates
from sionna_harq.measure.calibrator import Calibrator
from sionna_harq.measure.setup import DescribedLink, Setup
from sionna_harq.study.points import Point

README = (
    "--nr --bits 256 --target 1e-5 --deadline-ms 1 --prbs 8 --fading tdl-c300 --doppler-hz 100 "
    "--rx-antennas 2 --path-loss-db 115"
)
# Small enough for every candidate to be calibrated in some minutes.
COMMON = {"job": "design", "bits": 128, "target": 1e-4, "rx_antennas": 2, "rel_error": 0.1}
FREE = {"deadline_ms": 0.35, "feedback_time": 0.07, "prbs": 4}
PEAK = {"fading": "tdl-a30", "pilot_symbols": [0], "csi": "lmmse", "doppler_hz": 5}
LINKS = {
    "flat": FREE | {"fading": "rayleigh"},
    "slow TDL under a peak power": FREE | PEAK | {"max_power_db": 18},
    "NR on a fast TDL": {"nr": True, "deadline_ms": 0.75, "prbs": 4, "fading": "tdl-c300"}
    | {"doppler_hz": 100, "modulation": "qpsk"},
}


def main() -> None:
    # This run compiles.
    simulate(f"{README} --rounds 1 --symbols 6 --modulation qpsk --rel-error 0.3", "design")
    run = simulate(README, "design")
    detail = f"{run['wall']:.0f} s, {run['energy_per_bit_db']:.2f} dB, {run['GB']:.2f} GB"
    report("the README's design / the 60 s allowed", run["wall"] / 60, detail=detail)
    for name, link in LINKS.items():
        given, began = Point.of(COMMON | link).question, time.perf_counter()
        best = given.start(1, None).result
        middle, least = time.perf_counter(), math.inf
        options = Candidates(given.brief).every()
        for option in options:
            with suppress(ValueError):
                calibrator = Calibrator(
                    Setup(DescribedLink(option.spec), option.scenario), given.goal, 2
                )
                calibrator.search()
                least = min(least, calibrator.verified().energy_per_bit_db)
        ours, every = middle - began, time.perf_counter() - middle
        detail = f"{ours:.1f} s against {every:.0f} s for {len(options)} candidates"
        report(f"{name}: the design's time / that of all", ours / every, detail=detail)
        report("  its energy over the best of all", best.energy_per_bit_db - least, "dB")


if __name__ == "__main__":
    main()
