"""Graded NACKs: what two bits of feedback save, how long that takes, and whether it holds."""

import numpy as np
from common import REFERENCE, report, simulate

LINKS = {
    "one fade": f"{REFERENCE} --correlation 1",
    "TDL-A30": "--bits 256 --prbs 8 --symbols 7 --pilot-symbols 0 --csi robust --fading tdl-a30 "
    "--doppler-hz 10 --round-interval-ms 0.71",
}


def main() -> None:
    for name, channel in LINKS.items():
        link = f"--scheme ir --rx-antennas 2 {channel}"
        fixed, graded = (
            simulate(f"{link} --rounds 2 --target 1e-5 --feedback-bits {bits}", "calibrate")
            for bits in (1, 2)
        )
        powers = fixed["average_power_db"], graded["average_power_db"]
        detail = "from {:.2f} to {:.2f} dB".format(*powers)
        report(f"{name}: two bits of feedback save", powers[0] - powers[1], "dB", detail)
        detail = f"{graded['wall']:.0f} s, {graded['total_packets']:,} packets"
        report("  that calibration / the 120 s allowed", graded["wall"] / 120, detail=detail)

        levels, thresholds = (
            " ".join(map(str, np.ravel(graded[key]))) for key in ("levels_db", "thresholds_db")
        )
        policy = f"--powers-db {graded['snr_db']} --levels-db {levels} --thresholds-db {thresholds}"
        plain = simulate(f"{link} {policy} --estimator plain --rel-error 0.25 --max-packets 1e7")
        detail = "{:.2g} to {:.2g}".format(*plain["bler_ci"])
        detail += f", at {plain['average_power_db']:.2f} dB; {plain['packets']:,} packets"
        report("  its BLER by plain Monte Carlo / the target", plain["bler"] / 1e-5, detail=detail)


if __name__ == "__main__":
    main()
