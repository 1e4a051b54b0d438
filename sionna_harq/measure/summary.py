"""What a run's tally says: the figures of a `Measurement`, and its notes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.link.notes import modulations
from sionna_harq.measure import throughput
from sionna_harq.measure.measurement import FEW_ROWS, OVER_TARGET, SHORT, UNRESOLVED, Measurement
from sionna_harq.native.support import link_name
from sionna_harq.sampling.losses import LEAST_EVENTS, Estimate, Totals
from sionna_harq.sampling.run import Run
from sionna_harq.theory import InfeasibleError, Schedule


class FewRowsError(InfeasibleError):
    """A recorded set has too few rows to vouch for a target."""


def doubt_note(found: Estimate, packets: int) -> str:
    """Why an estimate is in doubt, and what to do."""
    bound = f"rely on the upper bound of {found.high:.2g}, or raise max_packets"
    if found.doubt == "unseen":
        return (
            "noise may also lose packets in better fades than those that failed, too seldom "
            f"for this run to see; {bound}"
        )
    if found.doubt == "reach":
        return (
            f"the fades that would lose a packet are too rare to sample; {bound.partition(',')[0]}"
        )
    if found.doubt == "units":
        return (
            f"fewer than {LEAST_EVENTS} calls of the channel had errors, and the packets of one "
            f"call may meet the same fade, so they count as one; {bound}, or lower batch_size"
        )
    seen = "too few errors" if found.value else "no error"
    return f"{packets:,} packets gave {seen}; {bound}"


def rows_note(tally: Totals) -> str:
    """Why a recorded set cannot vouch for a BLER, and what to do."""
    law, found, worst = tally.spec.recorded, tally.lost(), tally.worst_rows()
    assert law
    cause = f"the set's {law.rows:,} rows are too few to show so rare a loss"
    if worst:
        named = f"rows {', '.join(map(str, worst))}" if worst[1:] else f"row {worst[0]}"
        cause = f"a few of the set's {law.rows:,} rows carry it, above all {named}"
    return (
        f"{cause}; rely on the upper bound of {found.high:.2g}, or record more rows. If these are "
        "all there is, make the set with exhaustive=True"
    )


def link_fields(spec: Description) -> dict[str, Any]:
    """The fields of a result that describe its link."""
    plan = spec.plan
    return {
        "base_graph": plan and plan.graph,
        "lifting_size": plan and plan.z,
        "bits": spec.frame.payload_bits,
        "channel_uses": spec.channel_uses[0],
        "channel_uses_per_round": spec.channel_uses,
        "modulation": modulations(spec)[0],
        "modulation_per_round": modulations(spec),
        "symbols_per_round": tuple(own.slot.symbols for own in spec.rounds if own.slot) or None,
        "code_blocks": spec.frame.blocks,
    }


def summarise(
    schedule: Schedule, run: Run, tally: Totals, seconds: float, seed: int
) -> Measurement:
    """What `tally`, from the packets of `run`, says about `schedule`."""
    spec, bler, rounds = tally.spec, tally.lost(), range(1, schedule.rounds + 1)
    lost = _falling([tally.lost(m).value for m in rounds])
    retried, undetected = tally.measured("retried"), tally.undetected()
    ends = [Estimate(1 - retried.value, 1 - retried.high, 1 - retried.low)]
    ends += [tally.ends(m) for m in rounds[1:]]
    # Weighted shares need not add up to 1, so every figure comes from one falling row of rates.
    if spec.feedback.perfect and not spec.frame.crc:
        sent = np.r_[1.0, lost[:-1]]
    else:
        sent = _falling([1.0, *np.cumsum([end.value for end in ends[:0:-1]])[::-1]])
    shares = (sent - np.r_[sent[1:], 0]).tolist()
    extra = _about(float(sent[1:].sum()), tally.measured("extra_rounds"), schedule.rounds - 1)
    uses = _about(
        float(sent[1:] @ spec.lengths[1:]), tally.measured("extra_uses"), spec.lengths[1:].sum()
    )
    spent = sent * tally.mean_energies()  # on each round's data, as a power in round 1
    dearest = float(schedule.policy.powers[1:] @ spec.lengths[1:])
    energy = _about(float(spent[1:].sum()), tally.measured("extra_energy"), dearest)
    power = [10 * math.log10(spent[0] + value) for value in energy]
    per_bit = spent @ (spec.energies / spec.lengths) / spec.frame.payload_bits

    def bits_a_use(bler: float, extra_uses: float) -> float:
        return spec.frame.payload_bits * (1 - bler) / (spec.round_uses[0] * (1 + extra_uses))

    energies: dict[str, Any] = {
        "average_power_db": power[0],
        "energy_per_bit_db": 10 * math.log10(per_bit),
        "level_shares": tuple(
            tuple((sent[m] * tally.level_shares(m)).tolist()) for m in rounds[:-1]
        ),
    }
    result = Measurement(
        **{**asdict(schedule), **energies, **link_fields(spec)},
        bler=bler.value,
        bler_ci=(bler.low, bler.high),
        bler_per_round=tuple(lost.tolist()),
        rows_error=sum(tally.rows_errors()) / 2 if spec.recorded and bler.value else None,
        worst_rows=tally.worst_rows(),
        average_power_ci_db=(power[1], power[2]),
        mean_rounds=1 + extra[0],
        mean_rounds_ci=(1 + extra[1], 1 + extra[2]),
        rounds_distribution=tuple(shares),
        rounds_distribution_ci=tuple(
            _about(*pair, 1)[1:] for pair in zip(shares, ends, strict=True)
        ),
        crc=spec.frame.crc,
        undetected_rate=min(undetected.value, bler.value),
        undetected_ci=(min(undetected.low, bler.low), undetected.high),
        undetected_floor=tally.measured("floor").value,
        throughput_bits=bits_a_use(bler.value, uses[0]),
        throughput_ci=(bits_a_use(bler.high, uses[2]), bits_a_use(bler.low, uses[1])),
        packets=run.packets,
        seconds=seconds,
        seed=seed,
        stopped_by=run.stopped_by or "running",
        estimator=run.sampler.estimator,
        decoder=spec.receiver.decoder_name,
        resolved=not (bler.doubt or run.gives_up(tally)),
        link=link_name(spec),
        streams=tuple(
            replace(summarise(schedule, run, own, seconds, seed), packets=own.packets)
            for own in tally.streams
        ),
    )
    result = replace(result, notes=(*result.notes, *_notes(result, run, tally)))
    return throughput.with_share(result, spec, throughput.precision(run.stopping))


def _falling(rates: Sequence[float]) -> np.ndarray:
    """Rates that never rise. The last, which a run is made precise for, stays as it is."""
    return np.minimum(np.maximum.accumulate(rates[::-1])[::-1], 1)


def _about(value: float, found: Estimate, most: float) -> tuple[float, float, float]:
    """`value`, in an interval that holds that of `found`, another estimate of the same quantity.

    It reaches at least as far from `value` as from that estimate, within 0 and the `most`.
    """
    shift = value - found.value
    low, high = found.low + min(shift, 0), found.high + max(shift, 0)
    return value, max(low, 0.0), max(min(high, float(most)), value)


def _notes(result: Measurement, run: Run, tally: Totals) -> Iterator[str]:
    if run.sampler.note:
        yield run.sampler.note
    if run.spec.feedback.nack_to_ack < 1:
        for m in range(1, result.rounds):
            if not tally.measured(f"nacked_{m}").value:
                yield f"no packet failed round {m}, so the average power leaves out later rounds"
                break
    found, wanted = tally.lost(), run.stopping.rel_error
    yield from _of_the_crc(result, found, wanted, tally.spec)
    if run.stopping.is_under(found.high):
        yield f"the BLER is under min_bler ({run.stopping.min_bler:g}), so the curve ends here"
    elif found.doubt == "rows":
        yield f"{UNRESOLVED}: {rows_note(tally)}"
    elif run.gives_up(tally) and run.sampler.reach:
        yield (
            f"{UNRESOLVED}: a fade that loses a packet is rarer than {run.sampler.reach:g} here, "
            "so plain Monte Carlo ran for the throughput alone; "
            f"rely on the upper bound of {found.high:.2g}"
        )
    elif not result.resolved:
        yield f"{UNRESOLVED}: {doubt_note(found, run.packets)}"
    elif run.stopped_by == "rows" and found.rel_error > wanted:
        yield f"{FEW_ROWS} a rel_error of {result.rel_error:.2g}, not {wanted:g}; record more"
    elif run.stopped_by == "max_packets" and found.rel_error > wanted:
        yield f"{SHORT} with a rel_error of {result.rel_error:.3g}, not {wanted:g}"


def _of_the_crc(
    result: Measurement, found: Estimate, wanted: float, spec: Description
) -> Iterator[str]:
    floor, reckoned = result.undetected_floor, ""
    if found.floor and any({*spec.of_rounds[0]} <= {*own} for own in spec.undecodable):
        floor, reckoned = found.floor, ", reckoned from the bits that round 1 leaves erased"
    implied = f"{result.crc} implies a floor of {floor:.2g} undetected errors{reckoned}"
    stands_in = found.floor > wanted * found.value
    counted = ""
    if stands_in:
        counted = "; they were too rare to sample, so bler counts that floor in their place"
    if result.target and floor > result.target:
        yield f"{implied}, {OVER_TARGET} of {result.target:g}{counted}"
    elif stands_in:
        yield implied + counted
