"""HARQ over OFDM, with a TDL channel, two receive antennas and least-squares estimation."""

from sionna.phy.channel.tr38901 import TDL
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.ofdm import ResourceGrid

from sionna_harq import HARQController, OFDMAdapter, PowerAllocator, measure_bler


def main(max_packets: int = 4096) -> tuple[float, ...]:
    grid = ResourceGrid(6, 40, 30e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2])
    tdl = TDL("A", delay_spread=100e-9, carrier_frequency=3.5e9, num_rx_ant=2)
    encoder = LDPC5GEncoder(k=288, n=2 * int(grid.num_data_symbols), num_bits_per_symbol=2)

    allocator = PowerAllocator.from_powers_db("ir", [4, 5, 8])
    harq = HARQController(encoder, allocator, channel=OFDMAdapter(tdl, grid, estimator="ls"))

    result = measure_bler(harq, estimator="plain", max_packets=max_packets, seed=1)
    print("BLER after each round:", [f"{bler:.1e}" for bler in result.bler_per_round])
    print(f"the last within {result.bler_ci[0]:.1e} to {result.bler_ci[1]:.1e} (95%)")
    print(f"mean rounds {result.mean_rounds:.2f}, average power {result.average_power_db:.2f} dB")
    return result.bler_per_round


if __name__ == "__main__":
    main()
