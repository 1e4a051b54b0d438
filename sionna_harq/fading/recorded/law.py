"""A recorded set of channels, as a law of fading."""

import base64
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.law import Correlation, Law
from sionna_harq.fading.recorded import reading
from sionna_harq.fading.recorded.records import Records

PHASES = "random", "recorded"
LEAST_PATH_LOSS_DB = 10.0  # a set that loses less is taken to be normalised


@dataclass(frozen=True, kw_only=True, repr=False)
class Recorded(Law):
    """Channels that were traced, simulated or measured. Make a set with one of the methods below.

    A *row* is the channel of one pair of a transmitter and a receiver. A packet meets one row, and
    keeps it for all its rounds. Rows count from 0, by batch, then receiver, then transmitter. It
    needs a resource grid, so give it to a `LinkConfig` that has one, or to an adapter.

    Attributes
    ----------
    rows, rx_antennas, tx_antennas : int
        Its size.
    rows_without_a_path : tuple of int
        These are out of reach, and lose every packet.
    path_loss_db : float
        The one factor that gave the whole set a mean gain of 1.
    phases : "random" or "recorded"
        Whether each path gets a new phase for each packet.
    exhaustive : bool
        Whether the rows are all there is. Otherwise they are a sample, whose scatter counts.
    digest : str
        A hash of its content. Sets with the same one are equal.
    """

    rows: int
    tx_antennas: int
    rows_without_a_path: tuple[int, ...] = field(compare=False)
    path_loss_db: float
    phases: str
    exhaustive: bool
    digest: str
    _records: Records = field(compare=False)

    kind, flat = "recorded", False

    @classmethod
    def from_cir(
        cls,
        a: Any,
        tau: Any,
        sampling_frequency: float | None = None,
        *,
        doppler: Any = None,
        phases: str = "random",
        exhaustive: bool = False,
    ) -> Self:
        """A set of impulse responses, as Sionna's channel models and its ray tracer give them.

        Parameters
        ----------
        a : [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps], complex
            The gains of the paths, as an array or a tensor. The batch axis may be left out.
        tau : [batch, num_rx, num_tx, num_paths], float
            Their delays in seconds. It may also have the axes of the antennas.
        sampling_frequency : float, optional
            The time steps in a second. Several steps need it, and must span a packet's rounds.
        doppler : array like `tau`, or 0, optional
            For one time step, each path's shift in hertz. Several rounds need it, and 0 freezes
            the channel.
        phases : "random" or "recorded", default "random"
            With "random", each path gets a new phase for each packet, which is the same on all
            antennas and at all times.
        exhaustive : bool, default False
            Whether these rows are all there is, as one row always is.

        Examples
        --------
        >>> a, tau = np.full((5, 1, 2, 1, 1, 2, 1), 1e-5), np.tile([0, 2e-7], (5, 1, 1, 1))
        >>> channels = fading.Recorded.from_cir(a, tau)
        >>> channels.rows, channels.rx_antennas, round(channels.path_loss_db)
        (5, 2, 97)
        """
        are_new = checks.choice("phases", phases, PHASES) == "random"
        records = reading.of_paths(a, tau, doppler, sampling_frequency, are_new)
        return cls._of(*reading.with_unit_gain(records), exhaustive)

    @classmethod
    def from_paths(
        cls,
        paths: Any,
        *,
        reverse_direction: bool = False,
        phases: str = "random",
        exhaustive: bool = False,
    ) -> Self:
        """What Sionna's ray tracer has found, with each path's Doppler shift.

        Parameters
        ----------
        paths : sionna.rt.Paths
            The result of a `PathSolver`. Where nothing in the scene moves, the channel is frozen.
        reverse_direction : bool, default False
            Whether the scene's receivers send, as in the uplink to one traced transmitter.
        phases, exhaustive : optional
            As in `from_cir`.

        Examples
        --------
        >>> paths = sionna.rt.PathSolver()(scene)  # doctest: +SKIP
        >>> uplink = fading.Recorded.from_paths(paths, reverse_direction=True)  # doctest: +SKIP
        """
        if not all(hasattr(paths, name) for name in ("cir", "doppler", "synthetic_array")):
            raise checks.refuse("paths", "the Paths of sionna.rt", type(paths).__name__)
        a, tau = paths.cir(normalize_delays=False, out_type="numpy")
        doppler = np.asarray(paths.doppler).reshape(tau.shape)
        is_array = a.shape[1] * a.shape[3] > 1 and not paths.synthetic_array
        if is_array and checks.choice("phases", phases, PHASES) == "random":
            raise ValueError(
                "paths must be traced with synthetic_array=True, since antennas that are traced "
                'one by one do not list the same paths; or give phases="recorded"'
            )
        if checks.flag("reverse_direction", reverse_direction):
            order = (1, 0, 2) if tau.ndim == 3 else (2, 3, 0, 1, 4)
            a = a.transpose(2, 3, 0, 1, 4, 5)
            tau, doppler = tau.transpose(order), doppler.transpose(order)
        return cls.from_cir(a, tau, doppler=doppler, phases=phases, exhaustive=exhaustive)

    @classmethod
    def from_cfr(
        cls,
        h: Any,
        spacing: float,
        sampling_frequency: float | None = None,
        *,
        doppler: float | None = None,
        exhaustive: bool = False,
    ) -> Self:
        """A set of frequency responses, such as measured ones. They get no new phases.

        Parameters
        ----------
        h : [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_time_steps, num_subcarriers]
            The responses. The batch axis may be left out, and one time step may also come as
            `[rows, subcarriers]` or `[rows, antennas, subcarriers]`. A link lies in their middle.
        spacing : float
            The hertz between two subcarriers. It need not be the link's own.
        sampling_frequency, exhaustive : optional
            As in `from_cir`.
        doppler : 0, optional
            It freezes a set of one time step, so that it can serve several rounds.

        Examples
        --------
        >>> fading.Recorded.from_cfr(np.ones((100, 4, 48)), 30e3).rx_antennas
        4
        """
        records = reading.of_responses(h, spacing, sampling_frequency, doppler)
        return cls._of(*reading.with_unit_gain(records), exhaustive)

    def select(self, rows: int | Iterable[int]) -> Self:
        """The set of some of these rows, with a path loss of its own.

        Parameters
        ----------
        rows : int or list of int
            Those to keep, in their new order.

        Examples
        --------
        >>> channels = fading.Recorded.from_cfr([[1e-3] * 12, [1e-5] * 12], 30e3)
        >>> round(channels.select(1).path_loss_db)
        100
        """
        each = rows if isinstance(checks.plain(rows), Iterable) else [rows]
        listed = checks.listed("rows", each, self.rows, f"a list of 1 to {self.rows:,} rows")
        kept = np.array([checks.integer("each of rows", row, 0, self.rows - 1) for row in listed])
        records, loss_db = reading.with_unit_gain(self._records.of_rows(kept))
        return self._of(records, self.path_loss_db + loss_db, self.exhaustive and self.rows > 1)

    @classmethod
    def _of(cls, records: Records, path_loss_db: float, exhaustive: bool) -> Self:
        exhaustive = checks.flag("exhaustive", exhaustive) or records.rows == 1
        return cls(
            rows=records.rows,
            rx_antennas=records.gains.shape[1],
            tx_antennas=records.gains.shape[2],
            rows_without_a_path=tuple(records.without_a_path.tolist()),
            path_loss_db=path_loss_db,
            phases=PHASES[not records.phases],
            exhaustive=exhaustive,
            digest=records.digest(round(path_loss_db, 6), exhaustive),
            _records=records,
        )

    def __repr__(self) -> str:
        sizes = f"{self.rx_antennas} by {self.tx_antennas} antennas"
        return f"Recorded({self.rows:,} rows of {sizes}, {self.digest[:12]})"

    @property
    def has_clock(self) -> bool:
        return self._records.seconds > 0

    @cached_property
    def tx_correlation(self) -> Correlation:
        if self.tx_antennas == 1:
            return 0.0
        return tuple(map(tuple, self._records.at_the_sender.tolist()))

    def as_json(self) -> dict[str, Any]:
        names = (own.name for own in fields(self) if own.compare)
        values = {name: getattr(self, name) for name in names}
        return {"law": self.kind, **values, "rows_without_a_path": len(self.rows_without_a_path)}

    def as_config(self) -> dict[str, Any]:
        np.savez(file := io.BytesIO(), **self._records.stored())
        return self.as_json() | {"records": base64.b64encode(file.getbuffer()).decode()}

    @classmethod
    def _restored(cls, stored: Mapping[str, Any]) -> Self:
        if "records" not in stored:
            raise ValueError("a recorded set cannot be made again from a result's `channel`")
        with np.load(io.BytesIO(base64.b64decode(stored["records"]))) as file:
            values: dict[str, Any] = {
                name: own if own.ndim else own.item() for name, own in file.items()
            }
        return cls._of(Records(**values), stored["path_loss_db"], stored["exhaustive"])


def own_path_loss_db(law: Law | None) -> float | None:
    """That of a set whose gains held one."""
    if isinstance(law, Recorded) and law.path_loss_db >= LEAST_PATH_LOSS_DB:
        return law.path_loss_db
    return None
