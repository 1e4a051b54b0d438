"""A study's overhead, its gain from a second worker, and its growth with the points."""

import os
import tempfile
import time
from typing import Any

import numpy as np
from common import report

from sionna_harq import run_study

STUDY = {"scheme": "chase", "rounds": 2, "target": np.logspace(-9, -2, 8), "seed": 1}
STUDY |= {"bits": 288, "channel_uses": 200}


def timed(study: dict[str, Any], **options: Any) -> tuple[float, list[dict[str, Any]]]:
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        rows = run_study(study, out, progress=False, **options)
        return time.perf_counter() - began, rows


def main() -> None:
    designs = {"job": "allocate", "scheme": "ir", "rounds": 3, "rate_nats": 1}
    few, many = (timed({**designs, "target": np.logspace(-9, -2, n)})[0] for n in (1000, 10_000))
    report("allocate, 10,000 points / 1,000", many / few, detail=f"{many:.0f} s and {few:.1f} s")

    timed({**STUDY, "target": 0.1})  # imports and compiles
    wall, rows = timed({**STUDY, "rel_error": 0.02})
    simulated = sum(row["seconds"] for row in rows)
    detail = f"{wall:.1f} s in all"
    report("a study's overhead / its simulation time", wall / simulated - 1, detail=detail)


def two_workers() -> None:
    for name in ("OMP", "NUMBA"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    os.environ["TF_NUM_INTRAOP_THREADS"] = os.environ["TF_NUM_INTEROP_THREADS"] = "1"
    # A worker first imports and compiles, which a study of almost no packets measures.
    start = [timed({**STUDY, "max_packets": 8}, workers=count)[0] for count in (1, 2)]
    one, two = (timed({**STUDY, "rel_error": 0.009}, workers=count)[0] for count in (1, 2))
    detail = f"{two:.0f} s against {one:.0f} s, with starts of {start[1]:.0f} and {start[0]:.0f} s"
    ratio = (one - start[0]) / (two - start[1])
    report("two one-thread workers / one, after their start", ratio, detail=detail)


if __name__ == "__main__":
    main()
    two_workers()
