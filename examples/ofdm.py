"""HARQ over OFDM on a TDL channel that a walking user sees, with least-squares estimation."""

from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.ofdm import ResourceGrid

from sionna_harq import HARQController, OFDMAdapter, PowerAllocator, fading, measure_bler


def main(max_packets: int = 100_000) -> tuple[float, ...]:
    grid = ResourceGrid(6, 40, 30e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2])
    tdl = fading.TDL("A", delay_spread=100e-9, doppler=10, rx_antennas=2)
    slot = OFDMAdapter(tdl, grid, estimator="ls", round_interval=1e-3)
    encoder = LDPC5GEncoder(k=288, n=2 * slot.channel_uses, num_bits_per_symbol=2)

    allocator = PowerAllocator.from_powers_db("ir", [10, 11, 14])
    harq = HARQController(encoder, allocator, channel=slot, decoder="fast")

    result = measure_bler(harq, max_packets=max_packets, seed=1)
    print("BLER after each round:", [f"{bler:.1e}" for bler in result.bler_per_round])
    print(f"the last within {result.bler_ci[0]:.1e} to {result.bler_ci[1]:.1e} (95%)")
    print(f"mean rounds {result.mean_rounds:.2f}, average power {result.average_power_db:.2f} dB")
    return result.bler_per_round


if __name__ == "__main__":
    main()
