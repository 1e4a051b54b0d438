"""What Doppler does to the paper's schedule, and what the target costs: python doppler.py [PLOT]"""

import sys
from collections.abc import Sequence

from matplotlib.figure import Figure
from sionna.phy.ofdm import ResourceGrid

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    PowerAllocator,
    calibrate,
    fading,
    measure_bler,
)
from sionna_harq.report.plots import plot_curve

TARGET = 1e-5


def link(doppler: float) -> HARQController:
    grid = ResourceGrid(6, 40, 30e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2])
    tdl = fading.TDL("A", 100e-9, doppler=doppler, rx_antennas=2)
    paper = PowerAllocator("ir", 3, TARGET, rate_bits=288 / 200, rx_antennas=2, model="asymptotic")
    slot = OFDMAdapter(tdl, grid, estimator="ls", round_interval=1e-3)
    return HARQController(HARQEncoder(288, 400), paper, channel=slot, decoder="fast")


def main(
    plot: str = "doppler.png",
    dopplers: Sequence[float] = (3, 10, 30, 100, 300, 600),
    rel_error: float = 0.1,
) -> list:
    paper = [measure_bler(link(f), rel_error=rel_error, seed=1) for f in dopplers]
    calibrated = [calibrate(link(f), TARGET, rel_error=rel_error, seed=1) for f in dopplers]
    for f, first, second in zip(dopplers, paper, calibrated, strict=True):
        print(
            f"{f:4} Hz: the paper's gives {first.bler:.1e} at {first.average_power_db:.1f} dB; "
            f"calibrated, {second.bler:.1e} at {second.average_power_db:.1f} dB"
        )

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.axhline(TARGET, color="black", linestyle=":", label="target")
    for ax, quantity in [(left, "bler"), (right, "average_power_db")]:
        plot_curve(paper, ax, quantity, dopplers, color="C3", marker="s", label="paper's schedule")
        plot_curve(calibrated, ax, quantity, dopplers, color="C9", marker="o", label="calibrated")
        ax.set(xscale="log", xlabel="Doppler (Hz)")
    figure.suptitle("IR, 3 rounds 1 ms apart, on TDL-A with 2 antennas and LS estimation")
    figure.savefig(plot, dpi=130)
    return [paper, calibrated]


if __name__ == "__main__":
    main(*sys.argv[1:2])
