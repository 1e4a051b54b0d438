"""This checkout against a git revision: each job's processor time, and what its answer costs.

Run it as `bench_revision.py [REVISION [JOB ...]]`. Every command has one thread, and as many run at
once as there are cores. Both answers are measured again, precisely and by this checkout. A design
for NR is only comparable with revisions that have the same rules.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from common import REFERENCE, report, simulate

RELEASE, ROOT = "2fb81d7", Path(__file__).resolve().parent.parent
THREADS = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
TDL = (
    "--bits 288 --subcarriers 40 --symbols 6 --pilot-symbols 2 --fading tdl-a --delay-spread-ns "
    "100 --rx-antennas 2 --doppler-hz 10 --round-interval-ms 1"
)
LAYERS = (
    "--pusch --prbs 4 --pilot-symbols 2 11 --csi robust --fading tdl-c300 --doppler-hz 100 "
    "--round-interval-ms 1 --rx-antennas 4 --bits 1200 --layers 2 --rx-correlation 0.9 "
    "--tx-correlation 0.3"
)
GRADED = (
    "--bits 256 --prbs 8 --symbols 7 --pilot-symbols 0 --csi robust --fading tdl-a30 "
    "--doppler-hz 10 --round-interval-ms 0.71 --rx-antennas 2"
)
DESIGN = "--bits 256 --target 1e-5 --deadline-ms 1 --rx-antennas 2"
LONG = "--bits 8448 --channel-uses 8448 --estimator plain --rel-error 1e-9 --max-packets 60000"
# Each job's command, its link, and what it asks. The slowest come first.
JOBS = {
    "layers": ("calibrate", LAYERS, "--rounds 2 --target 1e-7"),
    "rician": (
        "calibrate",
        f"{REFERENCE} --fading rician --k-factor-db 15",
        "--rounds 3 --target 1e-5 --rel-error 0.2",
    ),
    "flat-design": (
        "design",
        f"{DESIGN} --feedback-time 0.14 --prbs 2 --fading rayleigh",
        "--rel-error 0.15",
    ),
    "graded": ("calibrate", GRADED, "--rounds 2 --target 1e-5 --feedback-bits 2"),
    "nr-design": ("design", f"{DESIGN} --nr --prbs 8 --fading tdl-c300 --doppler-hz 100", ""),
    "tdl": ("calibrate", TDL, "--rounds 3 --target 1e-7"),
    "flat": ("calibrate", REFERENCE, "--rounds 3 --target 1e-5"),
    "long-awgn": ("simulate", LONG, "--fading awgn --powers-db 1.2"),
    "long-fading": ("simulate", LONG, "--powers-db 3 3"),
    "rare-tdl": ("simulate", TDL, "--powers-db 10 18 32 --rel-error 0.05"),
    "rare-flat": ("simulate", REFERENCE, "--rounds 3 --target 1e-9 --rel-error 0.02"),
}
# What a PUSCH left out meant up to release 0.3, which has no flags for it.
AS_BEFORE = "--rv self-decodable --crc none --no-total-power"


def run(name: str, folder: Path) -> dict[str, Any]:
    job, link, asked = JOBS[name]
    is_before = '__version__ = "0.3' in (folder / "sionna_harq/__init__.py").read_text()
    link += f" {AS_BEFORE}" * (link == LAYERS and not is_before)
    flags = f"--scheme ir --decoder fast {link} {asked}"
    return simulate(flags, job, folder, **THREADS)


def energy_db(name: str, answer: dict[str, Any]) -> float:
    """For each bit, from so many plain packets that its error is about 0.01 dB."""
    link = JOBS[name][1]
    if "command" in answer:
        flags = answer["command"].partition("simulate ")[2]
    else:
        flags = f"--scheme ir {link} {AS_BEFORE * (link == LAYERS)} --powers-db "
        if answer["feedback_bits"] == 1:
            flags += " ".join(map(str, answer["powers_db"]))
        else:
            lists = (
                " ".join(map(str, np.ravel(answer[k]))) for k in ("levels_db", "thresholds_db")
            )
            flags += "{} --levels-db {} --thresholds-db {}".format(answer["snr_db"], *lists)
    packets = 100_000 if link == LAYERS else 1_000_000
    return simulate(f"{flags} --estimator plain --max-packets {packets}")["energy_per_bit_db"]


def main(revision: str = RELEASE, *names: str) -> None:
    names = names or tuple(JOBS)
    with tempfile.TemporaryDirectory() as old, ThreadPoolExecutor(os.cpu_count()) as pool:
        archive = subprocess.run(
            ["git", "archive", revision], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        list(pool.map(compile_kernels, folders := (Path(old), ROOT)))
        runs = {name: [pool.submit(run, name, folder) for folder in folders] for name in names}
        runs = {name: [own.result() for own in pair] for name, pair in runs.items()}
    for name, (before, now) in runs.items():
        detail = f"{now['cpu']:.1f} s against {before['cpu']:.1f} s; {now['GB']:.2f} GB"
        report(f"{name}: as fast as {revision}", before["cpu"] / now["cpu"], detail=detail)
        if JOBS[name][0] != "simulate":
            first, second = energy_db(name, before), energy_db(name, now)
            report("  its answer is dearer by", second - first, "dB", f"{second:.2f} dB a bit")


def compile_kernels(folder: Path) -> None:
    few = "--scheme ir --decoder fast --max-packets 1024"
    for link in f"{REFERENCE} --correlation 0.5", TDL, LAYERS, "--bits 8448 --channel-uses 8448":
        simulate(f"{few} {link} --powers-db 9 9 --estimator importance", "simulate", folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
