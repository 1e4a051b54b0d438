"""Two layers on four antennas: against Sionna's stock loop, and against one layer."""

from statistics import median

from common import plain_rate, report, seconds, simulate

from sionna_harq.phy.quiet import load_backend

SNR_DB, BATCH = 10, 256
LINK = (
    "--scheme ir --pusch --prbs 4 --pilot-symbols 2 11 --csi robust --fading tdl-c300 "
    "--doppler-hz 100 --round-interval-ms 1 --rx-antennas 4 --rv self-decodable --crc none"
)
ONE, TWO = f"{LINK} --bits 600", f"{LINK} --bits 1200 --layers 2 --no-total-power"
MEDIUM = "--rx-correlation 0.9 --tx-correlation 0.3"


def near_1e_7(flags: str) -> tuple[float, float]:
    """The BLER, and the median time of three seeds."""
    runs = [simulate(f"{flags} --seed {seed}") for seed in (1, 2, 3)]
    return runs[0]["bler"], median(run["seconds"] for run in runs)


def rare_errors() -> None:
    one, alone = near_1e_7(f"{ONE} --powers-db 3.4 4.6")
    two, layered = near_1e_7(f"{TWO} --powers-db 1.2 2.2")
    detail = f"{layered:.1f} s at {two:.1e}, against {alone:.1f} s at {one:.1e}"
    report("a BLER near 1e-7: two layers' time / one layer's", layered / alone, detail=detail)
    for name, flags in ("independent", TWO), ("correlated", f"{TWO} {MEDIUM}"):
        run = simulate(f"{flags} --rounds 2 --target 1e-7", "calibrate")
        detail = f"{run['wall']:.0f} s, {run['GB']:.2f} GB, BLER {run['bler']:.1e}"
        report(f"calibrating two layers to 1e-7, {name} / 120 s", run["wall"] / 120, detail=detail)


def speed() -> None:
    load_backend()
    from sionna_harq import HARQController, PowerAllocator, PUSCHAdapter, fading
    from sionna_harq.phy.host import backend, ops, sionna

    config = sionna.nr.PUSCHConfig(num_layers=2, num_antenna_ports=2)
    sender = sionna.nr.PUSCHTransmitter(config)
    receiver, no = sionna.nr.PUSCHReceiver(sender), 10 ** (-SNR_DB / 10)
    model = sionna.channel.tr38901.TDL("C300", 300e-9, 3.5e9, num_rx_ant=4, num_tx_ant=2)
    channel = sionna.channel.OFDMChannel(model, sender.resource_grid)

    @backend.compiled
    def errors() -> object:
        x, bits = sender(BATCH)
        return ops.sum(ops.cast(ops.any(receiver(channel(x, no), no) != bits, axis=-1), "int32"))

    stock = BATCH / seconds(lambda: int(errors()))
    pusch = PUSCHAdapter(config, fading.TDL("C300", rx_antennas=4))
    allocator = PowerAllocator.from_powers_db("arq", [SNR_DB])
    harq = HARQController(pusch.encoder(), allocator, channel=pusch, decoder="fast")
    ours = plain_rate(harq, 40_000)
    detail = f"{ours:,.0f} against {stock:,.0f} packets/s"
    report("one PUSCH round of two layers / stock loop", ours / stock, detail=detail)


def main() -> None:
    rare_errors()  # commands come first, as a child's peak memory starts at its parent's
    speed()


if __name__ == "__main__":
    main()
