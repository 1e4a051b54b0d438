"""Time against the number of code blocks, and the memory of the largest blocks and grids."""

from common import report, simulate

BLOCK = "--scheme ir --rv 0 2 --mcs 27 --mcs-table 2 --pilot-symbols 2 --rel-error 1e-9"
TDL = "--fading tdl-c300 --doppler-hz 100 --round-interval-ms 4 --rx-antennas 4 --csi lmmse"


def main() -> None:
    first = None
    for prbs in (34, 68, 136, 273):
        line = f"{BLOCK} --prbs {prbs} --fading awgn --snr-db 25 --max-packets 512"
        run = simulate(line)
        each = run["seconds"] / run["packets"] / run["code_blocks"]
        first = first or each
        detail = f"{run['bits']:,} bits, {1e6 * each:.0f} us a block"
        report(
            f"time of each of {run['code_blocks']} code blocks / of the first row's",
            each / first,
            detail=detail,
        )
    for decoder, packets in [("fast", 1024), ("sionna", 4)]:
        run = simulate(
            f"{BLOCK} --prbs 273 {TDL} --snr-db 18 --decoder {decoder} --max-packets {packets}"
        )
        report(f"peak memory at 273 resource blocks on TDL, {decoder} decoder", run["GB"], "GB")


if __name__ == "__main__":
    main()
