"""The least energy against the deadline, as NR can run it and with ideal feedback.

python deadline.py [PLOT]
"""

import sys
from collections.abc import Sequence

from matplotlib.figure import Figure

from sionna_harq import design_link

LINK = {"bits": 256, "prbs": 8, "fading": "tdl-c300", "doppler_hz": 100, "rx_antennas": 2}
# NR's slot and receiver, with a genie in place of the CRC, and 0.14 ms for feedback.
IDEAL = {"pusch": True, "pilot_symbols": [0], "csi": "robust", "feedback_time": 0.14}
IDEAL |= {"crc": "none", "rv": "self-decodable"}
WAYS = {
    "NR, a phone of capability 1": ("C3v-", {"nr": True, "ue_capability": 1}),
    "NR, a phone of capability 2": ("C0o-", {"nr": True}),
    "ideal feedback in 0.14 ms": ("ks:", IDEAL),
}


def main(
    plot: str = "deadline.png",
    deadlines: Sequence[float] = (0.5, 0.75, 1, 1.5),
    target: float = 1e-5,
    rel_error: float = 0.15,
) -> dict[str, list[float]]:
    figure, energies = Figure(figsize=(7.5, 3.8), layout="constrained"), {}
    ax = figure.subplots()
    goal = {"target": target, "rel_error": rel_error, "modulation": "qpsk", "seed": 1}
    for name, (style, way) in WAYS.items():
        designs = [design_link(**LINK, **goal, **way, deadline_ms=ms) for ms in deadlines]
        energies[name] = [design.energy_per_bit_db for design in designs]
        for ms, design in zip(deadlines, designs, strict=True):
            found = f"symbols {design.symbols_per_round}, {design.energy_per_bit_db:.2f} dB"
            print(f"{name}, {ms} ms: {found}", flush=True)
        ax.plot(deadlines, energies[name], style, label=name)
    ax.set(xlabel="deadline (ms)", ylabel="least energy per bit (dB)")
    ax.set_title(f"32 bytes at {target:g}, on TDL-C300 at 100 Hz with 2 antennas")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    figure.savefig(plot, dpi=130)
    return energies


if __name__ == "__main__":
    main(*sys.argv[1:2])
