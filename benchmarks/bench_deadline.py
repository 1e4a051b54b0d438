"""Design for a deadline, against calibrating every candidate.

python bench_deadline.py [LINK ...]
"""

import math
import sys
import time
from contextlib import suppress

from common import report, simulate

from sionna_harq.design.candidates import Candidates
from sionna_harq.measure.calibrator import Calibrator
from sionna_harq.measure.setup import DescribedLink, Setup
from sionna_harq.study.points import Point

CELL = "--nr --bits 256 --target 1e-5 --fading tdl-c300 --doppler-hz 100 --rx-antennas 2"
COMMANDS = {
    "the README's design": "--deadline-ms 6 --tdd DDDSU --prbs 8 --path-loss-db 115",
    "coverage in a TDD cell": "--deadline-ms 6 --tdd DDDSU --special-slot 10 2 2 --max-prbs 32 "
    "--hop-prbs 40 --objective coverage",
}
# Small enough for every candidate to be calibrated in some minutes.
COMMON = {"job": "design", "bits": 128, "target": 1e-4, "rx_antennas": 2, "rel_error": 0.1}
NR = {"nr": True, "fading": "tdl-c300", "doppler_hz": 100}
LINKS = {
    "flat": {"deadline_ms": 0.35, "feedback_time": 0.07, "prbs": 4, "fading": "rayleigh"},
    "FDD": NR | {"deadline_ms": 0.9, "prbs": 4, "rv": [0, 2, 3, 1]},
    "TDD": NR
    | {"deadline_ms": 3, "tdd": "DDDSU", "max_prbs": 6, "hop_prbs": 40, "rv": [0, 2, 3, 1]}
    | {"objective": "coverage"},
}


def time_commands() -> None:
    first = next(iter(COMMANDS.values()))
    simulate(f"{CELL} {first} --rounds 2 --symbols 7 --rel-error 0.3", "design")  # which compiles
    for name, flags in COMMANDS.items():
        run = simulate(f"{CELL} {flags}", "design")
        detail = f"{run['wall']:.0f} s, {run['GB']:.2f} GB"
        report(f"{name} / the 60 s allowed", run["wall"] / 60, detail=detail)


def compare(name: str) -> None:
    given, began = Point.of(COMMON | LINKS[name]).question, time.perf_counter()
    best = given.start(1, None).result
    middle, least, candidates = time.perf_counter(), math.inf, Candidates(given.brief)
    for shape in (shapes := candidates.shapes.every()):
        with suppress(ValueError):
            option = candidates.option(shape)
            setup = Setup(DescribedLink(option.spec), option.link.scenario)
            calibrator = Calibrator(setup, option.within_range(given.goal), 2)
            calibrator.search()
            found, by_peak = calibrator.verified(), given.brief.options.seeks_coverage
            least = min(
                least, option.score_db(found.average_power_db, max(found.powers_db), by_peak)
            )
    ours, every = middle - began, time.perf_counter() - middle
    detail = f"{ours:.1f} s against {every:.0f} s for {len(shapes)} candidates"
    report(f"{name}: the design's time / that of all", ours / every, detail=detail)
    report("  it is behind the best of all by", given.score_db(best) - least, "dB")


def main() -> None:
    if not sys.argv[1:]:
        time_commands()
    for name in sys.argv[1:] or LINKS:
        compare(name)


if __name__ == "__main__":
    main()
