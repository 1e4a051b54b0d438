"""Sionna's `ResourceGrid`, as numbers and back."""

from typing import Any

import numpy as np

from sionna_harq.fading.dmrs import Dmrs
from sionna_harq.fading.slot import Slot, check_size
from sionna_harq.phy.host import backend, ops, sionna

_SIZES = "num_ofdm_symbols", "fft_size", "num_tx", "num_streams_per_tx", "cyclic_prefix_length"


def used_carriers(grid: Any) -> np.ndarray:
    return np.array([int(index) for index in grid.effective_subcarrier_ind])


def pilots_of(grid: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mask `[streams, elements]`, and the pilots' values `[streams, pilots]`."""
    streams, pattern = int(grid.num_tx) * int(grid.num_streams_per_tx), grid.pilot_pattern
    mask, values = (backend.to_numpy(ops.stop_gradient(v)) for v in (pattern.mask, pattern.pilots))
    return mask.reshape(streams, -1) > 0, values.reshape(streams, values.shape[-1])


def pilot_grids(grid: Any) -> np.ndarray:
    """`[streams, symbols, subcarriers]`: the pilots, with zeros where a stream sends none."""
    mask, values = pilots_of(grid)
    whole = np.zeros(mask.shape, complex)
    whole[mask] = values.ravel()
    return whole.reshape(len(mask), int(grid.num_ofdm_symbols), -1)


def slot_of(grid: Any, symbol_time: float | None, pusch: Dmrs | None = None) -> Slot:
    """With the pilots of the first stream, and with DM-RS those of the first user's others."""
    check_size(int(grid.num_ofdm_symbols), int(grid.fft_size))
    spacing, (masks, values) = float(grid.subcarrier_spacing), pilots_of(grid)
    prefix = int(grid.cyclic_prefix_length) / int(grid.fft_size)
    first, *others = _turned(values[: int(grid.num_streams_per_tx) if pusch else 1])
    return Slot(
        symbols=int(grid.num_ofdm_symbols),
        carriers=tuple((used_carriers(grid) - int(grid.fft_size) // 2).tolist()),
        spacing=spacing,
        symbol_time=symbol_time or (1 + prefix) / spacing,
        pilots=tuple(np.flatnonzero(masks[0]).tolist()),
        amplitudes=first,
        pusch=pusch,
        others=tuple(others),
    )


def _turned(values: np.ndarray) -> list[tuple[float, ...]]:
    """Pilots `[layers, pilots]`, each turned by the phase of the first layer that sends it."""
    leading = np.take_along_axis(values, (values != 0).argmax(axis=0)[None], axis=0)
    turned = np.abs(values).astype(float).round(6) * np.sign((values * leading.conj()).real)
    return [tuple(own) for own in (turned + 0.0).tolist()]  # with no -0.0


def grid_of(slot: Slot) -> Any:
    """The grid of a `Slot.regular`."""
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": slot.pilot_symbols}
    sizes = slot.symbols, len(slot.carriers), slot.spacing
    return sionna.ofdm.ResourceGrid(*sizes, **(pilots if slot.pilots else {}), precision="single")


def to_config(grid: Any) -> dict[str, Any]:
    mask, values = pilots_of(grid)
    return {name: int(getattr(grid, name)) for name in _SIZES} | {
        "subcarrier_spacing": float(grid.subcarrier_spacing),
        "num_guard_carriers": [int(count) for count in grid.num_guard_carriers],
        "dc_null": bool(grid.dc_null),
        "precision": grid.precision,
        "pilots": [
            np.nonzero(mask)[1].tolist(),
            *(v.ravel().tolist() for v in (values.real, values.imag)),
        ],
    }


def from_config(config: dict[str, Any]) -> Any:
    settings = dict(config)
    places, real, imag = map(np.array, settings.pop("pilots"))
    grid = sionna.ofdm.ResourceGrid(**settings)
    if not len(places):
        return grid
    streams = grid.num_tx, grid.num_streams_per_tx
    mask = np.zeros((*streams, grid.num_ofdm_symbols * len(used_carriers(grid))), bool)
    np.put_along_axis(mask, places.reshape(*streams, -1), True, axis=-1)
    pattern = sionna.ofdm.PilotPattern(
        mask.reshape(*streams, grid.num_ofdm_symbols, -1),
        (real + 1j * imag).reshape(*streams, -1),
        precision=grid.precision,
    )
    return sionna.ofdm.ResourceGrid(**settings, pilot_pattern=pattern)
