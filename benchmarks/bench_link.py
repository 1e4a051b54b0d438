"""The whole link: its speed against a stock loop, its memory, and the wait for a command."""

import json
import subprocess
import sys
import time

from common import plain_rate, reference_link, report, stock_rate

# Runs the command, and adds its peak memory and the time that loading the backend took.
COMMAND = """
import resource, sys, time
began = time.perf_counter()
from sionna_harq.cli import commands, main
commands.load_backend()
imports = time.perf_counter() - began
main(sys.argv[1:])
print(imports, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, file=sys.stderr)
"""
REFERENCE = "--bits 288 --channel-uses 200"


def simulate(flags: str) -> dict[str, float]:
    began = time.perf_counter()
    line = [sys.executable, "-c", COMMAND, "simulate", "--json", "--seed", "1", *flags.split()]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imports, gigabytes = map(float, done.stderr.split()[-2:])
    wall, seconds = time.perf_counter() - began, json.loads(done.stdout)[0]["seconds"]
    return {"wall": wall, "imports": imports, "seconds": seconds, "GB": gigabytes}


def main() -> None:
    # Commands come first, since a child's peak memory starts at its parent's.
    for decoder in ("fast", "sionna"):
        run = simulate(f"--scheme ir --rounds 3 --target 1e-9 {REFERENCE} --decoder {decoder}")
        rest = run["wall"] - run["imports"] - run["seconds"]
        split = f"import {run['imports']:.1f}, compile {rest:.1f}, simulate {run['seconds']:.1f}"
        report(f"the command at 1e-9, {decoder} decoder", run["wall"], "s", split)
        report("  its peak memory", run["GB"], "GB")
    endless = "--scheme ir --rel-error 1e-9 --powers-db"
    short, long = (
        simulate(f"{endless} 5 10 {REFERENCE} --decoder fast --max-packets {packets}")
        for packets in (100_000, 1_000_000)
    )
    report("time at ten times the packets", long["seconds"] / short["seconds"])
    report("peak memory at ten times the packets", long["GB"] / short["GB"])
    largest = "--bits 8448 --channel-uses 4223 --modulation 256qam --max-packets 256"
    longest = "--bits 3840 --channel-uses 12500 --modulation 256qam --max-packets 256"
    for name, size in [("8,448 bits", largest), ("100,000 coded bits", longest)]:
        run = simulate(f"{endless} {'-30 ' * 32} {size} --decoder fast")
        report(f"peak memory at {name} and 32 rounds", run["GB"], "GB")

    stock = stock_rate(10)
    for decoder, packets in [("fast", 200_000), ("sionna", 8192)]:
        rate = plain_rate(reference_link("arq", [10], decoder=decoder), packets)
        detail = f"{rate:,.0f} against {stock:,.0f} packets/s"
        report(f"one round at 10 dB, {decoder} decoder / stock loop", rate / stock, detail=detail)


if __name__ == "__main__":
    main()
