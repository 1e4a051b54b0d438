"""Four users of an urban microcell share a slot. One that is acknowledged stops interfering."""

from sionna.phy.channel import gen_single_sector_topology
from sionna.phy.channel.tr38901 import AntennaArray, UMi
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.ofdm import ResourceGrid

from sionna_harq import HARQController, OFDMAdapter, PowerAllocator, measure_bler

USERS, CARRIER = 4, 3.5e9


def main(drops: int = 32, max_packets: int = 3072) -> list[float]:
    handset = AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    station = AntennaArray(1, 2, "dual", "cross", "38.901", CARRIER)
    umi = UMi(CARRIER, "low", handset, station, "uplink", enable_pathloss=False)
    umi.set_topology(*gen_single_sector_topology(drops, USERS, "umi", max_ut_velocity=3.0))
    grid = ResourceGrid(
        6, 48, 30e3, USERS, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2]
    )

    slot = OFDMAdapter(umi, grid, normalize_channel=True, round_interval=5e-4)
    encoder = LDPC5GEncoder(k=240, n=2 * int(grid.num_data_symbols))
    allocator = PowerAllocator.from_powers_db("ir", [1, 1])
    harq = HARQController(
        encoder, allocator, num_bits_per_symbol=2, channel=slot, streams=USERS, decoder="fast"
    )

    result = measure_bler(harq, estimator="plain", batch_size=drops, max_packets=max_packets)
    users = {f"user {i}": own for i, own in enumerate(result.streams, start=1)}
    for name, own in (users | {"all": result}).items():
        rates = ", ".join(f"{bler:.3f}" for bler in own.bler_per_round)
        print(f"{name}: BLER after each round {rates}; {own.mean_rounds:.2f} rounds")
    return [own.mean_rounds for own in result.streams]


if __name__ == "__main__":
    main()
