"""The keys that work is stored under. A change to one would make finished studies run again."""

import hashlib
import json
from pathlib import Path

import pytest

from sionna_harq.study.keys import key_of
from sionna_harq.study.migration.old_keys import read
from sionna_harq.study.points import Point
from sionna_harq.study.revisions import Old, reason_to_redo

# Each line has the settings of an earlier release, the keys that releases gave them, and a hash of
# today's key, unless they are now refused. Never make the old keys again.
PINNED = [json.loads(line) for line in Path(__file__).with_name("keys.jsonl").open()]


def with_the_changelogs_lines(old):
    """The same link today, as a user would state it after reading CHANGELOG.md."""
    new, job = dict(old), old.get("job", "simulate")
    if job in ("calibrate", "design"):
        new.setdefault("rel_error", 0.03)
    if old.get("rx_antennas", 1) == 1:
        new.pop("rx_correlation", None)
    if old.get("layers", 1) == 1:
        new.pop("tx_correlation", None)
    if job == "allocate" or old.get("nr"):
        return {"fading": "rayleigh", "scheme": "ir" if old.get("nr") else "arq"} | new
    lines = {"scheme": "ir", "fading": "rayleigh", "feedback_time": 0}
    if job != "design":
        lines = {"scheme": "arq", "decoder": "sionna"}
    if (lines | old)["scheme"] == "ir":
        lines["rv"] = "self-decodable"
    if old.get("pusch"):
        lines |= {"total_power": False} | ({"crc": "none"} if "bits" in old else {})
    if old.get("fading", "").startswith("tdl"):
        is_timed = {"round_interval_ms", "round_time", "deadline_ms"} & set(old)
        lines |= {"doppler_hz": 0} if is_timed else {"independent_rounds": True}
    return lines | new


@pytest.mark.parametrize("pinned", PINNED)
def test_every_old_key_leads_to_todays_key_of_the_same_link(pinned):
    if not pinned["today"]:
        with pytest.raises(ValueError, match="buffer_bits must be left out with `nr`"):
            Point.of(with_the_changelogs_lines(pinned["settings"]))
        return
    settings = Point.of(with_the_changelogs_lines(pinned["settings"]))
    for old in pinned["keys"]:
        found = [key_of(Point.of(own.settings), **own.asked) for own in read(old, {})]
        assert key_of(settings) in found
    assert hashlib.sha256(key_of(settings).encode()).hexdigest()[:12] == pinned["today"]


def test_spellings_of_one_link_share_their_key():
    link = {"pusch": True, "mcs": 0, "prbs": 2, "powers_db": [0, 3]}
    same = {"mcs": 6, "mcs_table": 3, "prbs": None, "subcarriers": 24, "rv": [0, 2], "layers": 1}
    same |= {"scheme": "IR", "correlation": 0, "pilot_symbols": [2], "total_power": False}
    assert key_of(Point.of(link)) == key_of(Point.of(link | same))
    assert key_of(Point.of(link)) != key_of(Point.of(link | {"rv": [0, 3]}))


def test_a_check_that_may_be_rough_takes_an_older_precise_one_but_never_stands_in_for_one():
    link = {"job": "calibrate", "bits": 64, "channel_uses": 64, "rounds": 2, "target": 1e-3}
    left_out, given = Point.of(link), Point.of(link | {"rel_error": 0.03})
    assert key_of(left_out, 4) == key_of(given, 4) and key_of(left_out) != key_of(given)


@pytest.mark.parametrize(
    ("bits", "status", "is_redone"),
    [(8448, "done", False), (8448, "unfinished", True), (288, "unfinished", False)],
)
def test_no_point_mixes_the_packets_of_two_decoders(bits, status, is_redone):
    point = Point.of({"bits": bits, "channel_uses": bits, "powers_db": [3]})
    assert bool(reason_to_redo(Old(point, {"status": status, "notes": ()}), 4)) == is_redone


@pytest.mark.parametrize(
    ("more", "is_redone"),
    [
        ({"powers_db": [0, 0], "symbols": [12, 9], "pilot_symbols": [0, 10]}, True),
        ({"powers_db": [0, 0], "symbols": [12, 4], "pilot_symbols": [0, 10]}, False),
        ({"job": "design", "nr": True, "target": 0.1, "deadline_ms": 1}, True),
    ],
)
def test_what_nr_would_not_send_is_redone(more, is_redone):
    point = Point.of({"bits": 64, "prbs": 2, "pusch": True, "fading": "rayleigh"} | more)
    assert bool(reason_to_redo(Old(point, {"status": "done", "notes": ()}), 4)) == is_redone
