"""A polar code against LDPC on a short block, each calibrated to 1e-7 with two Chase rounds."""

from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder

from sionna_harq import HARQController, PowerAllocator, calibrate

K, N = 32, 64


def main(rel_error: float = 0.05) -> dict[str, float]:
    polar = Polar5GEncoder(K, N)
    codes = {
        "polar, successive cancellation": (polar, Polar5GDecoder(polar)),
        "LDPC": (LDPC5GEncoder(K, N), "fast"),
    }
    allocator, gaps = PowerAllocator("chase", 2, 1e-7, rate_bits=2 * K / N, rx_antennas=2), {}
    for name, (encoder, decoder) in codes.items():
        harq = HARQController(encoder, allocator, decoder=decoder, num_bits_per_symbol=2)
        best = calibrate(harq, 1e-7, rel_error=rel_error, seed=1)
        gaps[name] = best.cost_over_exact_db
        print(
            f"{name}: BLER {best.bler:.1e} at {best.average_power_db:.2f} dB on average, "
            f"which is {gaps[name]:.2f} dB more than an ideal code needs"
        )
    return gaps


if __name__ == "__main__":
    main()
