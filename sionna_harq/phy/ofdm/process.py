"""The channel of one HARQ process, which keeps its fades from one round to the next."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.link.round import Round
from sionna_harq.phy import tensors
from sionna_harq.phy.channel import CALLED_ROUND, Drawn
from sionna_harq.phy.host import Tensor, backend, ops
from sionna_harq.phy.ofdm.responses import OfLaw, OfModel
from sionna_harq.phy.ofdm.transceiver import Transceiver


class Process:
    """What `OFDMAdapter.process` returns. Unless its rounds are tied, each call draws anew."""

    def __init__(
        self,
        transceivers: list[Transceiver],
        responses: OfLaw | OfModel,
        check_streams: Callable[[int | None], None],
        may_be_a_graph: bool,
    ) -> None:
        self._run: Callable[..., Any] = backend.as_graph if may_be_a_graph else operator.call
        self._transceivers, self._responses = transceivers, responses
        self._check_streams = check_streams
        self._fades: Drawn = {}  # of all rounds of each row's packet
        self._next = np.zeros((), int)  # the first round that may follow, in all rows or in each

    def __call__(
        self, x: Tensor, no: Any, round_index: Any = None, *, grant: Round | None = None
    ) -> tuple[Tensor, Tensor]:
        x = tensors.converted(x)
        if not (ops.is_tensor(x) and "complex" in str(x.dtype) and len(x.shape) in (2, 3)):
            got = f"{x.dtype} of shape {list(x.shape)}" if ops.is_tensor(x) else type(x).__name__
            raise checks.refuse("x", "complex symbols [batch, uses] or [batch, streams, uses]", got)
        if not isinstance(grant, Round | None):
            raise checks.refuse("grant", "a Round", grant)
        return backend.scoped(self._call, x, no, round_index, grant)

    def _call(self, x: Tensor, no: Any, round_index: Any, grant: Round | None) -> Any:
        self._check_streams(x.shape[1] if len(x.shape) > 2 else None)
        no = _noise(no, x)
        is_tied = self._responses.is_tied
        picks_grid = len(self._transceivers) > 1 and grant is None
        if round_index is None and (is_tied or picks_grid):
            expected = "given, from 0, since the channel differs from round to round"
            raise checks.refuse("round_index", expected, None)
        matters = round_index is not None and (is_tied or len(self._transceivers) > 1)
        rounds = _rounds(round_index, x) if matters else np.zeros((), int)
        if not is_tied and _is_later(round_index):
            self._responses.check_span(2)
        grids = self._grids(rounds, x, grant)
        fades = self._carried_on(rounds, x) if is_tied else self._draw(x, 1)
        first, *others = np.unique(grids).tolist()
        longest = self._transceivers if grant is None else [self._transceivers[first]]
        bits = max(own.coded_bits or 0 for own in longest)
        received = self._run(_sent, self._transceivers[first], self._responses, x, no, fades, bits)
        for index in others:
            more = self._run(_sent, self._transceivers[index], self._responses, x, no, fades, bits)
            received = tensors.each_by_row(ops.convert_to_tensor(grids == index), more, received)
        return received

    def _grids(self, rounds: np.ndarray, x: Tensor, grant: Round | None) -> np.ndarray:
        """The grid of all rows, or of each. Past the last, a row takes that or hops on."""
        packets = x.shape[1] if len(x.shape) > 2 else 1
        sizes = np.array([own.channel_uses // packets for own in self._transceivers])
        hops = any(own.slot.hop for own in self._transceivers)
        grids = rounds % len(sizes) if hops else np.minimum(rounds, len(sizes) - 1)
        width = x.shape[-1]
        if grant is not None and hops and (sizes[grids] != grant.channel_uses).any():
            expected = "those of each row's own round, on a channel that hops"
            raise checks.refuse("the grant's channel_uses", expected, grant.channel_uses)
        if grant is not None:
            if grant.channel_uses not in sizes:
                expected = f"those of one of the channel's grids ({sorted(set(sizes.tolist()))})"
                raise checks.refuse("the grant's channel_uses", expected, grant.channel_uses)
            fitting = np.argmax(sizes == grant.channel_uses)
            grids = np.where(sizes[grids] == grant.channel_uses, grids, fitting)
        is_padded = grant is None and width == sizes.max()
        if not (is_padded or (sizes[grids] == width).all()):
            expected = f"the grid's {sizes[grids].flat[0]} data symbols (n / num_bits_per_symbol)"
            raise checks.refuse("a round's channel uses", expected, width)
        return grids

    def _carried_on(self, rounds: np.ndarray, x: Tensor) -> Drawn:
        """Each row's fades in its round, which are new for a row in round 0."""
        rounds = self._in_order(rounds, x)
        self._responses.check_span(int(rounds.max()) + 1)
        checks.integer("round_index", rounds.max(), 0, self._responses.most_rounds - 1)
        self._renew(rounds == 0, x)
        self._next = rounds + 1
        return self._of_rounds(rounds)

    def _draw(self, x: Tensor, rounds: int) -> Drawn:
        return self._run(self._responses.draw, ops.shape(x)[0], rounds, tensors.dtype_of(x))

    def _in_order(self, rounds: np.ndarray, x: Tensor) -> np.ndarray:
        """The rounds, checked. A silent row's packet is done, so its round does not matter."""
        held = next((value.shape[0] for value in self._fades.values()), None)
        same_rows = held is None or x.shape[0] in (None, held)
        following = self._next if same_rows else np.zeros((), int)
        wrong = (rounds != 0) & ((rounds < following) | (following == 0))
        doubtful = wrong | (rounds >= self._responses.most_rounds)
        if doubtful.any() and backend.has_values(x):
            silent = ~backend.to_numpy(x).reshape(x.shape[0], -1).any(axis=1)
            rounds, wrong = np.where(doubtful & silent, 0, rounds), wrong & ~silent
        if wrong.any():
            row = int(np.argmax(wrong))
            got, due = (np.broadcast_to(v, wrong.shape).flat[row] for v in (rounds, following))
            expected = f"0, or at least {due}" if due else "0 in the first call on these rows"
            place = f" in row {row}" if wrong.ndim else ""
            raise ValueError(
                f"round_index must be {expected}, got {got}{place}: a channel holds one packet's "
                "fades for each row, so give each HARQ process its own, from adapter.process()"
            )
        return rounds

    def _renew(self, starting: np.ndarray, x: Tensor) -> None:
        """Draw the fades of the rows that start a packet."""
        if not starting.any():
            return
        fresh = self._draw(x, self._responses.most_rounds)
        self._fades = fresh if starting.all() else _by_row(starting, fresh, self._fades)

    def _of_rounds(self, rounds: np.ndarray) -> Drawn:
        first, *others = np.unique(rounds).tolist()
        fades = self._responses.of_round(self._fades, first)
        for index in others:
            fades = _by_row(rounds == index, self._responses.of_round(self._fades, index), fades)
        return fades


def _sent(
    own: Transceiver, responses: OfLaw | OfModel, x: Tensor, no: Tensor, fades: Drawn, bits: int
) -> Any:
    """What comes back is padded with erasures: symbols as `x` is, and LLRs to `bits`."""
    uses = own.channel_uses // (x.shape[1] if len(x.shape) > 2 else 1)
    received = own.send(x[..., :uses], responses.at(own, x, fades), no, fades)
    if not isinstance(received, tuple):
        return tensors.padded(received, bits)
    x_hat, no_eff = received
    return tensors.padded(x_hat, x.shape[-1]), tensors.padded(no_eff, x.shape[-1], math.inf)


def _by_row(flags: np.ndarray, chosen: Drawn, others: Drawn) -> Drawn:
    return tensors.each_by_row(ops.convert_to_tensor(flags), chosen, others)


def _noise(no: Any, x: Tensor) -> Tensor:
    if not ops.is_tensor(no):
        values = np.asarray(no)
        if values.dtype.kind not in "fiu" or not (values >= 0).all():
            raise checks.refuse("no", "a noise variance of 0 or more, or one for each row", no)
        no = values
    no = ops.cast(no, tensors.dtype_of(x))
    return ops.reshape(no, _shape_for_rows("no", no.shape, x))


def _is_later(round_index: Any) -> bool:
    """Whether any row may be past round 0. A controller's channel may have called without it."""
    if round_index is None:
        return CALLED_ROUND.get() > 0
    if ops.is_tensor(round_index):
        return not backend.has_values(round_index) or bool(backend.to_numpy(round_index).any())
    return bool(np.any(round_index))


def _shape_for_rows(argument: str, shape: Any, x: Tensor) -> tuple[int, ...]:
    """`()` for one value, and `(-1,)` for one in each row of `x`."""
    if all(size == 1 for size in shape):
        return ()
    same_rows = None in (shape[0], x.shape[0]) or shape[0] == x.shape[0]
    if same_rows and all(size == 1 for size in shape[1:]):
        return (-1,)
    expected = f"one value, or of shape [{x.shape[0] or 'batch'}] with one for each row of x"
    raise checks.refuse(argument, expected, f"shape {list(shape)}")


def _rounds(round_index: Any, x: Tensor) -> np.ndarray:
    if ops.is_tensor(round_index):
        if not backend.has_values(round_index):
            raise ValueError(
                "round_index must be a number, an array or an eager tensor, since the channel "
                "keeps its fades in Python; got a symbolic tensor, so call it outside tf.function"
            )
        round_index = backend.to_numpy(round_index)
    rounds = np.asarray(round_index)
    for value in np.unique(rounds):
        checks.integer("round_index", value, 0, checks.MAX_TRANSMISSIONS)
    return rounds.reshape(_shape_for_rows("round_index", rounds.shape, x)).astype(int)
