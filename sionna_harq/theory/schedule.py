"""A power schedule with what a model predicts for it."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from sionna_harq import checks
from sionna_harq.fading import Law, Rayleigh
from sionna_harq.theory import graded
from sionna_harq.theory.optimiser import total_db
from sionna_harq.theory.outage import log_outage, response
from sionna_harq.theory.policy import Lists, Policy
from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.units import LOG_PER_DB, Floats

# The asymptotic model is out of its range once it misses an outage by this factor.
_ASYMPTOTIC_RANGE = 1.25
# On the paper's own channel its schedules stand a little further, which costs under half a dB.
_PAPERS_RANGE = 1.5
ENDLESS = "on AWGN the exact model is the capacity, for a block of endless length"
OUT_OF_RANGE = "the asymptotic model is outside its range"


@dataclass(frozen=True, repr=False)
class Schedule:
    """Each round's power, with what a formula predicts for an ideal code.

    Attributes
    ----------
    scheme, rounds : str, int
        The scheme, and the most rounds of a packet.
    target : float or None
        What the powers were made for, or None for powers of your own.
    powers_db : tuple of float
        Each round's power in dB over the noise. Under graded NACKs it is the highest level.
    feedback_bits : int
        The bits of a report. More than 1 grade the NACKs.
    levels_db, thresholds_db : tuple of tuples
        For each round after the first, its levels, and the reported gains that lie between them.
    level_shares : tuple of tuples or None
        For each round after the first, the share of all packets that are sent each level.
    outage_per_round : tuple of float or None
        An ideal code's chance to have failed after each round. It is None where no formula
        holds.
    average_power_db : float or None
        A packet's mean energy over round 1's channel uses.
    energy_per_bit_db : float or None
        A packet's mean energy for each payload bit, over the noise. It counts every resource
        element on all layers, with pilots and without the cyclic prefix, so it compares links of
        any length.
    model : str
        The formula: "asymptotic", "exact" or "finite".
    rate_nats : float
        The first transmission's rate for each channel use.
    channel_uses_per_round : tuple of int or None
        The complex symbols of one transmission of each round.
    repetitions_per_round : tuple of int
        Each round's transmissions, which have one power and are decoded together.
    rx_antennas : int
        The receive antennas.
    nack_to_ack, ack_to_nack : float
        The chances that the sender misreads the feedback.
    fading : str
        The law as `--fading` spells it, or "custom" for a channel of your own.
    channel : dict
        The law's settings, and those of any grid with its layers and pilots.
    notes : tuple of str
        Facts about these numbers. A command prints them with `--details`.
    """

    scheme: str
    rounds: int
    target: float | None
    powers_db: tuple[float, ...]
    outage_per_round: tuple[float, ...] | None
    average_power_db: float | None
    model: str
    rate_nats: float
    rx_antennas: int
    nack_to_ack: float
    ack_to_nack: float
    notes: tuple[str, ...]
    _: KW_ONLY
    fading: str = "rayleigh"
    channel: dict[str, Any] = field(default_factory=dict, hash=False)
    energy_per_bit_db: float | None = None
    channel_uses_per_round: tuple[int, ...] | None = None
    repetitions_per_round: tuple[int, ...] = ()
    levels_db: Lists = ()
    thresholds_db: Lists = ()
    level_shares: Lists | None = None
    feedback_bits: int = 1

    def __post_init__(self) -> None:
        """A fixed schedule's levels follow from its powers."""
        if not self.repetitions_per_round:
            object.__setattr__(self, "repetitions_per_round", (1,) * self.rounds)
        if not any(self.thresholds_db):
            fixed = Policy.of_db(self.powers_db[1:])
            object.__setattr__(self, "levels_db", fixed.levels_db)
            object.__setattr__(self, "thresholds_db", fixed.thresholds_db)

    @property
    def policy(self) -> Policy:
        """Its powers, levels and thresholds as one value, which `evaluate` takes."""
        powers = [self.powers_db[0], *self.levels_db]
        return Policy.from_json({"powers_db": powers, "thresholds_db": self.thresholds_db})

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={checks.brief(getattr(self, name))}" for name in self._SUMMARY)
        return f"{type(self).__name__}({shown}, {len(self.notes)} notes)"

    def per_bit(self, elements: float) -> Self:
        """With the energy of so many resource elements of a round for each payload bit."""
        power = self.average_power_db
        energy = None if power is None else power + 10 * math.log10(elements)
        return replace(self, energy_per_bit_db=energy)

    _SUMMARY: ClassVar[tuple[str, ...]] = (
        *("scheme", "fading", "target", "powers_db", "average_power_db", "outage_per_round"),
    )


def evaluate(
    scenario: Scenario,
    powers_db: Sequence[Any] | Floats | Policy,
    target: float | None = None,
    *,
    thresholds_db: Sequence[Sequence[float]] | None = None,
) -> Schedule:
    """What a formula predicts for powers of your own.

    Unless the scenario names a model, that is the exact one. Where it has no formula, the result
    has no outage and no average power.

    Parameters
    ----------
    scenario : Scenario
        The scheme, the rate, the fading and the formula.
    powers_db : list
        Each round's power in dB over the noise. For graded NACKs, a later round has a list of
        levels. It may also be the `policy` of a schedule or an allocator.
    target : float, optional
        It is only copied into the result.
    thresholds_db : list of lists, optional
        For each round after the first, the gains in dB between its levels.

    Returns
    -------
    Schedule

    Examples
    --------
    >>> round(evaluate(Scenario("chase", 1, "exact"), [3, 6]).outage_per_round[-1], 4)
    0.1227
    """
    policy = Policy.checked(powers_db, thresholds_db)
    scenario = scenario.with_bits(policy.feedback_bits)
    scenario.check_rounds(policy.rounds)
    if scenario.usual:
        scenario = replace(scenario, model="exact", usual=None)
    uses = scenario.channel_uses and tuple(np.resize(scenario.channel_uses, policy.rounds).tolist())
    schedule = Schedule(
        *(scenario.scheme, policy.rounds, target, policy.powers_db, None, None),
        *(str(scenario.model), scenario.rate_nats, scenario.rx_antennas),
        **vars(scenario.feedback),
        notes=scenario.law.cautions,
        fading=scenario.law.name,
        channel=scenario.law.as_json(),
        channel_uses_per_round=uses or None,
        repetitions_per_round=scenario.counts(policy.rounds),
        levels_db=policy.levels_db[1:],
        thresholds_db=policy.thresholds_db[1:],
        feedback_bits=policy.feedback_bits,
    )
    if not scenario.has_formula:
        return schedule
    figures = _of_graded(scenario, policy) if policy.is_graded else _of_fixed(scenario, policy)
    uses_a_bit = scenario.counts(1)[0] * math.log(2) / scenario.rate_nats
    return replace(schedule, **figures).per_bit(uses_a_bit)


def _of_fixed(scenario: Scenario, policy: Policy) -> dict[str, Any]:
    """The asymptotic model's bound may pass 1, and is cut there."""
    powers = np.array(policy.powers_db)
    bound = log_outage(scenario, powers)
    log_sent, log_e = np.minimum(scenario.feedback.apply_to_logs(np.minimum(bound, 0)), 0)
    log_uses = log_sent + np.log(scenario.lengths(policy.rounds))
    return {
        "outage_per_round": tuple(np.exp(log_e).tolist()),
        "average_power_db": total_db(LOG_PER_DB * powers + log_uses),
        "level_shares": tuple((math.exp(own),) for own in log_sent[1:]),
        "notes": _range_notes(scenario, powers, bound),
    }


def _of_graded(scenario: Scenario, policy: Policy) -> dict[str, Any]:
    log_energies, log_e = graded.response(scenario, policy)
    return {
        "outage_per_round": tuple(np.exp(np.minimum(log_e, 0)).tolist()),
        "average_power_db": total_db(log_energies),
        "level_shares": tuple(tuple(own.tolist()) for own in graded.level_shares(scenario, policy)),
    }


def scenario_of(schedule: Schedule, model: str) -> Scenario:
    """The problem of a schedule on one of our laws, under `model`."""
    law = Law.from_json(schedule.channel) if schedule.channel else None
    link = schedule.rx_antennas, schedule.nack_to_ack, schedule.ack_to_nack, law
    uses = schedule.channel_uses_per_round
    found = Scenario(schedule.scheme, schedule.rate_nats, model, uses, *link)
    return found.with_bits(schedule.feedback_bits).with_repetitions(schedule.repetitions_per_round)


def made_for(law: Law) -> str:
    """The note for a schedule that is used on another channel than its own."""
    return (
        f"this schedule was made for another channel: {name_of(law)}; calibrate finds the one for "
        "this channel"
    )


def name_of(law: Law) -> str:
    is_plain = law == Rayleigh(rx_antennas=law.rx_antennas)
    return "the paper's flat, independent Rayleigh fading" if is_plain else str(law)


def asymptote_fault(scenario: Scenario, powers_db: Floats) -> str | None:
    """How far the asymptotic outage after the last round may lie from the truth, if too far."""
    exact, allowed = replace(scenario, model="exact", usual=None), _ASYMPTOTIC_RANGE
    if scenario.law == Rayleigh():
        allowed = _PAPERS_RANGE
    if exact.has_formula:
        below = response(scenario, powers_db)[1][-1] - response(exact, powers_db)[1][-1]
        above = -below
    else:
        below, above = _spread(scenario, powers_db)
    if max(below, above) <= math.log(allowed):
        return None
    direction = "low" if above > math.log(allowed) else "high"
    return f"its outage is {_factor(above if direction == 'low' else below)} too {direction}"


def _spread(scenario: Scenario, powers_db: Floats) -> tuple[float, float]:
    return scenario.law.log_spread(math.expm1(scenario.rate_nats) * np.exp(-LOG_PER_DB * powers_db))


def _factor(log: float) -> str:
    return f"up to {math.exp(log):.3g} times" if log < 20 else "possibly many orders of magnitude"


def _range_notes(scenario: Scenario, powers_db: Floats, bound: Floats) -> tuple[str, ...]:
    if scenario.model != "asymptotic":
        return ()
    if vacuous := [str(m + 1) for m in np.flatnonzero(bound > 0)]:
        rounds = "rounds" if len(vacuous) > 1 else "round"
        return (
            f"{OUT_OF_RANGE}: its bound exceeds 1 after {rounds} {', '.join(vacuous)}, so it is "
            "vacuous and shows as 1; leave `model` out",
        )
    if fault := asymptote_fault(scenario, powers_db):
        return (f"{OUT_OF_RANGE}: {fault}; leave `model` out",)
    return ()
