"""What the benchmarks share: the reference link, a stock Sionna loop, and timing."""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sionna_harq.phy.quiet import load_backend

K, N = 288, 400
REFERENCE = "--bits 288 --channel-uses 200"
# Runs a command, and adds its processor time and its peak memory.
_COMMAND = """
import sys, time
from sionna_harq.cli import main
code = main(sys.argv[1:])
# `ru_maxrss` would count the parent's memory too.
memory = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**20
print(time.process_time(), memory, file=sys.stderr)
sys.exit(code)
"""


def simulate(
    flags: str, job: str = "simulate", folder: Path | None = None, **environment: str
) -> dict[str, Any]:
    """A command's first record, with its `wall` and `cpu` times and its peak memory in `GB`.

    It runs the package in `folder`, if that is given.
    """
    began = time.perf_counter()
    line = [sys.executable, "-c", _COMMAND, job, "--json", "--seed", "1", *flags.split()]
    done = subprocess.run(
        line, capture_output=True, check=True, cwd=folder, env=os.environ | environment
    )
    wall, (cpu, gigabytes) = time.perf_counter() - began, map(float, done.stderr.split()[-2:])
    return {**json.loads(done.stdout)[0], "wall": wall, "cpu": cpu, "GB": gigabytes}


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least time of several runs, after one that compiles."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def report(name: str, value: float, unit: str = "times", detail: str = "") -> None:
    shown = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    print(f"{name:<66} {shown:>10} {unit}" + (f"  ({detail})" if detail else ""), flush=True)


def reference_link(scheme: str, powers_db: Any, **options: Any) -> Any:
    """288 bits on 200 QPSK symbols a round."""
    load_backend()
    from sionna_harq import HARQController, HARQEncoder, PowerAllocator

    allocator = PowerAllocator.from_powers_db(scheme, powers_db)
    return HARQController(HARQEncoder(K, N), allocator, **options)


def plain_rate(harq: Any, packets: int) -> float:
    """Packets a second of the plain estimator."""
    from sionna_harq import measure_bler

    limits = {"rel_error": 1e-9, "max_packets": packets}
    with warnings.catch_warnings(action="ignore"):  # of the end at max_packets
        return packets / seconds(lambda: measure_bler(harq, estimator="plain", seed=1, **limits))


def stock_rate(snr_db: float, batch: int = 1024) -> float:
    """Packets a second of one transmission through stock Sionna blocks, under XLA if it has it."""
    load_backend()
    from sionna_harq.phy.host import backend, ops, sionna

    encoder = sionna.fec.ldpc.LDPC5GEncoder(K, N, 2)
    decoder = sionna.fec.ldpc.LDPC5GDecoder(encoder)
    source, awgn = sionna.mapping.BinarySource(), sionna.channel.AWGN()
    mapper, demapper = sionna.mapping.Mapper("qam", 2), sionna.mapping.Demapper("app", "qam", 2)
    fading, no = sionna.channel.RayleighBlockFading(1, 1, 1, 1), 10 ** (-snr_db / 10)

    @backend.compiled
    def errors() -> Any:
        bits = source([batch, K])
        h = ops.reshape(fading(batch, 1)[0], (batch, 1))
        y = awgn(h * mapper(encoder(bits)), no)
        decided = decoder(demapper(y / h, no / (ops.real(h) ** 2 + ops.imag(h) ** 2)))
        return ops.sum(ops.cast(ops.any(decided != bits, axis=-1), "int32"))

    return 4 * batch / seconds(lambda: [int(errors()) for _ in range(4)])
