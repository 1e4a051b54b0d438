"""The shapes that a design may choose from. It only takes arithmetic, and builds no link."""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from sionna_harq import checks
from sionna_harq.design import standard
from sionna_harq.design.brief import Brief
from sionna_harq.design.shape import Lengths, Shape, in_words
from sionna_harq.nr import conformity, pusch, tdd
from sionna_harq.nr.plan import MODULATIONS, SELF_DECODABLE, repeated
from sionna_harq.theory.schemes import SCHEMES
from sionna_harq.theory.unknowns import MOST_GRADED_ROUNDS

MOST_ROUNDS, MOST_SYMBOLS = 8, tdd.SLOT  # that a design tries, unless they are given
TRIED_MODULATIONS = "qpsk", "16qam", "64qam", "256qam", "1024qam"  # BPSK has half of QPSK's parity
_FIRST_BANDS = 8  # so many widths, evenly spread on a log scale, stand for all


class Shapes:
    """Each of its lists has the values that one field of a `Shape` may take."""

    def __init__(self, brief: Brief) -> None:
        self._brief, self._given, self._is_nr = brief, brief.link, brief.options.nr
        given, most = brief.link, brief.options.max_prbs
        most_rounds = (
            min(MOST_ROUNDS, MOST_GRADED_ROUNDS) if given.feedback_bits > 1 else MOST_ROUNDS
        )
        self.rounds = [given.rounds] if given.rounds else list(range(1, most_rounds + 1))
        pilots = given.pilot_symbols or ()
        least = max(max(pilots, default=0), len(pilots)) + 1
        if given.pusch:  # whose shorter rounds have fewer pilots
            least = 4 if min(pilots, default=0) else 2
        self._lengths = range(MOST_SYMBOLS, least - 1, -1)
        self._counts = [given.counts[0]]
        if self.chooses_repetitions:
            self._counts = [*conformity.REPETITIONS, *conformity.MORE_ACROSS_SLOTS]
        is_single = self._is_nr and (given.layers or 1) == 1  # as repetition type A must be
        self._types = [False, True] if is_single and self._counts != [1] else [False]
        self._bands: list[int | None] = [*range(most, 0, -1)] if most else [None]
        is_fixed = given.modulation or given.mcs is not None or self._is_nr
        self._modulations: list[str | None] = (
            [given.modulation] if is_fixed else [*TRIED_MODULATIONS]
        )
        self._versions: list[tuple[int, ...] | None] = [None]
        if self._is_nr and not (given.rv or SCHEMES[given.scheme].repeats):
            self._versions = [*conformity.VERSION_SEQUENCES]

    @property
    def chooses_repetitions(self) -> bool:
        """Only on a channel with a clock. Without one, each would get a new fade for nothing."""
        given = self._given
        has_clock = given.law.has_clock and not given.independent_rounds
        return self._is_nr and not given.repetitions and (has_clock or not given.law.fades)

    def block(self, shape: Shape) -> standard.Block | None:
        return standard.block_of(self._given, shape.lengths[0], self.subcarriers(shape) // 12)

    def subcarriers(self, shape: Shape) -> int:
        return 12 * shape.prbs if shape.prbs else self._brief.widest

    def simplest(self) -> list[Shape]:
        """Those in the widest band, with the fewest repetitions. Where any shape will do, one of
        these does, so this refuses a deadline or a band that none can do with."""
        timed = [own for rounds in self.rounds for own in self._even(rounds, self._counts[:1])]
        found = self._spelled(self._spread(timed, self._bands[:1]))
        if not any(map(self._has_room, found)):
            raise self._refusal()
        return found

    def first(self, rounds: int) -> list[Shape]:
        """Where a search starts from."""
        places = np.geomspace(1, len(self._bands), _FIRST_BANDS).round().astype(int)
        bands = [self._bands[-place] for place in places]
        return self._likely(self._spread(self._even(rounds, self._counts), bands))

    def near(self, shape: Shape) -> list[Shape]:
        """Those that differ in one field, or in one part of the rounds, on any modulation.

        The parts are round 1, the last round, those between, and each of them if they are few. Time
        that one part takes is given up by another, and time that it frees may go to another.
        """
        found = [shape._replace(prbs=own) for own in self._bands]
        found += [shape._replace(rv=own) for own in self._versions]
        every = range(shape.rounds)
        alone = [every[m : m + 1] for m in every if m in (0, every[-1]) or len(every) <= 5]
        parts = list(filter(None, dict.fromkeys([*alone, every[1:-1]])))
        for part in [*parts, every]:
            for moved in self._changed(shape, part):
                others = (self._filled(moved, other) for other in parts if not {*other} & {*part})
                found += [moved, *filter(None, others)]
        pairs = itertools.product(found, self._modulations)
        return self._likely(own._replace(modulation=modulation) for own, modulation in pairs)

    def every(self) -> list[Shape]:
        """All of them, for checking a design against. They can be very many."""
        found, grown = [], [Shape((), (), own) for own in self._types]
        for rounds in range(1, max(self.rounds) + 1):
            longer = (
                own._replace(lengths=(*own.lengths, length), counts=(*own.counts, count))
                for own in grown
                for length in self._lengths_of(rounds - 1)
                for count in self._counts
            )
            grown = list(filter(self._brief.deadline.fits, longer))
            found += grown if rounds in self.rounds else []
        spread = self._spread(found, self._bands)
        return self._allowed(own._replace(rv=rv) for own in spread for rv in self._versions)

    def _lengths_of(self, index: int) -> Iterable[int]:
        given = self._given.each("symbols")
        return [given[index % len(given)]] if self._given.symbols else self._lengths

    def _even(self, rounds: int, counts: list[int]) -> Iterator[Shape]:
        """Equal rounds that fit, longest first. In NR, round 1 may also be longer than the rest."""
        for first, across, count in itertools.product(self._lengths_of(0), self._types, counts):
            lengths = tuple(np.resize(self._given.each("symbols"), rounds).tolist())
            shape = Shape(
                lengths if self._given.symbols else (first,) * rounds, (count,) * rounds, across
            )
            if self._fits(shape):
                yield shape
            elif self._is_nr and rounds > 1:
                shape = shape._replace(counts=(count,) + (counts[0],) * (rounds - 1))
                yield from filter(None, [self._filled(shape, range(1, rounds))])

    def _spread(self, shapes: Iterable[Shape], bands: list[int | None]) -> Iterator[Shape]:
        """By rounds, then modulation."""
        for _, alike in itertools.groupby(shapes, lambda own: own.rounds):
            for modulation, shape, prbs in itertools.product(self._modulations, alike, bands):
                yield shape._replace(prbs=prbs, modulation=modulation, rv=self._versions[0])

    def _changed(self, shape: Shape, part: range) -> Iterator[Shape]:
        """With another length in those rounds, or with other repetitions."""
        for length in () if self._given.symbols else self._lengths:
            yield shape._replace(lengths=_with(shape.lengths, part, length))
        for count, across in itertools.product(self._counts, self._types):
            yield shape._replace(counts=_with(shape.counts, part, count), across_slots=across)

    def _filled(self, shape: Shape, part: range) -> Shape | None:
        """With those rounds as long as they can be."""
        each = (shape._replace(lengths=_with(shape.lengths, part, own)) for own in self._lengths)
        each_or_given = [shape] if self._given.symbols else list(each)
        return (
            next(filter(self._fits, each_or_given), None) if self._fits(each_or_given[-1]) else None
        )

    def _fits(self, shape: Shape) -> bool:
        is_too_many = shape.transmissions > checks.MAX_TRANSMISSIONS
        return not is_too_many and self._brief.deadline.fits(shape)

    def _likely(self, shapes: Iterable[Shape]) -> list[Shape]:
        """Of the modulations on which each round would do alone, only the lowest two can win."""

        def is_too_high(shape: Shape) -> bool:
            if (
                len(self._modulations) == 1
                or (place := self._modulations.index(shape.modulation)) < 2
            ):
                return False
            shortest = Shape((min(shape.lengths),), (1,), prbs=shape.prbs)
            return self._has_room(shortest._replace(modulation=self._modulations[place - 2]))

        return list(itertools.filterfalse(is_too_high, self._allowed(shapes)))

    def _allowed(self, shapes: Iterable[Shape]) -> list[Shape]:
        return list(filter(self._has_room, self._spelled(filter(self._fits, shapes))))

    def _spelled(self, shapes: Iterable[Shape]) -> list[Shape]:
        """Each once, in one spelling."""
        return list(dict.fromkeys(filter(None, map(self._completed, shapes))))

    def _completed(self, shape: Shape) -> Shape | None:
        keeps = SCHEMES[self._given.scheme].keeps
        adds_symbols = keeps == "symbols" or (keeps == "nothing" and shape.is_repeated)
        if adds_symbols and len(set(shape.lengths)) > 1 and not self._given.symbols:
            return None
        if not self._is_nr:
            return shape
        if not (self._has_pilots(shape.lengths[0]) and (block := self.block(shape))):
            return None
        rv, count = shape.rv, shape.transmissions
        if max(shape.counts[1:], default=1) > 1:  # whose versions are the grant's
            if SCHEMES[self._given.scheme].repeats and self.chooses_repetitions:
                return None
            rv = self._versions[0]
        rv = rv and next(
            own for own in self._versions if own and repeated(own, count) == repeated(rv, count)
        )
        across = shape.across_slots and shape.is_repeated
        return shape._replace(across_slots=across, modulation=block.modulation, rv=rv)

    def _has_pilots(self, symbols: int) -> bool:
        """Whether the standard has the given pilots in a round 1 of this length."""
        if self._given.symbols:  # the link itself says what is wrong with those
            return True
        with suppress(ValueError):
            return bool(pusch.placing(symbols, self._given.pilot_symbols or ()))
        return False

    def _has_room(self, shape: Shape) -> bool:
        """Whether it has more coded bits than the payload. Without versions, each must."""
        given, pilots = self._given, self._given.pilot_symbols or ()
        if self._is_nr or given.mcs is not None or given.cdm_groups or given.dmrs_type:
            return True
        has_versions = given.versions or (given.is_nr and given.rv != SELF_DECODABLE)
        each = np.array([own - sum(at < own for at in pilots) for own in shape.lengths])
        uses = (each @ shape.counts if has_versions else each.min()) * self.subcarriers(shape)
        coded = uses * (given.layers or 1) * MODULATIONS[shape.modulation or ""]
        return bool(coded > (given.bits or 0) + given.crc_bits)

    def _refusal(self) -> ValueError:
        """Name the least deadline that would do; or the band, if none would."""
        given, deadline, rounds = self._given, self._brief.deadline, self.rounds[0]
        counts = (self._counts[0],) * rounds
        each: list[Lengths] = (
            [given.each("symbols")]
            if given.symbols
            else [
                (first,) + (later,) * (rounds - 1)
                for first, later in itertools.product(self._lengths, repeat=2)
            ]
        )
        timed = [Shape(own, counts, across) for own in each for across in self._types]
        spelled = self._spelled(self._spread(timed, self._bands[:1]))
        if not (able := list(filter(self._has_room, spelled))):
            return self._too_narrow()
        soonest = min(able, key=deadline.delay)
        if math.isinf(least := deadline.delay(soonest)):
            return ValueError(
                "no slot has the uplink symbols for this packet: it needs "
                f"{min(own.lengths[0] for own in able)} of them {counts[0]} times; check `tdd`, "
                "`symbols` and `repetitions`, and with hop_prbs, that repetitions across slots "
                "lie an odd number of slots apart"
            )
        step = 10.0 ** (math.floor(math.log10(least)) - 3)
        expected = f"at least {math.ceil(least / step - 1e-6) * step:.4g}"
        expected += f", for {in_words(soonest.lengths)} symbols"
        if self._is_nr and not deadline.is_aligned:
            expected += " after the worst arrival"
        return checks.refuse("deadline_ms", expected, deadline.limit)

    def _too_narrow(self) -> ValueError:
        given, most = self._given, self._brief.options.max_prbs
        if self._is_nr and not any(map(self._has_pilots, self._lengths)):
            pusch.placing(tdd.SLOT, given.pilot_symbols or ())  # which refuses them
        if given.mcs is not None:
            return checks.refuse("mcs", "one of the uplink's, whose block holds `bits`", given.mcs)
        name = "max_prbs" if most else "prbs" if given.prbs else "subcarriers"
        why = "which no MCS holds in one slot" if self._is_nr else "which outnumber the coded bits"
        got = most or given.prbs or given.subcarriers
        return checks.refuse(name, f"more for {given.bits:,} bits, {why}", got)


def _with(values: tuple[int, ...], part: range, value: int) -> tuple[int, ...]:
    return tuple(value if m in part else own for m, own in enumerate(values))
