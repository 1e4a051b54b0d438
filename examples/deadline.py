"""Energy and coverage against the deadline, in FDD and two TDD cells, with and without repetitions.

python deadline.py [PLOT]
"""

import itertools
import sys
from collections.abc import Sequence

from matplotlib.figure import Figure

from sionna_harq import design_link

LINK = {"bits": 256, "prbs": 8, "fading": "tdl-c300", "doppler_hz": 100, "rx_antennas": 2}
CELLS = {"FDD": None, "TDD, DSUUU": "DSUUU", "TDD, DDDSU": "DDDSU"}
# With `repetitions` left out, the design chooses them.
WAYS = {"with repetitions": ("o-", None), "without": ("x--", 1)}
FIGURES = {
    "energy": ("energy_per_bit_db", "least energy per bit (dB)"),
    "coverage": ("max_path_loss_db", "greatest path loss (dB)"),
}


def main(
    plot: str = "deadline.png",
    deadlines: Sequence[float] = (2, 3, 6),
    target: float = 1e-5,
    rel_error: float = 0.2,
) -> dict[tuple[str, str, str], list[float]]:
    figure, found = Figure(figsize=(9.5, 4), layout="constrained"), {}
    axes = dict(zip(FIGURES, figure.subplots(1, 2), strict=True))
    goal = {"nr": True, "target": target, "rel_error": rel_error, "seed": 1}
    for objective, (colour, cell), way in itertools.product(FIGURES, enumerate(CELLS), WAYS):
        (name, label), (style, repetitions) = FIGURES[objective], WAYS[way]
        link = (
            LINK | goal | {"tdd": CELLS[cell], "repetitions": repetitions, "objective": objective}
        )
        # No packet is sure of an uplink slot of DDDSU before 2.5 ms have passed.
        times = [ms for ms in deadlines if ms > 2.5 or CELLS[cell] != "DDDSU"]
        values = [getattr(design_link(**link, deadline_ms=ms), name) for ms in times]
        print(f"{objective}, {cell}, {way}:", *(f"{own:.1f}" for own in values), "dB", flush=True)
        found[objective, cell, way] = values
        axes[objective].plot(times, values, style, color=f"C{colour}", label=f"{cell}, {way}")
        axes[objective].set(xlabel="deadline (ms)", ylabel=label)
        axes[objective].grid(visible=True, alpha=0.3)
    figure.suptitle(f"32 bytes at {target:g}, on TDL-C300 at 100 Hz with 2 antennas")
    figure.legend(handles=axes["energy"].lines, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(plot, dpi=130)
    return found


if __name__ == "__main__":
    main(*sys.argv[1:2])
