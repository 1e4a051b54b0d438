"""The whole link: its speed against a stock loop, its memory, and its start."""

import os
import subprocess
import sys
import tempfile

from common import (
    REFERENCE,
    plain_rate,
    reference_link,
    report,
    seconds,
    simulate,
    stock_rate,
)


def start() -> None:
    line = f"--scheme ir --rounds 3 --target 1e-9 {REFERENCE} --decoder"
    with tempfile.TemporaryDirectory() as empty:
        cold = simulate(f"{line} fast", NUMBA_CACHE_DIR=empty)
    warm = min((simulate(f"{line} fast") for _ in range(4)), key=lambda run: run["wall"])
    sionna = [sys.executable, "-c", "import sionna.phy"]
    imports = seconds(lambda: subprocess.run(sionna, capture_output=True, check=True), 2)
    detail = f"{warm['wall']:.2f} s against {imports:.1f} s"
    report("the command at 1e-9 / importing Sionna", warm["wall"] / imports, detail=detail)
    report("  with a cold cache", cold["wall"], "s")
    usual = simulate(f"{line} sionna")
    report("  on Sionna's decoder", usual["wall"], "s", f"{usual['GB']:.2f} GB")


def growth() -> None:
    endless = f"--powers-db 10 {REFERENCE} --estimator plain --rel-error 1e-9"
    short, long = (simulate(f"{endless} --max-packets {count}") for count in (2e5, 2e6))
    detail = f"{long['GB']:.2f} GB"
    report("peak memory at ten times the packets", long["GB"] / short["GB"], detail=detail)
    single = simulate(f"{endless} --max-packets 2e6", NUMBA_NUM_THREADS="1")
    report(f"{len(os.sched_getaffinity(0))} threads / one", single["seconds"] / long["seconds"])


def main() -> None:
    start()  # commands come first, since a child's peak memory starts at its parent's
    growth()
    stock = stock_rate(10)
    for decoder, packets in [("fast", 500_000), ("sionna", 8192)]:
        ours = plain_rate(reference_link("arq", [10], decoder=decoder), packets)
        detail = f"{ours:,.0f} against {stock:,.0f} packets/s"
        report(f"one round at 10 dB, {decoder} decoder / stock loop", ours / stock, detail=detail)


if __name__ == "__main__":
    main()
