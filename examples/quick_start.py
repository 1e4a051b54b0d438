"""Design a schedule, send some packets, and measure the block error rate."""

from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import BinarySource

from sionna_harq import HARQController, PowerAllocator, measure_bler


def main(rel_error: float = 0.1) -> float:
    encoder = LDPC5GEncoder(k=288, n=400, num_bits_per_symbol=2)
    allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    harq = HARQController(encoder, allocator)
    print("powers (dB):", allocator.powers_db.round(2))

    out = harq(BinarySource()([32, 288]))
    print("rounds that each packet took:", out.rounds)

    result = measure_bler(harq, rel_error=rel_error, seed=1)
    low, high = result.bler_ci
    print(f"BLER {result.bler:.2e} ({low:.2e} to {high:.2e}) from {result.packets:,} packets")
    return result.bler


if __name__ == "__main__":
    main()
