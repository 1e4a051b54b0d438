"""The block that takes the place of Sionna's `PHYAbstraction`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_harq import checks
from sionna_harq.layers.allocator import PowerAllocator, check_allocator, feedback_of
from sionna_harq.layers.base import backend_scoped
from sionna_harq.nr.plan import VERSIONS, repeated
from sionna_harq.nr.pusch import MAX_LAYERS
from sionna_harq.phy import system
from sionna_harq.phy.host import Tensor, sionna
from sionna_harq.progress import Ticker
from sionna_harq.sampling import seeds
from sionna_harq.system import mcs
from sionna_harq.system.batches import Batches
from sionna_harq.system.grants import Grant, rearranged
from sionna_harq.system.processes import Processes, Room, Rules, Turn
from sionna_harq.system.slot import Slot, for_each, real, require, split_shape
from sionna_harq.system.summary import SystemSummary, summarised
from sionna_harq.theory.schemes import SCHEMES
from sionna_harq.theory.units import Floats

MAX_PROCESSES, MAX_FEEDBACK_SLOTS, MAX_USERS = 64, 1024, 100_000


class SystemOutput(NamedTuple):
    """What a slot came to, in the order of `PHYAbstraction`'s outputs. Each is `[..., users]`.

    Attributes
    ----------
    num_decoded_bits : int32
        The payload bits that were delivered in this slot, without any CRC.
    harq_feedback : int32
        What link adaptation needs: the verdict of a first round, as it is heard and when it
        arrives. It is 1 for an ACK, 0 for a NACK, and otherwise -1.
    sinr_eff : float
        The linear effective SINR, less a retransmission's extra power. It is 0 without a grant.
    tbler : float
        It is 1 if a block failed in this slot, 0 if one was decoded, and otherwise -1.
    bler : float
        The share of that block's code blocks that have not passed, or -1.
    """

    num_decoded_bits: Tensor
    harq_feedback: Tensor
    sinr_eff: Tensor
    tbler: Tensor
    bler: Tensor


class _Granted(NamedTuple):
    """What `schedule` gave each user in this slot."""

    powers: Floats
    stalls: np.ndarray
    grid: np.ndarray


class SystemHARQ:
    """Real HARQ for Sionna's system-level loop, in the place of `PHYAbstraction`.

    Each call is one slot. A user with any SINR above 0 sends its oldest retransmission that is due,
    and otherwise a new transport block. Each block is encoded, sent through normal noise at each
    element's own SINR, combined, and decoded by the fast decoder. It has state, as OLLA has.

    Parameters
    ----------
    allocator : PowerAllocator
        It gives the scheme, the number of rounds, and each round's power over that of round 1.
    rv : list of int, optional
        Each round's redundancy version, in a cycle. IR has 0, 2, 3, 1 by default, and ARQ and Chase
        repeat version 0.
    processes : int, default 16
        Each user's parallel processes, up to 64.
    feedback_slots : int, default 4
        The slots from a round to the first in which its process can send again, up to 1,024.
    nack_to_ack, ack_to_nack : float, optional
        The chances that a sender misreads the feedback. By default they are the allocator's.
    seed : int or None, default 1
        Of the payloads, the noise and the feedback's errors. None takes a fresh one.
    max_buffer_gb : float, default 4
        The most memory for soft buffers. A slot that might need more raises a `MemoryError`.
    progress : bool, default True
        Whether a long run reports now and then, on a terminal or in a notebook.

    Input
    -----
    mcs_index : [..., users], int
        The MCS of a new block. A retransmission keeps its own.
    sinr : [..., symbols, subcarriers, users, streams], float
        The linear SINR after the equaliser, and 0 where a user does not send.
    sinr_eff, num_allocated_re : [..., users]
        In the place of `sinr`, so many elements on one layer, all at this SINR.
    mcs_table_index : [..., users] or int, default 1
        From 1 to 4.
    mcs_category : [..., users] or int, default 0
        It is 0 for the PUSCH and 1 for the PDSCH, as Sionna's `MCSDecoderNR` reads them.
    check_mcs_index_validity : bool, default True
        With False, a user without a grant may have an MCS that its table lacks.
    power : [..., users], float, optional
        What each user really sent, over a first round's power, if that is not the grant's `power`.
    transform_precoding, pi2bpsk : bool, optional
        They are passed to `MCSDecoderNR`.

    Output
    ------
    out : SystemOutput
        What the slot came to.

    Examples
    --------
    >>> harq = SystemHARQ(PowerAllocator.from_powers_db("ir", [0, 0]), feedback_slots=1)
    >>> sinr = np.full((12, 24, 1, 1), 10 ** (6 / 10))  # too weak for one round of MCS 16
    >>> [np.asarray(harq(16, sinr=sinr).num_decoded_bits).tolist() for slot in range(2)]
    [[0], [736]]
    """

    def __init__(
        self,
        allocator: PowerAllocator,
        rv: Sequence[int] | None = None,
        processes: int = 16,
        feedback_slots: int = 4,
        seed: int | None = 1,
        *,
        nack_to_ack: float | None = None,
        ack_to_nack: float | None = None,
        max_buffer_gb: float = 4,
        progress: bool = True,
    ) -> None:
        check_allocator(allocator)
        _check_rounds(allocator)
        self._rules = Rules(
            allocator.policy,
            SCHEMES[allocator.scheme].keeps,
            _versions(rv, allocator),
            feedback_of(allocator, nack_to_ack, ack_to_nack),
            checks.integer("processes", processes, 1, MAX_PROCESSES),
            checks.integer("feedback_slots", feedback_slots, 1, MAX_FEEDBACK_SLOTS),
            checks.number("max_buffer_gb", max_buffer_gb, 0, math.inf, closed=False),
        )
        self.seed = seeds.checked_seed(seed)
        self._ticker = Ticker(checks.flag("progress", progress))
        self._rng = np.random.default_rng(seeds.stream(self.seed, seeds.CHUNK))
        self.reset()

    def reset(self) -> None:
        """Forget every block and figure, as for a new drop of users. The draws go on.

        Examples
        --------
        >>> harq = SystemHARQ(PowerAllocator.from_powers_db("ir", [0, 0]))
        >>> _ = harq(4, sinr=np.ones((12, 24, 2, 1)))
        >>> harq.reset()
        >>> tuple(harq(4, sinr=np.ones((12, 24, 5, 1))).sinr_eff.shape)
        (5,)
        """
        self._processes: Processes | None = None
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._granted: _Granted | None = None
        self.reset_summary()

    def reset_summary(self) -> None:
        """Let the summary begin here, such as after link adaptation has settled. Blocks go on.

        Examples
        --------
        >>> harq = SystemHARQ(PowerAllocator.from_powers_db("ir", [0, 0]))
        >>> for slot in range(10):
        ...     if slot == 4:
        ...         harq.reset_summary()
        ...     _ = harq(4, sinr=np.ones((12, 24, 2, 1)))
        >>> harq.summary().slots
        6
        """
        none = dict.fromkeys(("blocks", "bits"), np.zeros((), int))
        self._before = self._processes.waiting() if self._processes else none
        self._batches = Batches()

    @backend_scoped
    def schedule(self, is_scheduled: Tensor, metric: Tensor = None) -> Grant:
        """Put the retransmissions that are due into a scheduler's choice for the next slot.

        The oldest goes first, on as many elements as its round 1 had. A user that has no free
        process loses its resources.

        Parameters
        ----------
        is_scheduled : [..., symbols, resources, users, streams], bool
            What the scheduler returned. The users of one grid share it.
        metric : [..., symbols, resources, users], float, optional
            How well each resource suits each user, such as the scheduler's `pf_metric`. With it, a
            retransmission takes its best resources, and those that are left over go to the best
            user that can start a block, if its metric is above 0. Without it, they stay empty.

        Returns
        -------
        Grant
            The new `is_scheduled`, and each user's `power`.

        Examples
        --------
        >>> harq = SystemHARQ(PowerAllocator.from_powers_db("ir", [0, 10]), feedback_slots=1)
        >>> for slot in range(2):
        ...     grant = harq.schedule(np.ones((12, 24, 1, 1), bool))
        ...     _ = harq(16, sinr=np.asarray(grant.is_scheduled) * np.asarray(grant.power))
        >>> np.asarray(grant.power).tolist()
        [10.0]
        """
        system.refuse_tracing("SystemHARQ.schedule")
        if (wished := system.array(is_scheduled)).dtype != bool:
            values = real("is_scheduled", wished)
            require("is_scheduled", "True or False", values, np.isin(values, (0, 1)), values.shape)
            wished = values > 0
        users, grid = split_shape("is_scheduled", wished.shape)
        if metric is not None:
            if (metric := real("metric", metric)).shape != wished.shape[:-1]:
                raise checks.refuse(
                    "metric", f"of shape {list(wished.shape[:-1])}", list(metric.shape)
                )
            require("metric", "numbers", metric, ~np.isnan(metric), metric.shape)
        processes = self._for("is_scheduled", users, grid)
        turn = processes.turn()
        rng = np.random.default_rng(seeds.stream(self.seed, seeds.PROCESS, processes.slot))
        granted, retransmits = rearranged(wished, metric, turn, rng)
        stalls = turn.is_stalled
        if stalls.any():
            stalls = stalls & wished.any(axis=(-4, -3, -1)).ravel()
        powers = np.where(retransmits, turn.states["power"], 1.0)
        self._keep(processes, "is_scheduled", users, grid)
        self._granted = _Granted(powers, stalls, granted)
        return Grant(*system.tensors(granted, _floats(powers, users), retransmits.reshape(users)))

    @backend_scoped
    def __call__(
        self,
        mcs_index: Tensor,
        sinr: Tensor = None,
        sinr_eff: Tensor = None,
        num_allocated_re: Tensor = None,
        mcs_table_index: Tensor = 1,
        mcs_category: Tensor = 0,
        check_mcs_index_validity: bool = True,
        *,
        power: Tensor = None,
        **options: bool,
    ) -> SystemOutput:
        system.refuse_tracing("SystemHARQ")
        slot = Slot.read(sinr, sinr_eff, num_allocated_re)
        shapes = "sinr" if slot.grid else "sinr_eff", slot.users, slot.grid or ()
        processes, has_grant = self._for(*shapes), slot.elements > 0
        is_checked = has_grant | checks.flag("check_mcs_index_validity", check_mcs_index_validity)
        schemes = mcs.looked_up(
            mcs_index, mcs_table_index, mcs_category, options, is_checked.reshape(slot.users)
        )
        turn = processes.turn()
        powers = self._powers(power, slot, turn)
        counts, feedback, failed = processes.send(turn, slot, schemes, powers, self._room(slot))
        stalls = (turn.is_stalled & has_grant) | (self._granted.stalls if self._granted else False)
        self._batches.add(counts | {"stalls": stalls, "slots": np.ones(len(stalls))})
        self._keep(processes, *shapes)
        self._granted = None
        self._ticker.tick(self._progress)
        tbler = np.where(failed < 0, -1, ~counts["blocks_delivered"])
        whole = (
            own.astype(np.int32).reshape(slot.users) for own in (counts["bits_delivered"], feedback)
        )
        figures = slot.effective_sinr(schemes.betas, powers), tbler, failed
        return SystemOutput(*system.tensors(*whole, *(_floats(own, slot.users) for own in figures)))

    def summary(self) -> SystemSummary:
        """The figures of the slots so far, in all and by user.

        Examples
        --------
        >>> harq = SystemHARQ(PowerAllocator.from_powers_db("ir", [0, 0]), feedback_slots=1)
        >>> for slot in range(20):
        ...     _ = harq(16, sinr=np.full((12, 24, 1, 1), 10 ** (6 / 10)))
        >>> harq.summary().bler_per_round.tolist(), float(harq.summary().throughput)
        ([1.0, 0.0], 368.0)
        """
        if self._processes is None or not self._batches.slots:
            raise ValueError("a summary needs at least one slot, got none")
        counts, waiting = self._batches.stacked(), self._processes.waiting()
        return summarised(counts, waiting, self._before, self._shapes["users"])

    def _for(self, argument: str, users: tuple[int, ...], grid: tuple[int, ...]) -> Processes:
        """The processes of these users. Shapes are only kept once a call has succeeded."""
        for part, shape, name in [
            ("users", users, "users"),
            (argument, grid, "symbols, subcarriers and streams"),
        ]:
            if (first := self._shapes.get(part, shape)) != shape:
                expected = f"{list(first)}, as before (call reset() to change them)"
                raise checks.refuse(f"the {name} of {argument}", expected, list(shape))
        count = checks.integer(f"the users of {argument}", math.prod(users), 1, MAX_USERS)
        return self._processes or Processes(self._rules, count, self._rng)

    def _keep(
        self, processes: Processes, argument: str, users: tuple[int, ...], grid: tuple[int, ...]
    ) -> None:
        self._processes = processes
        self._shapes |= {"users": users, argument: grid}

    def _powers(self, given: Any, slot: Slot, turn: Turn) -> Floats:
        """What each user sent, over a first round's power."""
        has_grant = slot.elements > 0
        if given is not None:
            powers = for_each("power", given, slot.users)
            holds = (np.isfinite(powers) & (powers > 0)) | ~has_grant
            require("power", "linear and above 0", powers, holds, slot.users)
            return np.where(has_grant, powers, 1.0)
        if self._granted:
            return self._granted.powers
        if (turn.states["power"][turn.is_due & has_grant] != 1).any():
            raise ValueError(
                "the allocator gives a retransmission another power, but this slot had no grant; "
                "call schedule() first and send at its power, or say what was sent with power="
            )
        return np.ones(len(has_grant))

    def _room(self, slot: Slot) -> Room:
        """Without `sinr`, only a grant can tell. Where none does, it is the whole grid."""
        if slot.grid:
            return Room(slot.elements / slot.streams / math.prod(slot.grid[:2]), slot.streams)
        shares = streams = np.zeros(len(slot.elements), int)
        if self._granted:
            shares = self._granted.grid.any(axis=-1).mean(axis=(-3, -2)).ravel()
            streams = np.sum(self._granted.grid.any(axis=(-4, -3)), axis=-1).ravel()
        return Room(np.where(shares, shares, 1), np.where(shares, streams, MAX_LAYERS))

    def _progress(self) -> str:
        counts = self._batches.stacked()
        sent, lost = (counts[name].sum() for name in ("blocks_sent", "blocks_lost"))
        return f"{self._batches.slots:,} slots, {sent:,.0f} blocks, {lost:,.0f} lost"


def _floats(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """In Sionna's precision."""
    return values.astype("f8" if sionna.config.precision == "double" else "f4").reshape(shape)


def _check_rounds(allocator: PowerAllocator) -> None:
    if np.max(allocator.repetitions) > 1:
        raise checks.refuse(
            "the allocator's repetitions", "1, as a slot is one round", allocator.repetitions
        )
    if len(np.unique(allocator.channel_uses or 0)) > 1:
        expected = "equal, as a retransmission gets the elements that round 1 had"
        raise checks.refuse("the allocator's channel_uses", expected, allocator.channel_uses)


def _versions(rv: Any, allocator: PowerAllocator) -> tuple[int, ...]:
    repeats = SCHEMES[allocator.scheme].repeats
    given = ((0,) if repeats else VERSIONS) if rv is None else checks.per_round("rv", rv)
    versions = repeated(
        [checks.integer("each of rv", own, 0, 3) for own in given], allocator.num_rounds
    )
    if repeats and len(set(versions)) > 1:
        expected = f"left out, or one version, as {allocator.scheme} repeats its bits"
        raise checks.refuse("rv", expected, list(given))
    return versions
