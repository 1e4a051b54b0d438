"""What a reader of any result on a link must know."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_harq import repeating
from sionna_harq.fading import Law
from sionna_harq.fading.paths import Senders
from sionna_harq.link.description import Description
from sionna_harq.nr import conformity
from sionna_harq.nr.code import code_for


def notes(spec: Description) -> tuple[str, ...]:
    plan = spec.plan
    of_code = (code_for(plan).note(spec.is_repeated), plan.graph_note(spec.frame)) if plan else ()
    facts = *filter(None, of_code), *_of_the_channel(spec), *dict.fromkeys(_of_pusch(spec))
    return *facts, *cautions(spec), *spec.remarks


def cautions(spec: Description) -> tuple[str, ...]:
    """Those of the notes that point to a likely slip, and so are warnings before a run too."""
    of_law = spec.law.cautions if spec.law else ()
    of_slot = spec.slot.cautions(spec.law) if spec.slot else ()
    return *of_law, *of_slot


def channel_name(spec: Description) -> str:
    """The channel, as a refusal of its outage formula names it."""
    if not (law := spec.law):
        return "a channel that is not ours"
    if not law.flat or spec.has_the_laws_gain:
        return str(law) if law.flat else f"{law.name} fading"
    return f"{law.name} fading with several streams, a precoder or an estimated channel"


def modulations(spec: Description) -> tuple[str, ...]:
    """Each round's, as a result names it."""
    is_custom = "constellation" in spec.users_parts
    return tuple("custom" if is_custom else own.modulation for own in spec.rounds)


def grid_settings(spec: Description) -> dict[str, Any]:
    """What a result's `channel` says of the slots. A value that differs by round is a list."""
    if not (slots := [own.slot for own in spec.rounds if own.slot]):
        return {}
    each = repeating.grouped(spec.intervals, spec.repetitions) if spec.intervals else []
    intervals: list[Any] = [round(math.fsum(own), 15) if len(own) > 1 else own[0] for own in each]
    intervals = intervals[:-1] or (intervals if not spec.is_repeated else []) or [None]
    within = [interval for own in each for interval in own[:-1]]
    return ({"repetition_interval": _one_or_each(within)} if within else {}) | {
        "symbols": slots[0].symbols,
        "subcarriers": _one_or_each([len(slot.carriers) for slot in slots]),
        "pilot_symbols": _one_or_each([slot.pilot_symbols for slot in slots]),
        "hop_prbs": max(own.slot.hop for own in spec.transmissions if own.slot) // 12,
        "spacing": slots[0].spacing,
        "csi": spec.receiver.estimator,
        "round_interval": _one_or_each(intervals),
        "symbol_time": slots[0].symbol_time,
        "pusch": slots[0].pusch is not None,
        "layers": spec.senders.layers,
        "total_power": bool(np.isclose(spec.senders.powers.sum(), spec.senders.users)),
        "dmrs_type": _one_or_each([slot.pusch and slot.pusch.kind for slot in slots]),
        "cdm_groups": _one_or_each([slot.pusch and slot.pusch.groups for slot in slots]),
    }


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if all(value == values[0] for value in values) else values


def _of_the_channel(spec: Description) -> Iterator[str]:
    if not spec.slot:
        return
    law = spec.law
    if spec.num_rounds > 1 and not spec.intervals and not (law and law.flat):
        yield "the rounds fade independently, which is an idealisation"
    if spec.interference > 1e-6:
        cap_db = 10 * np.log10(spec.senders.powers.sum() / spec.interference - 1 + 1e-12)
        yield f"late echoes and Doppler cap an antenna's mean SINR at {cap_db:.1f} dB"
    if (recorded := spec.recorded) and (lost := len(recorded.rows_without_a_path)):
        yield (
            f"{lost:,} of the set's {recorded.rows:,} rows {'has' if lost == 1 else 'have'} no "
            "path, and every packet there counts as lost"
        )
    if law:
        yield from _of_direct_paths(law, spec.senders)
    if law and law.is_correlated and spec.receiver.estimator == "lmmse":
        yield "lmmse estimates each receive antenna alone, and does not use their correlation"


def _of_direct_paths(law: Law, senders: Senders) -> Iterator[str]:
    antennas, streams = law.rx_antennas, senders.streams
    gain = f"exp(-2 pi j a s / {max(antennas, streams)})"
    if law.fades and law.direct_power and senders.layers > 1:
        yield f"the direct path of layer s has the phase {gain} at antenna a, as on AWGN"
    if not law.fades and streams > 1:
        fit = streams <= antennas
        apart = "do not interfere" if fit else "interfere, as they outnumber the antennas"
        yield f"on AWGN, stream s reaches antenna a with the gain {gain}, so the streams {apart}"


def _of_pusch(spec: Description) -> Iterator[str]:
    if (slot := spec.rounds[0].slot) and slot.pusch:
        for modulation in modulations(spec):
            for found in conformity.departures(spec.plan, spec.frame, modulation, slot.spacing):
                yield f"this is not the standard's PUSCH: {found}"
