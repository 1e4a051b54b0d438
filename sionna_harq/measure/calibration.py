"""The least power at which a real link meets a target, checked on fresh packets."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.fading import Rayleigh
from sionna_harq.measure.bler import measure
from sionna_harq.measure.measurement import UNRESOLVED, Measurement, doubt_note, rebuilt, warn_of
from sionna_harq.measure.search import Report, Search, diversity
from sionna_harq.measure.setup import Setup, has_theory
from sionna_harq.sampling import seeds
from sionna_harq.sampling.link import LinkSpec, stopwatch
from sionna_harq.sampling.run import LEAST_ON_SLOT, Stopping
from sionna_harq.sampling.samplers import usual
from sionna_harq.sampling.subsets.pilot import moved_to
from sionna_harq.sampling.tally import Totals
from sionna_harq.theory.units import Floats

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

REL_ERROR = 0.03
# Fixed before any check: each attempt's margin, in units of the relative error, and the chance
# that it passes a schedule that misses. The chances add up to the 2.5% of one 95% interval.
_ATTEMPTS = (2.6, 0.015), (5.0, 0.007), (9.0, 0.003)
# About what a short LDPC code needs over capacity. It only sets where the search starts.
_CODE_GAP_DB = 1.3
_LEAST_ERRORS = 200  # that plain Monte Carlo must be able to see at the target


@dataclass(frozen=True, repr=False)
class Calibration(Measurement):
    """The fresh measurement of a calibrated schedule, and the `allocator` that holds it.

    The two costs are the measured average power less the analytical one of an ideal code, under the
    same peak power. A cost is None where that model has no formula, or cannot meet the target.
    """

    cost_over_paper_db: float | None
    cost_over_exact_db: float | None
    margin: float  # the search aimed at the target over this factor
    attempts: int  # checks on fresh packets, this one too
    total_packets: int  # of the search and all checks
    total_seconds: float
    allocator: Any = field(default=None, compare=False)

    @property
    def measurement(self) -> Measurement:
        return rebuilt(Measurement, vars(self))


def calibrate(
    harq: "HARQController",
    target_outage: float,
    *,
    max_power_db: float | None = None,
    equal_power: bool = False,
    rel_error: float = REL_ERROR,
    max_packets: int = 1_000_000,
    seed: int | None = None,
    progress: Report | None = None,
) -> Calibration:
    """The schedule of least average power at which `harq`'s own link meets `target_outage`.

    A schedule is only returned once the upper end of its 95% interval, on fresh packets, is at or
    below the target. A smaller `rel_error` needs less margin, and so less power. `max_power_db`
    defaults to the allocator's, and a target out of its reach raises `theory.InfeasibleError`.
    With `equal_power`, all rounds have one power, which is the SNR that the target needs.
    A CRC's floor of undetected errors counts against the target.
    `max_packets` bounds each stage. `harq` is left as it is: use the result's `allocator`.
    """
    target = checks.fraction("target_outage", target_outage)
    stopping, seed = Stopping(rel_error, max_packets), seeds.checked_seed(seed)
    setup, allocator = Setup.of(harq), harq.allocator
    spec = setup.link.spec
    law = spec.law("calibrate")
    cap = allocator.max_power_db if max_power_db is None else max_power_db
    real = {"rate_nats": spec.rate_nats, **vars(spec.feedback)}
    setup = replace(setup, scenario=replace(setup.scenario, **real))
    result = calibrate_link(
        setup, target, checks.cap_db(cap), stopping, seed, progress, bool(equal_power)
    )
    changes = {"target_outage": target, "max_power_db": cap, **real}
    changes |= {"fading": law, "rx_antennas": law.rx_antennas}
    config = {**allocator.get_config(), **changes, "powers_db": result.powers_db, "name": None}
    warn_of(result)
    return replace(result, allocator=type(allocator).from_config(config))


def calibrate_link(
    setup: Setup,
    target: float,
    cap_db: float,
    stopping: Stopping,
    seed: int,
    report: Report | None = None,
    equal: bool = False,
) -> Calibration:
    """`calibrate` on any link."""
    link, scenario = setup.link, setup.scenario
    elapsed, rounds = stopwatch(link), link.spec.rounds
    estimator, plain_notes = usual(link.spec)
    if estimator == "plain" and target * stopping.max_packets < _LEAST_ERRORS:
        expected = f"at least {_LEAST_ERRORS / target:,.0f} for this target, as {plain_notes[0]}"
        raise checks.refuse("max_packets", expected, stopping.max_packets)
    if link.spec.needs_slot and target < 100 * LEAST_ON_SLOT:
        raise checks.refuse("target", f"at least {100 * LEAST_ON_SLOT:g} on an OFDM slot", target)
    if any(len(stuck) == rounds for stuck in link.spec.undecodable):
        raise theory.InfeasibleError(
            f"no power meets a target of {target:g}: {_why_not(link.spec)}"
        )
    search = Search(link, cap_db, stopping, seed, report, equal)
    first_aim = target / (1 + stopping.rel_error) ** _ATTEMPTS[0][0]
    # A false pass ends a packet much as a lost NACK does.
    leaky = replace(scenario, nack_to_ack=min(scenario.nack_to_ack + link.spec.false_pass, 1))
    powers = search.walk(_start(leaky, link.spec, first_aim, cap_db, seed, equal), first_aim)
    full = np.full(rounds, cap_db)
    if powers.min() >= cap_db and search.tally(full).estimate("counted", 1e-4).low > target:
        raise search.infeasible(target, first_aim)
    precision = search.affordable_error(first_aim)
    search.draw(powers, precision, search.step / 2)
    reached = min(
        max(search.tally(search.centre).estimate("counted").rel_error, stopping.rel_error), 1
    )
    error = math.sqrt((reached**2 + stopping.rel_error**2) / 2)
    packets = 0

    def watch(so_far: Measurement) -> None:
        if report:
            report("check", (stopping.rel_error / min(so_far.rel_error, 1)) ** 2)

    for attempt, (errors, tail) in enumerate(_ATTEMPTS, start=1):
        margin = (1 + error) ** errors
        while (best := search.optimum(target / margin)) is None and powers.min() < cap_db:
            powers = np.minimum(powers + search.step / 2, cap_db)
            search.draw(powers, precision, search.step / 2)
        if best is None:  # the peak power leaves less margin, or none
            margin = target / search.tally(full).estimate("counted").value
            if margin <= 1:
                raise search.infeasible(target, first_aim)
        schedule = setup.evaluate(full if best is None else best, target)
        fresh_seed = seeds.derived_seed(seed, seeds.CHECK, attempt)
        fresh, tally = measure(link, schedule, stopping, estimator, fresh_seed, watch, "counted")
        if fresh.stopped_by == "interrupt":
            raise KeyboardInterrupt
        packets += fresh.packets
        counted = tally.estimate("counted", tail)
        if counted.high <= target and fresh.bler_ci[0] <= target and not counted.doubt:
            if fresh.bler_ci[1] > target or not fresh.resolved:
                fresh = _with_floor(fresh, tally)
            unsettled = ("the search did not settle, so a cheaper schedule may exist",)
            notes = fresh.notes + plain_notes + (() if search.settled else unsettled)
            given = {f.name: getattr(fresh, f.name) for f in fields(fresh) if f.init}
            return Calibration(
                **{**given, "seed": seed, "notes": notes},
                cost_over_paper_db=_cost(fresh, replace(scenario, model="asymptotic"), cap_db),
                cost_over_exact_db=_cost(fresh, replace(scenario, model="exact"), cap_db),
                margin=margin,
                attempts=attempt,
                total_packets=search.packets + packets,
                total_seconds=elapsed(),
            )
        if best is None:
            break
    remedy = "lower rel_error" if fresh.stopped_by == "precision" else "raise max_packets"
    remedy = "raise max_power_db" if best is None and fresh.stopped_by == "precision" else remedy
    found = f"gave {counted.low:.3g} to {counted.high:.3g}; {remedy}"
    raise theory.InfeasibleError(
        f"no schedule was shown to meet a target of {target:g}: the last check "
        + (
            f"was not resolved, as {doubt_note(counted, fresh.packets)}" if counted.doubt else found
        ),
        fresh.bler,
    )


def _why_not(spec: LinkSpec) -> str:
    assert spec.plan
    k, n = spec.plan.k, spec.plan.n * (spec.rounds if spec.keeps == "llrs" else 1)
    if k > n:
        return f"{k:,} bits do not fit in the {n:,} coded bits that a decoder gets"
    return "the bits that this plan sends cannot be decoded at any SNR; send more, or other ones"


def _with_floor(fresh: Measurement, tally: Totals) -> Measurement:
    """A few heavy false passes say less than the floor does, so it stands in for them."""
    counted = tally.estimate("counted")
    note = "too few false passes were seen to measure them, so bler counts the CRC's floor instead"
    return replace(
        fresh,
        bler=counted.value,
        throughput_bits=fresh.throughput_bits * (1 - counted.value) / (1 - fresh.bler),
        bler_ci=(counted.low, counted.high),
        bler_per_round=(*(max(v, counted.value) for v in fresh.bler_per_round[:-1]), counted.value),
        resolved=True,
        notes=(*(old for old in fresh.notes if not old.startswith(UNRESOLVED)), note),
    )


def _start(
    scenario: theory.Scenario, spec: LinkSpec, target: float, cap_db: float, seed: int, equal: bool
) -> Floats:
    """The ideal code's optimum. Where no model gives it, a shape of about the right level."""
    rounds = spec.rounds
    if equal:
        return np.minimum(moved_to(spec, np.full(rounds, 5.0), target, seed), cap_db)
    if not (has_theory(spec) and replace(scenario, model="exact").has_formula):
        alike = Rayleigh(rx_antennas=min(round(diversity(spec)), checks.MAX_ANTENNAS) or 1)
        shape = np.array(
            theory.design(replace(scenario.on(alike), model="exact"), rounds, target).powers_db
        )
        shape = np.maximum(shape, np.median(shape) - 10)
        return np.minimum(moved_to(spec, shape, target, seed), cap_db)
    lowered = max(cap_db - _CODE_GAP_DB, checks.MIN_POWER_DB)
    try:
        ideal = theory.design(replace(scenario, model="exact"), rounds, target, lowered)
    except theory.InfeasibleError:
        return np.full(rounds, cap_db)
    powers = np.array(ideal.powers_db) + _CODE_GAP_DB
    return np.where(powers > cap_db - 1e-9, cap_db, powers)


def _cost(fresh: Measurement, scenario: theory.Scenario, cap_db: float) -> float | None:
    if fresh.outage_per_round is None or not scenario.has_formula:
        return None
    try:
        ideal = theory.design(scenario, fresh.rounds, fresh.target or 0, cap_db)
    except theory.InfeasibleError:
        return None
    return fresh.average_power_db - (ideal.average_power_db or 0)
