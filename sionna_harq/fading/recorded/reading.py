"""From arrays in Sionna's shapes to `Records`. What does not fit is refused here."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.recorded.records import MAX_PATHS, MAX_ROWS, MAX_VALUES, Records
from sionna_harq.fading.tdl import MAX_DELAY, MAX_DOPPLER

_SIZES = "num_rx, num_rx_ant, num_tx, num_tx_ant"
_ONE_PATH = 1e-8  # seconds, within which a path reaches all antennas of an array


def of_paths(
    a: Any, tau: Any, doppler: Any, sampling_frequency: Any, has_new_phases: bool
) -> Records:
    a = _array("a", a)
    if a.ndim not in (6, 7):
        expected = f"of shape [{_SIZES}, num_paths, num_time_steps], with or without a batch first"
        raise checks.refuse("a", expected, list(a.shape))
    if a.shape[-2] == 0:
        raise checks.refuse("a", "a set with a path in some row", f"shape {list(a.shape)}")
    gains = _by_row("a", a)
    arrives = (gains != 0).any(axis=-1)
    delays = _delays(_of_each_path("tau", tau, a.shape), arrives)
    if doppler is not None:
        doppler = _shifts(doppler, a.shape, arrives)
    records = Records(
        gains=gains,
        delays=delays,
        doppler=doppler,
        sampling_frequency=_rate(sampling_frequency, a.shape[-1]),
        phases=a.shape[-2] * has_new_phases,
    )
    return _with_a_delay_for_each_term(records, arrives)


def of_responses(h: Any, spacing: Any, sampling_frequency: Any, doppler: Any) -> Records:
    h = _array("h", h)
    if h.ndim in (1, 2, 3):
        h = h.reshape(len(h) if h.ndim > 1 else 1, math.prod(h.shape[1:-1]), 1, 1, 1, h.shape[-1])
    if h.ndim not in (6, 7):
        expected = (
            f"of shape [{_SIZES}, num_time_steps, num_subcarriers], with or without a batch "
            "first; or else [rows, subcarriers] or [rows, antennas, subcarriers]"
        )
        raise checks.refuse("h", expected, list(h.shape))
    if doppler is not None and (np.ndim(doppler) or doppler != 0 or h.shape[-2] > 1):
        raise checks.refuse("doppler", "left out, or 0 to freeze one time step", doppler)
    return Records(
        gains=_by_row("h", h.swapaxes(-1, -2)),
        doppler=None if doppler is None else np.zeros((1, h.shape[-1]), "f4"),
        sampling_frequency=_rate(sampling_frequency, h.shape[-2]),
        spacing=checks.number("spacing (in hertz)", spacing, 1, 1e9),
    )


def with_unit_gain(records: Records) -> tuple[Records, float]:
    """In single precision and at a mean gain of 1; and the loss in dB that was taken out."""
    peak = max(float(np.abs(part).max()) for _, part in records.parts())
    if not peak:
        raise checks.refuse("the set", "one with a path in some row", "only zeros")
    gains = np.empty(records.gains.shape, np.complex64)
    for rows, part in records.parts():
        gains[rows] = part / peak
    mean = float(replace(records, gains=gains).powers.sum(axis=1).mean())
    gains /= np.float32(math.sqrt(mean))
    return replace(records, gains=gains), -20 * math.log10(peak) - 10 * math.log10(mean) + 0.0


def _array(name: str, given: Any) -> np.ndarray:
    """Of NumPy, of either host, or of the ray tracer, whose complex values are pairs."""
    if name in ("a", "h") and _is_pair(given):
        real, imag = (_array("each part", part) for part in given)
        if real.shape != imag.shape or np.iscomplexobj(real):
            raise checks.refuse(name, "one array, or its real and imaginary parts", "another pair")
        return real + 1j * imag
    try:
        values = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    except (TypeError, ValueError):
        raise checks.refuse(name, "an array of numbers", type(given).__name__) from None
    if not np.issubdtype(values.dtype, np.number):
        raise checks.refuse(name, "an array of numbers", type(given).__name__)
    return values


def _is_pair(given: Any) -> bool:
    if not (isinstance(given, tuple | list) and len(given) == 2):
        return False
    is_traced = type(given[0]).__module__.startswith("drjit")
    return is_traced or (isinstance(given, tuple) and hasattr(given[0], "shape"))


def _by_row(name: str, values: np.ndarray) -> np.ndarray:
    """`[rows, receive antennas, transmit antennas, ...]`, by batch, receiver and transmitter."""
    shape = list(values.shape)
    *batch, receivers, antennas, senders, ports, terms, steps = shape
    if not values.size:
        raise checks.refuse(name, "a set that is not empty", f"shape {shape}")
    rows = math.prod(batch) * receivers * senders
    if values.size > MAX_VALUES or rows > MAX_ROWS or terms > MAX_PATHS:
        most = f"{MAX_VALUES:,} values, {MAX_ROWS:,} rows and {MAX_PATHS:,} paths or subcarriers"
        raise checks.refuse(name, f"at most {most}", f"shape {shape}")
    for end, count in ("receive", antennas), ("transmit", ports):
        checks.integer(f"the {end} antennas of {name}", count, 1, checks.MAX_ANTENNAS)
    values = values.swapaxes(-5, -4).reshape(rows, antennas, ports, terms, steps)
    if not (finite := np.isfinite(values).all(axis=(1, 2, 3, 4))).all():
        raise checks.refuse(name, "finite", f"a NaN or an infinity in row {finite.argmin()}")
    return values


def _of_each_path(name: str, given: Any, of_gains: tuple[int, ...]) -> np.ndarray:
    """`[rows, receive antennas or 1, transmit antennas or 1, paths]`."""
    values, (*batch, receivers, _, senders, _, paths, _) = _array(name, given), of_gains
    shared = (*batch, receivers, senders, paths)
    if values.shape not in (shared, of_gains[:-1]) or np.iscomplexobj(values):
        expected = f"real and of shape {list(shared)} or {list(of_gains[:-1])}, as `a` has it"
        raise checks.refuse(name, expected, f"{values.dtype} of shape {list(values.shape)}")
    if values.shape == shared:
        values = np.expand_dims(values, (-4, -2))
    return _by_row(name, values[..., None])[..., 0].astype(float)


def _delays(tau: np.ndarray, arrives: np.ndarray) -> np.ndarray:
    """From each row's first arrival, on which a receiver locks. Padding gets 0."""
    arrives = _as_wide_as(tau, arrives)
    if (early := arrives & (tau < 0)).any():
        got = f"{tau[early][0]:g} in row {np.argwhere(early)[0, 0]}"
        raise checks.refuse("tau", "0 or more for each path that has a gain", got)
    first = np.where(arrives, tau, np.inf).min(axis=(1, 2, 3), keepdims=True)
    tau = np.where(arrives, tau - first, 0)
    if tau.max() > MAX_DELAY:
        expected = f"in seconds, and within {MAX_DELAY:g} of its row's first arrival"
        raise checks.refuse("tau", expected, float(tau.max()))
    return tau


def _shifts(doppler: Any, of_gains: tuple[int, ...], arrives: np.ndarray) -> np.ndarray:
    if of_gains[-1] > 1:
        raise checks.refuse("doppler", "left out beside several time steps", "both")
    if not np.ndim(doppler := _array("doppler", doppler)):
        if doppler != 0:
            raise checks.refuse("doppler", "each path's shift, or 0 for a frozen channel", doppler)
        return np.zeros((len(arrives), 1, 1, of_gains[-2]))
    shifts = _of_each_path("doppler", doppler, of_gains)
    shifts = np.where(_as_wide_as(shifts, arrives), shifts, 0)
    checks.number("the greatest doppler (in hertz)", np.abs(shifts).max(), 0, MAX_DOPPLER)
    return shifts


def _as_wide_as(values: np.ndarray, arrives: np.ndarray) -> np.ndarray:
    return arrives if values.shape == arrives.shape else arrives.max(axis=(1, 2), keepdims=True)


def _rate(sampling_frequency: Any, steps: int) -> float | None:
    if sampling_frequency is None and steps > 1:
        raise checks.refuse("sampling_frequency", f"given in hertz, for {steps} time steps", None)
    if sampling_frequency is None:
        return None
    rate = checks.number("sampling_frequency (in hertz)", sampling_frequency, 0, 1e12, closed=False)
    return rate if steps > 1 else None


def _with_a_delay_for_each_term(records: Records, arrives: np.ndarray) -> Records:
    """Where the antennas differ in a path's delay or shift, each pair gets a term of its own."""
    each = {name: own for name in ("delays", "doppler") if (own := vars(records)[name]) is not None}
    gains, (rows, antennas, ports, _, steps) = records.gains, records.gains.shape
    if all((own == own[:, :1, :1]).all() for own in each.values()):
        each = {name: own[:, 0, 0] for name, own in each.items()}
    else:
        if records.phases:
            _check_antennas_agree(each["delays"], arrives)
        if gains.size * (pairs := antennas * ports) > MAX_VALUES:
            expected = f"at most {MAX_VALUES // pairs:,} values, with a delay for each antenna"
            raise checks.refuse("a", expected, gains.size)
        apart = np.eye(pairs, dtype="f4").reshape(antennas, ports, 1, pairs, 1)
        gains = (gains[..., None, :] * apart).reshape(rows, antennas, ports, -1, steps)
        each = {
            name: np.broadcast_to(own, arrives.shape).transpose(0, 3, 1, 2).reshape(rows, -1)
            for name, own in each.items()
        }
    shared: dict[str, Any] = {
        name: (own[:1] if (own == own[:1]).all() else own).astype("f4")
        for name, own in each.items()
    }
    return replace(records, gains=gains, **shared)


def _check_antennas_agree(delays: np.ndarray, arrives: np.ndarray) -> None:
    """A new phase is for one path at all antennas, so they must list the same paths."""
    latest = np.where(arrives, delays, -np.inf).max(axis=(1, 2))
    if (apart := (latest - np.where(arrives, delays, np.inf).min(axis=(1, 2))).max()) > _ONE_PATH:
        expected = (
            f"within {_ONE_PATH:g} s for one path at all antennas, which share its new phase "
            '(or give phases="recorded")'
        )
        raise checks.refuse("tau", expected, f"delays {apart:.3g} s apart")
