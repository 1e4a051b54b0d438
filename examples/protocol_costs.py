"""What each part of a real protocol costs, in calibrated power: python protocol_costs.py"""

from sionna_harq import HARQController, HARQEncoder, PowerAllocator, calibrate

# The encoder's options, and the controller's.
PROTOCOLS = {
    "genie, perfect feedback": ({}, {}),
    "24-bit CRC": ({"k": 288 + 24}, {"crc": "crc24a"}),
    "16-bit CRC": ({"k": 288 + 16}, {"crc": "crc16"}),
    "6-bit CRC": ({"k": 288 + 6}, {"crc": "crc6"}),
    "NACK to ACK 1e-4": ({}, {"nack_to_ack": 1e-4}),
    "NACK to ACK 1e-3": ({}, {"nack_to_ack": 1e-3}),
    "ACK to NACK 1e-2": ({}, {"ack_to_nack": 1e-2}),
    "buffer of 472 bits (one round)": ({"buffer_bits": 472}, {}),
}


def main(names: tuple[str, ...] = tuple(PROTOCOLS), rel_error: float = 0.03) -> list[float]:
    powers = []
    for name in names:
        code, protocol = PROTOCOLS[name]
        encoder = HARQEncoder(**{"k": 288, "n": 400, **code})
        allocator = PowerAllocator("ir", 3, 1e-5, rate_bits=encoder.k / 200)
        harq = HARQController(encoder, allocator, decoder="fast", **protocol)
        result = calibrate(harq, 1e-5, rel_error=rel_error, seed=1)
        powers.append(result.average_power_db)
        rounds = ", ".join(f"{power:.1f}" for power in result.powers_db)
        print(f"{name:<32} {rounds:<18} {powers[-1]:6.2f} dB {powers[-1] - powers[0]:+6.2f} dB")
    return powers


if __name__ == "__main__":
    main()
