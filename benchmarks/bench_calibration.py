"""Calibration on the reference link: its power, and its time."""

from common import K, N, report

from sionna_harq.phy.quiet import load_backend

PLANS = {"Chase": ("chase", None), "IR": ("ir", None), "IR, 3GPP rv": ("ir", [0, 2, 3, 1])}


def main() -> None:
    load_backend()
    from sionna_harq import HARQController, HARQEncoder, PowerAllocator, calibrate

    for rounds in (2, 3, 4):
        for name, (scheme, rv) in PLANS.items():
            allocator = PowerAllocator(scheme, rounds, 1e-5, rate_bits=2 * K / N)
            encoder = HARQEncoder(K, N, rv=rv and rv[:rounds])
            harq = HARQController(encoder, allocator, decoder="fast")
            result = calibrate(harq, 1e-5, seed=1)
            powers = ", ".join(f"{power:.2f}" for power in result.powers_db)
            detail = f"{powers} dB; {result.total_packets:,} packets, {result.total_seconds:.0f} s"
            detail = f"average {result.average_power_db:.2f} dB: {detail}"
            ratio = result.bler / 1e-5
            report(f"calibrated {name}, {rounds} rounds: BLER / target", ratio, detail=detail)


if __name__ == "__main__":
    main()
