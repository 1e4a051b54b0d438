"""The links that a design may choose from, each as a `LinkConfig`."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.design import deadline, standard
from sionna_harq.design.brief import Brief
from sionna_harq.design.deadline import Lengths, Shape
from sionna_harq.design.problem import Option
from sionna_harq.link import grids
from sionna_harq.link.config import LinkConfig, resolved
from sionna_harq.measure.calibrator import checked_levels
from sionna_harq.nr import conformity
from sionna_harq.nr.plan import MODULATIONS, SELF_DECODABLE, repeated
from sionna_harq.theory.schemes import SCHEMES
from sionna_harq.theory.unknowns import MOST_GRADED_ROUNDS


class Candidates:
    """`first` holds the options that a ranking starts from, and `near` gives the others.

    `dropped` says why any of the first could not be built.
    """

    def __init__(self, brief: Brief) -> None:
        self._given, self._options, self._deadline = brief.link, brief.options, brief.deadline
        self.first: list[Option] = []
        shapes, errors = list(self._first_shapes()), {}
        for shape in shapes:
            try:
                self.first.append(self.option(shape))
            except ValueError as error:
                errors[shape] = error
        if not self.first:
            self._check_room(shapes)
            raise errors[shapes[0]]
        self.dropped = [f"{shape}: {error}" for shape, error in errors.items()]

    @property
    def most_rounds(self) -> int:
        is_graded = self._given.feedback_bits > 1
        return min(deadline.MOST_ROUNDS, MOST_GRADED_ROUNDS) if is_graded else deadline.MOST_ROUNDS

    def option(self, shape: Shape) -> Option:
        """It raises `ValueError` if no link has this shape."""
        given, waits = self._given, self._deadline.waits(shape.lengths)
        rv = shape.rv or (repeated(given.versions, shape.rounds) if given.versions else given.rv)
        chosen: dict[str, Any] = {
            "scheme": given.scheme,
            "hop_prbs": given.hop_prbs if shape.rounds > 1 or given.rounds else 0,
            "rounds": shape.rounds,
            "symbols": shape.lengths,
            "modulation": None if given.mcs is not None else shape.modulation,
            "rv": rv,
            "round_time": shape.lengths[0] * self._deadline.symbol_time,
            "feedback_time": waits if self._options.nr and waits else given.feedback_time or 0,
        }
        link = resolved(config := LinkConfig(**given.stated() | chosen))
        checked_levels(shape.rounds, link.feedback_bits, self._options.equal_power)
        if (spec := link.spec).rate_nats >= math.fsum(spec.ceilings * spec.lengths):
            raise ValueError(
                f"its rounds have fewer coded bits than the {link.bits:,} of the payload"
            )
        if self._options.nr:
            standard.check_candidate(spec)
        return Option(shape._replace(modulation=link.modulation), config, spec, link.scenario)

    def near(self, shape: Shape, step: int) -> list[Option]:
        """The options whose lengths differ by about `step`. With 0, those of other versions."""
        if not step:
            return self._built([shape._replace(rv=rv) for rv in self._versions(shape.rounds)])
        if not self._may_differ:
            return []
        each = dict.fromkeys(self._deadline.near(shape.lengths, step))
        return self._built([shape._replace(lengths=lengths) for lengths in each])

    def every(self) -> list[Option]:
        """All that fit, for checking a design against. They can be very many."""
        first, lengths = [own.shape for own in self.first], range(1, deadline.MOST_SYMBOLS + 1)
        if self._may_differ:
            kinds = dict.fromkeys((own.rounds, own.modulation) for own in first)
            first = [
                Shape(own, modulation)
                for rounds, modulation in kinds
                for own in itertools.product(lengths, repeat=rounds)
                if self._deadline.fits(own)
            ]
        return self._built(
            [own._replace(rv=rv) for own in first for rv in self._versions(own.rounds)]
        )

    @property
    def _may_differ(self) -> bool:
        """Chase repeats its symbols, so its rounds are equal."""
        return not self._given.symbols and SCHEMES[self._given.scheme].keeps != "symbols"

    def _built(self, shapes: list[Shape]) -> list[Option]:
        found = []
        for shape in shapes:
            try:
                found.append(self.option(shape))
            except ValueError:  # such as a round too short for its pilots
                continue
        return found

    def _versions(self, rounds: int) -> list[tuple[int, ...] | None]:
        given = self._given
        if not self._options.nr or given.rv or SCHEMES[given.scheme].repeats:
            return [None]
        each = (repeated(own, rounds) for own in conformity.VERSION_SEQUENCES)
        return list(dict.fromkeys(each))

    def _first_shapes(self) -> Iterator[Shape]:
        """By rounds, then modulation, and longest first."""
        given = self._given
        allowed = conformity.UPLINK_MODULATIONS if self._options.nr else deadline.MODULATIONS
        modulations: list[str | None] = [own for own in deadline.MODULATIONS if own in allowed]
        if given.modulation or given.mcs is not None:
            modulations = [given.modulation]
        for rounds in [given.rounds] if given.rounds else range(1, self.most_rounds + 1):
            for modulation, lengths in itertools.product(modulations, self._first_lengths(rounds)):
                yield Shape(lengths, modulation, self._versions(rounds)[0])

    def _first_lengths(self, rounds: int) -> list[Lengths]:
        if self._given.symbols:
            lengths = tuple(np.resize(self._given.each("symbols"), rounds).tolist())
            return [lengths] if self._deadline.fits(lengths) else []
        tries = self._deadline.first_tries(rounds)
        return [own for own in tries if self._may_differ or len(set(own)) == 1]

    def _check_room(self, shapes: list[Shape]) -> None:
        """Refuse a band in which no candidate has more coded bits than the payload has."""
        given = self._given
        width, pilots = grids.widths(given)[0], len(given.pilot_symbols or ())

        def coded_bits(shape: Shape) -> int:
            # Without versions, each round must do alone, and in NR round 1 must.
            has_versions = given.versions or (given.is_nr and given.rv != SELF_DECODABLE)
            together = shape.lengths if has_versions and not self._options.nr else shape.lengths[:1]
            uses = sum(symbols - pilots for symbols in together) * width * (given.layers or 1)
            return uses * MODULATIONS[shape.modulation or ""]

        if given.mcs is not None:
            return
        if (most := max(map(coded_bits, shapes))) <= (given.bits or 0) + given.crc_bits:
            expected = (
                f"more for {given.bits:,} bits, as at most {most:,} coded bits fit the deadline"
            )
            raise checks.refuse(
                "prbs" if given.prbs else "subcarriers", expected, given.prbs or width
            )
