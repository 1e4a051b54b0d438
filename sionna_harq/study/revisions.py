"""Which stored results a release corrects, and which rest on a default that has changed.

Work is stored under the revision that made it: 1 for commit bbc4c5a, 2 for commit 7120259 (both
called themselves 0.1.0), 3 for 0.2.0, 4 for 0.3.0, and 5 for 0.4.0. To correct results, raise
`keys.REVISION`, and add a row with that number.
"""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sionna_harq.jobs import kinds
from sionna_harq.jobs.codes import is_transport
from sionna_harq.jobs.job import Job
from sionna_harq.jobs.records import Record
from sionna_harq.jobs.settings import Settings
from sionna_harq.link.description import Description
from sionna_harq.nr import base_graph
from sionna_harq.nr.plan import SELF_DECODABLE
from sionna_harq.study.keys import REVISION, key_of
from sionna_harq.study.store import Store


class Revision(NamedTuple):
    """Work of an earlier `number` is wrong where `applies(settings, link, its record)` holds."""

    number: int
    reason: str
    applies: Callable[[Settings, Description, Record], Any]
    jobs: tuple[str, ...] = ("simulate", "calibrate")


def _first(settings: Settings) -> bool:
    """Whether commit bbc4c5a had such a link, and sampled it."""
    return settings.fading == "rayleigh" and not settings.symbols and _sampled(settings)


def _sampled(settings: Settings) -> bool:
    return settings.estimator != "plain" and settings.fading != "awgn"


def _graph_by_block(settings: Settings, link: Description, _: Record) -> bool:
    plan, flat = link.plan, settings.fading == "rayleigh" and not settings.symbols
    return bool(flat and plan and plan.graph != base_graph.choose(plan.k, plan.k / plan.n))


def _many_branches(settings: Settings, link: Description, _: Record) -> bool:
    branches = link.num_rounds * settings.rx_antennas
    return _first(settings) and branches > max(math.sqrt(link.frame.block_bits) / 2, 1)


def _too_many_bits(settings: Settings, link: Description, _: Record) -> bool:
    return _first(settings) and link.frame.block_bits > link.rounds[0].coded_bits


def _very_strong(settings: Settings, link: Description, _: Record) -> bool:
    least = 1e-11 ** min(link.num_rounds * settings.rx_antennas, 1.5)
    strong = max(settings.powers_db or [0]) > 110 or (settings.target or 1) < least
    return _first(settings) and strong


def _floor_counts(settings: Settings, link: Description, old: Record) -> bool:
    """The floor of the rounds before the last is over a fiftieth of the BLER, or not yet known."""
    floor = old.get("undetected_floor", 1) - link.frame.false_pass * old.get("bler", 0)
    counts = link.frame.crc and link.num_rounds > 1 and floor > 0.02 * old.get("bler", 0)
    return bool(counts and _sampled(settings))


def _multiplied(settings: Settings, link: Description, _: Record) -> bool:
    law, tied = link.fading, settings.correlation or settings.round_interval_ms
    deep = (
        link.is_gamma and link.num_rounds * law.diversity <= math.sqrt(link.frame.payload_bits) / 2
    )
    forgets = link.keeps == "nothing" and link.num_rounds > 1 and link.frame.blocks == 1
    sampled = _sampled(settings) or settings.job == "calibrate"
    is_qam = link.rounds[0].bits_per_symbol > 2
    return forgets and is_qam and sampled and not (tied or deep)


def _cancelled(settings: Settings, link: Description, old: Record) -> bool:
    return _sampled(settings) and not link.is_gamma and max(old.get("powers_db") or [0]) > 110


def _other_rate(settings: Settings, _: Any, old: Record) -> bool:
    """A refusal holds no rate, so it is this link's if this link is refused in the same words."""
    if not settings.bits or settings.crc:
        return False
    if old["status"] == "done":
        return not math.isclose(old["rate_nats"], settings.scenario.rate_nats)
    try:
        settings.schedule()
    except ValueError as error:
        return str(error) != old.get("reason")
    return True


def _other_model(settings: Settings, _: Any, old: Record) -> bool:
    """AWGN had Rayleigh's schedule, and Rician fading by default its asymptote."""
    scenario = settings.scenario
    if not scenario.law.flat or not scenario.law.direct_power:
        return False
    if scenario.usual == "asymptotic":  # which `_other_schedule` judges
        return False
    changed = scenario.usual or (not scenario.law.fades and scenario.has_formula)
    return bool(changed and (settings.target or settings.job == "allocate"))


def _erased_bits(settings: Settings, link: Description, _: Record) -> bool:
    return bool(
        link.frame.crc and link.num_rounds > 1 and any(0 in own for own in link.undecodable)
    )


def _all_zeros(settings: Settings, link: Description, old: Record) -> bool:
    """The payload of all zeros is over a fiftieth of the BLER."""
    counts = 2.0**-link.frame.payload_bits > 0.02 * (old.get("bler") or 1)
    return bool(counts and link.frame.crc and settings.decoder == "fast")


def _shared_pilots(settings: Settings, link: Description, _: Record) -> bool:
    return (settings.layers or 1) > 1 and settings.csi in ("lmmse", "robust")


def _random_phases(settings: Settings, link: Description, _: Record) -> bool:
    return (settings.layers or 1) > 1 and settings.law.direct_power > 0


def _gave_up(settings: Settings, link: Description, old: Record) -> bool:
    return "no schedule was shown" in (old.get("reason") or "")


def _ages(settings: Settings, link: Description, _: Record) -> bool:
    return link.ages


def _other_schedule(settings: Settings, _: Any, old: Record) -> bool:
    if not settings.target or settings.scenario.usual != "asymptotic":
        return False
    try:
        powers_db = settings.schedule().powers_db
    except ValueError:
        return old["status"] not in ("infeasible", "failed")
    return old["status"] == "infeasible" or not np.allclose(powers_db, old["powers_db"], atol=0.01)


def _interferes(settings: Settings, link: Description, old: Record) -> bool:
    """It adds over a hundredth to the noise of some round."""
    return link.interference * 10 ** (max(old.get("powers_db") or [-100]) / 10) > 0.01


def _robust_on_shared_power(settings: Settings, link: Description, _: Record) -> bool:
    return settings.csi == "robust" and bool((link.senders.powers != 1).any())


def _out_of_reach(settings: Settings, link: Description, old: Record) -> bool:
    """A run gave up, or a search that met such runs did."""
    said = " ".join([*old["notes"], old.get("reason") or ""])
    gave_up = "is rarer than" in said or (settings.job != "simulate" and "at any power" in said)
    return gave_up and link.num_rounds > 1 and bool(link.frame.crc or settings.nack_to_ack)


def _wrong_path_loss(settings: Settings, link: Description, old: Record) -> bool:
    is_unequal = len(set(link.channel_uses)) > 1 and settings.equal_power
    return bool(is_unequal and settings.path_loss_db and old["status"] == "infeasible")


_MEASURING = "simulate", "calibrate", "design"
REVISIONS = (
    Revision(2, "its base graph did not follow the payload", _graph_by_block),
    Revision(2, "its sampler could miss failures from noise", _many_branches),
    Revision(2, "its bits may not fit its rounds", _too_many_bits, ("calibrate",)),
    Revision(2, "its sampler misread SNRs above 120 dB", _very_strong),
    Revision(3, "its BLER left out the CRC's undetected errors", _floor_counts),
    Revision(3, "it multiplied ARQ's rounds, which share a codeword, on QAM", _multiplied),
    Revision(3, "its sampler lost its precision above 110 dB", _cancelled),
    Revision(3, "it may be another link's, of the same size", _other_rate, ("allocate",)),
    Revision(
        3, "its outage model does not hold on its fading", _other_model, ("allocate", "simulate")
    ),
    Revision(4, "its CRC's floor took erased bits for random errors", _erased_bits, _MEASURING),
    Revision(4, "its decoder could lose the payload of all zeros", _all_zeros),
    Revision(4, "its estimator ignored that layers share their pilots", _shared_pilots),
    Revision(4, "its layers' direct paths had random phases", _random_phases),
    Revision(4, "its search gave up on a steep curve", _gave_up, ("calibrate", "design")),
    Revision(4, "its ranking did not see the channel estimate age", _ages, ("design",)),
    Revision(
        5,
        'the paper\'s asymptote does not hold for its powers, which model = "asymptotic" keeps',
        _other_schedule,
        ("allocate", "simulate"),
    ),
    Revision(
        5, "it left out what late echoes and Doppler add to the noise", _interferes, _MEASURING
    ),
    Revision(5, "its estimator took each layer at full power", _robust_on_shared_power, _MEASURING),
    Revision(5, "its sampler gave up on a strong last round", _out_of_reach, _MEASURING),
    Revision(5, "its refusal took the peak of the wrong round", _wrong_path_loss, ("calibrate",)),
)


def resumed(settings: Settings, store: Store) -> tuple[Job, tuple[Job, str] | None]:
    """The job on the newest sound work in a store; and any that it must redo, with the reason."""
    fresh = Job(settings, store.get, key=key_of(settings))
    if fresh.start or not store.has_old_work:
        return fresh, None
    if not (number := _newest_revision(settings, store)):
        _refuse_old_defaults(settings, store)
        return fresh, None
    old, link = Job(settings, store.get, key=key_of(settings, number)), settings.spec()
    later = (own for own in REVISIONS if own.number > number and settings.job in own.jobs)
    record: Any = old.start and old.record()
    reasons = [own.reason for own in later if record and own.applies(settings, link, record)]  # type: ignore[arg-type]
    return (old, None) if record and not reasons else (fresh, (old, reasons[0]) if record else None)


def _newest_revision(settings: Settings, store: Store) -> int | None:
    earlier = range(REVISION - 1, 0, -1)
    return next((n for n in earlier if store.peek(key_of(settings, n), "start")), None)


def _refuse_old_defaults(settings: Settings, store: Store) -> None:
    """Refuse a point that meant another link when its work was stored, with the lines to add."""

    def with_lines(lines: dict[str, Any]) -> Settings | None:
        try:
            given = {"job": settings.job, "seed": settings.seed} | settings.given | lines
            return kinds.checked(given, settings.siblings)
        except ValueError:
            return None

    lines = {
        name: own for name, own in _old_defaults(settings).items() if name not in settings.given
    }
    if not (lines and (before := with_lines(lines)) and _newest_revision(before, store)):
        return
    for name in list(lines):
        fewer = {other: own for other, own in lines.items() if other != name}
        if (same := with_lines(fewer)) and key_of(same) == key_of(before):
            lines = fewer
    shown = "".join(f"\n  {name} = {json.dumps(own)}" for name, own in lines.items())
    raise ValueError(
        f"this folder holds work that rests on defaults that have changed: {', '.join(lines)}. "
        "Nothing is lost. To measure today's link, state its values, or use another folder. To "
        f"keep the stored link and resume it, add to the study or to the point's case:{shown}"
    )


def _old_defaults(settings: Settings) -> dict[str, Any]:
    """What a setting that was left out meant up to release 0.3, where it now means otherwise."""
    if settings.nr:
        return {}
    old: dict[str, Any] = {"decoder": "sionna"} if settings.job in ("simulate", "calibrate") else {}
    if settings.is_nr and "scheme" not in settings.given and settings.job != "design":
        old["scheme"] = "arq"
    elif settings.is_nr and settings.scheme == "ir" and settings.job != "allocate":
        old["rv"] = SELF_DECODABLE
    if settings.pusch and "bits" in settings.given and not is_transport(settings):
        old["crc"] = "none"
    return old | ({"total_power": False} if (settings.layers or 1) > 1 else {})
