"""The key that a point's work is stored under. It also gives the point's seed.

A key holds settings under their public names, in one spelling. One at its default is left out, so a
new setting leaves every key as it is, and joins that of each link that sets it.
"""

import json
from typing import Any

from sionna_harq.fading import Recorded
from sionna_harq.link import grids
from sionna_harq.link.declaring import Values, settings_of
from sionna_harq.link.laws import LawSettings
from sionna_harq.link.resolved import Problem, Resolved
from sionna_harq.link.settings import ASKED
from sionna_harq.study.points import Point

REVISION = 5  # see `revisions.py`
# Values that say no more than leaving the setting out.
_NEUTRAL: Values = {"correlation": 0, "rx_correlation": 0, "tx_correlation": 0, "doppler_hz": 0}
_NEUTRAL |= {
    "layers": 1,
    "dmrs_type": 1,
    "cdm_groups": 2,
    "cyclic_prefix": "none",
    "csi": "perfect",
}
# Settings that others in the key say again, or that change no packet.
_REPEATED = {"mcs", "mcs_table", "prbs", "round_time", "feedback_time", "independent_rounds"}
_OF_AN_OUTAGE = {
    *settings_of(LawSettings),
    "rx_antennas",
    "nack_to_ack",
    "ack_to_nack",
    "feedback_bits",
    "repetitions",
}
_CHOSEN = "feedback_time", "symbols", "modulation", "independent_rounds"  # unless a design has them


def key_of(point: Point, revision: int = REVISION, **asked: Any) -> str:
    """All that a point's tasks depend on: its link, and what is `asked` of it."""
    key = {"job": point.job, "link": _stated(_link(point.problem)), "revision": revision}
    return json.dumps(key | {"asked": _stated(_asked(point, revision)) | asked}, sort_keys=True)


def _link(link: Problem) -> Values:
    given = link.stated()
    if isinstance(law := link.law, Recorded):  # by its content, wherever its file lies
        given["channel_file"] = law.digest
    if not isinstance(link, Resolved):
        rate = {"rate_nats": link.rate, "channel_uses": link.channel_uses, "scheme": link.scheme}
        return {name: given[name] for name in given.keys() & _OF_AN_OUTAGE} | rate
    spec = link.spec
    assert spec.plan
    return {name: given[name] for name in given.keys() - ASKED - _REPEATED} | {
        "scheme": link.scheme,
        "subcarriers": grids.widths(link) if spec.slot else None,
        "round_interval_ms": link.round_interval_ms if spec.num_rounds > 1 else None,
        "total_power": spec.senders.layers > 1 and link.total_power,
        "rv": spec.plan.rv or (0,) * (len(spec.transmissions) == 1),
        "crc": spec.frame.crc,
        "base_graph": spec.plan.graph,
        "is_transport": link.is_transport,
        "padding": spec.frame.padding or None,
    }


def _asked(point: Point, revision: int) -> Values:
    link, options, stopping = point.link, point.options, point.question.stopping
    asked = {name: getattr(link, name) for name in ASKED} | {"rounds": link.num_rounds}
    if point.job == "allocate":
        return asked
    if point.job == "simulate":  # with no precision, so that a smaller error adds to the packets
        aim = stopping.aim([], 0)
        warm_up = None if options.estimator == "plain" else (aim.budget, aim.look)
        return asked | {"seed": options.seed, "estimator": options.estimator, "warm_up": warm_up}
    asked |= vars(options)
    if revision < 5:  # whose checks had the finest precision that they may now have
        asked |= {"rel_error": stopping.rel_error}
    if point.job == "design":
        asked |= {name: getattr(link, name) for name in _CHOSEN} | {"rv": link.versions}
        asked |= {"hop_prbs": link.hop_prbs or None, "repetitions": link.repetitions}
        if options.nr or link.bits:  # where its sample's block does not tell a given MCS
            asked |= {"mcs": link.mcs, "mcs_table": link.mcs_table}
    return asked


def _stated(values: Values) -> Values:
    """Without what says nothing, and without the last digits, which units can change."""

    def rounded(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [rounded(own) for own in value]
        return float(f"{value:.12g}") if isinstance(value, float) else value

    said = (name for name, value in values.items() if value is not None and value is not False)
    return {name: rounded(values[name]) for name in said if values[name] != _NEUTRAL.get(name)}
