"""PUSCH against Sionna's stock loop on the same link, its memory, and TS 38.104's BLER point."""

from common import plain_rate, report, seconds, simulate

from sionna_harq.phy.quiet import load_backend

SNR_DB, BATCH = 10, 256
URLLC = "--mcs 5 --mcs-table 3 --prbs 24 --pilot-symbols 2 11 --fading awgn --rx-antennas 2"


def speed() -> None:
    load_backend()
    from sionna_harq import HARQController, PowerAllocator, PUSCHAdapter, fading
    from sionna_harq.phy.host import backend, ops, sionna

    config = sionna.nr.PUSCHConfig()
    sender = sionna.nr.PUSCHTransmitter(config)
    receiver, no = sionna.nr.PUSCHReceiver(sender), 10 ** (-SNR_DB / 10)
    model = sionna.channel.tr38901.TDL("C300", 300e-9, 3.5e9, num_rx_ant=2)
    channel = sionna.channel.OFDMChannel(model, sender.resource_grid)

    @backend.compiled
    def errors() -> object:
        x, bits = sender(BATCH)
        return ops.sum(ops.cast(ops.any(receiver(channel(x, no), no) != bits, axis=-1), "int32"))

    stock = 2 * BATCH / seconds(lambda: [int(errors()) for _ in range(2)])
    pusch = PUSCHAdapter(config, fading.TDL("C300", rx_antennas=2))
    for decoder, packets in [("fast", 100_000), ("sionna", 1024)]:
        allocator = PowerAllocator.from_powers_db("arq", [SNR_DB])
        ours = plain_rate(
            HARQController(pusch.encoder(), allocator, channel=pusch, decoder=decoder), packets
        )
        detail = f"{ours:,.0f} against {stock:,.0f} packets/s"
        report(f"one PUSCH round, {decoder} decoder / stock loop", ours / stock, detail=detail)


def main() -> None:
    wide = "--pusch --mcs 20 --prbs 273 --layers 4 --rx-antennas 4 --fading tdl-c300 --snr-db 25"
    # Commands come first, as a child's peak memory starts at its parent's.
    for decoder in "fast", "sionna":
        run = simulate(f"{wide} --max-packets 2 --decoder {decoder}")
        report(f"273 resource blocks on 4 layers, {decoder} decoder", run["GB"], "GB")
    for snr_db in -5.4, -6:
        run = simulate(f"--pusch --csi robust {URLLC} --snr-db {snr_db} --max-packets 400000")
        detail = f"{run['bler'] * run['packets']:.0f} errors in {run['packets']:,} packets"
        report(
            f"TS 38.104 8.2.6 at {snr_db} dB: the BLER's upper bound / 1e-5",
            run["bler_ci"][1] / 1e-5,
            detail=detail,
        )
    speed()


if __name__ == "__main__":
    main()
