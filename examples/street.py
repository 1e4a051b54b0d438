"""A map of Sionna's street: the least power at which each position loses one packet in 100,000."""

import itertools
import sys
from collections.abc import Sequence

import numpy as np
import sionna.rt as rt
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sionna_harq import LinkConfig, calibrate, fading
from sionna_harq.theory import InfeasibleError

STATION = -70, 0, 10
ALONG = itertools.product(range(-55, 86, 10), (-4, 5))
ACROSS = itertools.product((-23, 24), (-50, -40, -30, -20, 15, 25, 35, 45))
POSITIONS = [*ALONG, *ACROSS]
UPLINK = {"pusch": True, "mcs": 4, "prbs": 8, "rounds": 2, "round_interval_ms": 2, "csi": "robust"}


def main(
    path: str = "street.png", positions: Sequence[tuple] = POSITIONS, target: float = 1e-5
) -> list[float]:
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 3.5e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", position=STATION))
    for number, (x, y) in enumerate(positions):
        scene.add(rt.Receiver(f"phone-{number}", position=[x, y, 1.5], velocity=[1.4, 0, 0]))
    paths = rt.PathSolver()(scene, max_depth=8, refraction=False, diffraction=True)
    street = fading.Recorded.from_paths(paths, reverse_direction=True)

    powers_dbm = [least_dbm(street, row, target) for row in range(street.rows)]
    draw(scene, positions, powers_dbm, target).savefig(path, dpi=130)
    return powers_dbm


def least_dbm(street: fading.Recorded, row: int, target: float) -> float:
    """The power of both rounds, or NaN where a phone's 23 dBm do not do."""
    if row in street.rows_without_a_path:
        return np.nan
    link = LinkConfig(**UPLINK, fading=street.select(row), max_power_dbm=23)
    try:
        dbm = calibrate(link, target, equal_power=True, rel_error=0.3, seed=1).powers_dbm[0]
    except InfeasibleError:
        dbm = np.nan
    print(f"position {row}: {dbm:.1f} dBm", flush=True)
    return dbm


def draw(scene: rt.Scene, positions: Sequence[tuple], dbm: list[float], target: float) -> Figure:
    figure = Figure((8, 4.8), layout="constrained")
    ax, (x, y), lost = figure.subplots(), np.transpose(positions), np.isnan(dbm)
    for left, bottom, right, top in footprints(scene):
        ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, color="0.85", zorder=0))
    figure.colorbar(ax.scatter(x, y, c=dbm, s=90), label="least power of both rounds (dBm)")
    ax.plot(x[lost], y[lost], "kx", label="out of reach")
    ax.plot(*STATION[:2], "r^", markersize=10, label="base station")
    ax.set(
        xlabel="x (m)", ylabel="y (m)", aspect="equal", title=f"An uplink at a BLER of {target:g}"
    )
    ax.legend(loc="upper left")
    return figure


def footprints(scene: rt.Scene) -> list[tuple[float, ...]]:
    """Of the buildings, from their level triangles above the ground."""
    found = set()
    for mesh in (own.mi_mesh for own in scene.objects.values()):
        points = np.reshape(mesh.vertex_positions_buffer(), (-1, 3))
        for corners in points[np.reshape(mesh.faces_buffer(), (-1, 3))]:
            if corners[:, 2].min() > 5:
                found.add((*corners.min(axis=0)[:2], *corners.max(axis=0)[:2]))
    return list(found)


if __name__ == "__main__":
    main(*sys.argv[1:2])
