"""The default estimator against plain Monte Carlo, and calibrations where noise decides."""

from common import report, simulate

SLOT = "--scheme ir --bits 288 --rx-antennas 2 --round-interval-ms 1 --delay-spread-ns 300"
LINKS = {
    "TDL-C at 700 Hz": f"{SLOT} --subcarriers 20 --symbols 11 --pilot-symbols 0 --fading tdl-c "
    "--doppler-hz 700 --rv 0 2 --powers-db 20 20",
    "TDL-E": f"{SLOT} --subcarriers 40 --symbols 6 --pilot-symbols 2 --fading tdl-e "
    "--doppler-hz 50 --powers-db 3 3",
    "TDL-E at 1e-3": f"{SLOT} --subcarriers 40 --symbols 6 --pilot-symbols 2 --fading tdl-e "
    "--doppler-hz 50 --powers-db 4.3 4.3",
    "ARQ on 64-QAM": "--modulation 64qam --bits 32 --channel-uses 16 --fading rician "
    "--k-factor-db 15 --powers-db 9 9 9 9",
    "12 bits on 16 antennas": "--scheme chase --bits 12 --channel-uses 12 --rx-antennas 16 "
    "--powers-db -8 -8",
    "8,448 bits": "--bits 8448 --channel-uses 8448 --powers-db 3 3",
}
CALIBRATIONS = {
    "Rician of 15 dB": "--bits 288 --channel-uses 200 --rounds 3 --fading rician --k-factor-db 15",
    "64-QAM": "--bits 256 --channel-uses 48 --modulation 64qam --rounds 5 --rx-antennas 2",
    "AWGN": "--bits 288 --channel-uses 200 --rounds 2 --fading awgn",
}


def main() -> None:
    for name, link in LINKS.items():
        chosen, plain = (
            [simulate(f"{link} {more} --seed {seed}") for seed in (1, 2, 3)]
            for more in ("", "--estimator plain")
        )
        ours, theirs = (sum(run["seconds"] for run in runs) / 3 for runs in (chosen, plain))
        detail = f"{ours:.2f} s against {theirs:.2f} s; {[run['estimator'] for run in chosen]}"
        report(
            f"{name}, BLER {plain[0]['bler']:.1e}: default / plain", ours / theirs, detail=detail
        )
    for name, link in CALIBRATIONS.items():
        run = simulate(f"{link} --scheme ir --target 1e-5 --rel-error 0.2", "calibrate")
        detail = f"{run['wall']:.0f} s, {run['total_packets']:,} packets, {run['GB']:.2f} GB"
        report(f"calibration on {name} / the 120 s allowed", run["wall"] / 120, detail=detail)


if __name__ == "__main__":
    main()
