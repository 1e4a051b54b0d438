"""Which stored results a release corrects.

Work is stored under the revision that made it: 1 for commit bbc4c5a, 2 for commit 7120259 (both
called themselves 0.1.0), 3 for 0.2.0, 4 for 0.3.0, and 5 for 0.4.0. To correct results, raise
`keys.REVISION`, and add a row with that number.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.link.resolved import Problem, Resolved
from sionna_harq.measure.records import Record
from sionna_harq.native.support import LEAST_Z
from sionna_harq.nr import base_graph
from sionna_harq.study.points import Point


class Old(NamedTuple):
    """A point, and the record that an earlier revision stored for it."""

    point: Point
    record: Record

    @property
    def link(self) -> Problem:
        return self.point.problem

    @property
    def spec(self) -> Description:
        link = self.link
        assert isinstance(link, Resolved)
        return link.spec


class Revision(NamedTuple):
    """Work of an earlier `number` is wrong where it `applies`."""

    number: int
    reason: str
    applies: Callable[[Old], Any]
    jobs: tuple[str, ...] = ("simulate", "calibrate")


def _first(old: Old) -> bool:
    """Whether commit bbc4c5a had such a link, and sampled it."""
    return old.link.fading == "rayleigh" and not old.link.symbols and _sampled(old)


def _sampled(old: Old) -> bool:
    return old.point.options.estimator != "plain" and old.link.fading != "awgn"


def _graph_by_block(old: Old) -> bool:
    plan, flat = old.spec.plan, old.link.fading == "rayleigh" and not old.link.symbols
    return bool(flat and plan and plan.graph != base_graph.choose(plan.k, plan.k / plan.n))


def _many_branches(old: Old) -> bool:
    branches = old.spec.num_rounds * old.link.rx_antennas
    return _first(old) and branches > max(math.sqrt(old.spec.frame.block_bits) / 2, 1)


def _too_many_bits(old: Old) -> bool:
    return _first(old) and old.spec.frame.block_bits > old.spec.rounds[0].coded_bits


def _very_strong(old: Old) -> bool:
    least = 1e-11 ** min(old.spec.num_rounds * old.link.rx_antennas, 1.5)
    strong = max(old.link.powers_db or [0]) > 110 or (old.link.target or 1) < least
    return _first(old) and strong


def _floor_counts(old: Old) -> bool:
    """The floor of the rounds before the last is over a fiftieth of the BLER, or not yet known."""
    floor = old.record.get("undetected_floor", 1) - old.spec.frame.false_pass * old.record.get(
        "bler", 0
    )
    counts = (
        old.spec.frame.crc and old.spec.num_rounds > 1 and floor > 0.02 * old.record.get("bler", 0)
    )
    return bool(counts and _sampled(old))


def _multiplied(old: Old) -> bool:
    law, tied = old.spec.fading, old.link.correlation or old.link.round_interval_ms
    deep = (
        old.spec.is_gamma
        and old.spec.num_rounds * law.diversity <= math.sqrt(old.spec.frame.payload_bits) / 2
    )
    forgets = old.spec.keeps == "nothing" and old.spec.num_rounds > 1 and old.spec.frame.blocks == 1
    sampled = _sampled(old) or old.point.job == "calibrate"
    is_qam = old.spec.rounds[0].bits_per_symbol > 2
    return forgets and is_qam and sampled and not (tied or deep)


def _cancelled(old: Old) -> bool:
    return _sampled(old) and not old.spec.is_gamma and max(old.record.get("powers_db") or [0]) > 110


def _other_rate(old: Old) -> bool:
    """A refusal holds no rate, so it is this link's if this link is refused in the same words."""
    if not old.link.bits or old.link.crc:
        return False
    if old.record["status"] == "done":
        return not math.isclose(old.record["rate_nats"], old.link.scenario.rate_nats)
    try:
        old.link.schedule()
    except ValueError as error:
        return str(error) != old.record.get("reason")
    return True


def _other_model(old: Old) -> bool:
    """AWGN had Rayleigh's schedule, and Rician fading by default its asymptote."""
    scenario = old.link.scenario
    if not scenario.law.flat or not scenario.law.direct_power:
        return False
    if scenario.usual == "asymptotic":  # which `_other_schedule` judges
        return False
    changed = scenario.usual or (not scenario.law.fades and scenario.has_formula)
    return bool(changed and (old.link.target or old.point.job == "allocate"))


def _erased_bits(old: Old) -> bool:
    return bool(
        old.spec.frame.crc
        and old.spec.num_rounds > 1
        and any(0 in own for own in old.spec.undecodable)
    )


def _all_zeros(old: Old) -> bool:
    """The payload of all zeros is over a fiftieth of the BLER."""
    counts = 2.0**-old.spec.frame.payload_bits > 0.02 * (old.record.get("bler") or 1)
    return bool(counts and old.spec.frame.crc and old.link.decoder == "fast")


def _shared_pilots(old: Old) -> bool:
    return (old.link.layers or 1) > 1 and old.link.csi in ("lmmse", "robust")


def _random_phases(old: Old) -> bool:
    return (old.link.layers or 1) > 1 and old.link.law.direct_power > 0


def _gave_up(old: Old) -> bool:
    return "no schedule was shown" in (old.record.get("reason") or "")


def _ages(old: Old) -> bool:
    return old.spec.ages


def _other_schedule(old: Old) -> bool:
    if not old.link.target or old.link.scenario.usual != "asymptotic":
        return False
    try:
        powers_db = old.link.schedule().powers_db
    except ValueError:
        return old.record["status"] not in ("infeasible", "failed")
    return old.record["status"] == "infeasible" or not np.allclose(
        powers_db, old.record["powers_db"], atol=0.01
    )


def _interferes(old: Old) -> bool:
    """It adds over a hundredth to the noise of some round."""
    return old.spec.interference * 10 ** (max(old.record.get("powers_db") or [-100]) / 10) > 0.01


def _robust_on_shared_power(old: Old) -> bool:
    return old.link.csi == "robust" and bool((old.spec.senders.powers != 1).any())


def _out_of_reach(old: Old) -> bool:
    """A run gave up, or a search that met such runs did."""
    said = " ".join([*old.record["notes"], old.record.get("reason") or ""])
    gave_up = "is rarer than" in said or (old.point.job != "simulate" and "at any power" in said)
    return gave_up and old.spec.num_rounds > 1 and bool(old.spec.frame.crc or old.link.nack_to_ack)


def _wrong_path_loss(old: Old) -> bool:
    is_unequal = len(set(old.spec.channel_uses)) > 1 and old.point.options.equal_power
    return bool(is_unequal and old.link.path_loss_db and old.record["status"] == "infeasible")


def _needs_the_old_decoder(old: Old) -> bool:
    """Its finished figures stand, but further packets would be those of today's decoder."""
    is_long = old.spec.plan and old.spec.plan.z >= LEAST_Z and old.link.decoder == "fast"
    return bool(is_long and old.record["status"] != "done")


def _other_pilots(old: Old) -> bool:
    """Each round had those of the given pilots that fit it."""
    link, slots = old.link, [own.slot for own in old.spec.rounds if own.slot]
    if old.point.job == "design":
        return (
            link.pusch
            and len(link.pilot_symbols or ()) > 1
            and len(set(old.record.get("symbols_per_round") or ())) > 1
        )
    return link.pusch and any(
        list(own.pilot_symbols) != [at for at in link.pilot_symbols or () if at < own.symbols]
        for own in slots
    )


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
    Revision(5, "a round had pilots that NR would not send", _other_pilots, _MEASURING),
    Revision(
        5,
        "no base station could grant it, and its deadline left out the wait for a slot",
        lambda old: old.point.options.nr,
        ("design",),
    ),
    Revision(5, "its refusal took the peak of the wrong round", _wrong_path_loss, ("calibrate",)),
    Revision(
        5,
        "it needs more packets, on a decoder that has changed",
        _needs_the_old_decoder,
        ("simulate",),
    ),
)


def reason_to_redo(old: Old, revision: int) -> str | None:
    later = (own for own in REVISIONS if own.number > revision and old.point.job in own.jobs)
    return next((own.reason for own in later if own.applies(old)), None)
