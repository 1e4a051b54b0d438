"""Rare errors on rows of Sionna's CDL-C, against our TDL, and on ten times as many rows."""

import tempfile
from pathlib import Path
from statistics import fmean

import numpy as np
from common import report, simulate

from sionna_harq.phy.quiet import load_backend

LINK = "--pusch --mcs 4 --prbs 8 --round-interval-ms 1 --csi robust"
TDL = "--fading tdl-c300 --doppler-hz 100 --rx-antennas 2"
ROWS, STEPS, RATE, SEEDS = 4000, 8, 3000.0, range(1, 7)


def write_sets(folder: Path) -> list[Path]:
    load_backend()
    from sionna_harq.phy.host import backend, sionna

    models = sionna.channel.tr38901
    phone, station = (models.AntennaArray(1, n, "single", "V", "omni", 3.5e9) for n in (1, 2))
    cdl = models.CDL("C", 3e-7, 3.5e9, phone, station, "uplink", min_speed=8.6)
    with backend.seeded(np.random.SeedSequence(1)):
        parts = [map(backend.to_numpy, cdl(1000, STEPS, RATE)) for _ in range(ROWS // 100)]
    a, tau = map(np.concatenate, zip(*parts, strict=True))
    paths = [folder / "small.npz", folder / "large.npz"]
    for path, rows in zip(paths, (ROWS, 10 * ROWS), strict=True):
        np.savez(path, a=a[:rows], tau=tau[:rows], sampling_frequency=RATE)
    return paths


def measured(name: str, flags: str) -> dict[str, float]:
    runs = [simulate(f"{LINK} {flags} --seed {seed}") for seed in SEEDS]
    means = {key: fmean(run[key] for run in runs) for key in ("bler", "seconds", "wall", "GB")}
    error = fmean(np.ptp(run["bler_ci"]) / 2 / run["bler"] for run in runs)
    detail = "BLER {bler:.1e} +-{:.0%}, {wall:.1f} s as a command, {GB:.2f} GB".format(
        error, **means
    )
    report(f"a BLER on {name}", means["seconds"], "s", detail)
    return means


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = [f"--channel-file {path}" for path in write_sets(Path(folder))]
        law = measured("TDL-C300", f"{TDL} --powers-db 3 7.6")
        small, large = (
            measured(f"{rows:,} rows", f"{file} --powers-db 5 10.5")
            for rows, file in zip((ROWS, 10 * ROWS), files, strict=True)
        )
        report("its time on the set / on the TDL", small["seconds"] / law["seconds"])
        report("the same, as whole commands", small["wall"] / law["wall"])
        for key in "wall", "GB":
            report(f"{key} of a BLER on ten times the rows / on the set", large[key] / small[key])
        for rows, file in zip((ROWS, 10 * ROWS), files, strict=True):
            run = simulate(f"{LINK} {file} --rounds 2 --target 1e-5", "calibrate")
            detail = f"{run['average_power_db']:.2f} dB, {run['GB']:.2f} GB"
            report(f"calibrating to 1e-5 on {rows:,} rows", run["wall"], "s", detail)


if __name__ == "__main__":
    main()
