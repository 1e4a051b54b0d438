"""From the keys of releases up to 0.3, to settings in which every old default is named.

Revisions 1 and 2 named a point by its settings. Revisions 3 and 4 named it by the parts of its
link, and gave a long list only as its hash.
"""

import hashlib
import itertools
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from sionna_harq.nr import mcs

Data = dict[str, Any]
_ASKED = {"job", "target", "powers_db", "levels_db", "thresholds_db", "snr_db", "max_power_db"}
_ASKED |= {"equal_power", "path_loss_db", "noise_figure_db", "max_power_dbm"}
_ASKED |= {"seed", "estimator", "rel_error", "max_packets"}
_OF_A_DESIGN = "deadline_ms", "feedback_time", "symbols", "modulation", "rv", "nr", "ue_capability"
_MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
_GROUPS: dict[int, list[tuple[int, ...]]] = {  # the subcarriers of each type of DM-RS
    1: [(0, 2, 4, 6, 8, 10), (1, 3, 5, 7, 9, 11)],
    2: [(0, 1, 6, 7), (2, 3, 8, 9), (4, 5, 10, 11)],
}
_MOST_GUESSES = 100_000


class OldPoint(NamedTuple):
    settings: Data
    revision: int
    asked: Data  # the part of today's key that the settings do not give
    batch_size: int | None  # of its chunks, if its key says
    is_other_spelling: bool = False


def read(key: Data, start: Data) -> Iterator[OldPoint]:
    """Every spelling of the point that today's keys tell apart. `start` is its first result."""
    revision = key.get("revision", 1)
    if revision < 3:
        settings, batch_size = _of_settings(key), None
    else:
        key = _as_revision_4(key) if revision == 3 else key
        settings = _of_parts(key, (start.get("record") or {}).get("channel") or {})
        batch_size = (key["link"] or {}).get("batch_size", 1024)
    usual = "asymptotic" if revision < 3 else key["model"].get("usual")
    is_simulated = settings.get("job", "simulate") == "simulate"
    models = [settings.get("model")] + [usual] * (bool(usual) and "model" not in settings)
    estimators = [settings.get("estimator") if is_simulated else None]  # which did nothing there
    estimators = ["probing"] if estimators == ["dithered"] else estimators
    estimators += ["importance"] * (revision < 3 and is_simulated and "estimator" not in settings)
    for model, estimator, asked in itertools.product(models, estimators, _warm_ups(key)):
        named = settings | {"model": model, "estimator": estimator}
        yield OldPoint(named, revision, asked, batch_size, model != models[0])


def _warm_ups(key: Data) -> list[Data]:
    """Revisions 1 and 2 took no first look, so their work serves whatever look is asked for."""
    if "pilot" in key:
        return [{"warm_up": (key["pilot"], look)} for look in (key["pilot"], 32_768)]
    return [{"warm_up": key["warm_up"]} if "warm_up" in key else {}]


def _with_old_defaults(settings: Data) -> Data:
    given = {name: value for name, value in settings.items() if value is not None}
    if given.get("rx_antennas", 1) == 1:
        given.pop("rx_correlation", None)
    if given.get("layers", 1) == 1:
        given.pop("tx_correlation", None)
    if "powers_db" in given:
        given.pop("rounds", None)
    given.setdefault("scheme", "arq")
    if given.get("job") == "allocate":
        return given
    if given["scheme"] == "ir" and not given.get("nr"):
        given.setdefault("rv", "self-decodable")
    if given.get("pusch"):
        given.setdefault("total_power", False)
    if given.get("fading", "").startswith("tdl"):
        given.setdefault("doppler_hz", 0.0)
        given["independent_rounds"] = not {"round_interval_ms", "deadline_ms"} & set(given)
    return {"decoder": "sionna"} | given


def _of_settings(key: Data) -> Data:
    given = {name: own for name, own in key.items() if name not in ("revision", "pilot")}
    if given.get("job") == "calibrate" and given.get("max_packets", 1_000_000) == 1_000_000:
        given.pop("max_packets", None)  # which stood for the default
    if "mcs" in given:
        given = {name: own for name, own in given.items() if name not in ("bits", "modulation")}
    elif given.get("pusch"):
        given.setdefault("crc", "none")
    return _with_old_defaults(given)


def _as_revision_4(key: Data) -> Data:
    """Revision 3 wrapped each part in the name of its class, and all its rounds were equal."""

    def law(wrapped: Data | None) -> Data:
        ((kind, fields),) = (wrapped or {"Rayleigh": {}}).items()
        return {"law": kind.lower()} | fields

    model = key["model"]["Scenario"]
    model = model | ({"fading": law(model["fading"])} if "fading" in model else {})
    if not key["link"]:
        return key | {"model": model}
    link = key["link"]["LinkSpec"]
    ((kind, plan),), slot = link["plan"].items(), link.get("slot", {}).get("Slot")
    one = {"channel_uses": link["channel_uses"], "modulation": link["modulation"], "slot": slot}
    parts = {
        "scheme": link["scheme"],
        "frame": link["frame"]["Frame"],
        "rounds": [one | {"interval": slot and slot["round_interval"]}] * link["rounds"],
        "plan": plan | {"is_transport": kind == "TransportPlan"},
        "law": law(link["fading"] or link["unsampled"]),
        "receiver": {"decoder": link.get("decoder"), "estimator": slot and slot["estimator"]},
        "batch_size": link.get("batch_size", 1024),
    }
    return key | {"model": model, "link": parts}


def _of_parts(key: Data, channel: Data) -> Data:
    """`channel` is that of the point's result, if it has one."""
    model, link = key["model"], key["link"]
    given: Data = {name: key.get(name) for name in _ASKED} | {"rounds": key["rounds"] or None}
    given |= {name: model.get(name) for name in ("scheme", "nack_to_ack", "ack_to_nack")}
    given |= {"model": None if "usual" in model else model["model"]}
    given |= {"feedback_bits": model.get("feedback_bits")}
    if not link:
        law = model.get("fading") or {"law": "rayleigh", "rx_antennas": model.get("rx_antennas")}
        rate = {"rate_nats": model["rate_nats"], "channel_uses": model.get("channel_uses")}
        return _with_old_defaults(given | _of_law(law, channel) | rate)
    given |= _of_law(link["law"], channel) | _of_link(link, channel)
    if len(set(given.get("subcarriers", ()))) == 1:
        given["subcarriers"] = given["subcarriers"][0]
    if key["job"] == "design":
        chosen = *_OF_A_DESIGN, "gnb_symbols", "any_powers"
        given |= {name: key.get(name) for name in (*chosen, "round_interval_ms", "channel_uses")}
        given |= {"modulation": None} if "mcs" in given else {}
        given |= {} if key.get("nr") else {"feedback_time": key.get("feedback_time", 0.0)}
    return _with_old_defaults(given)


def _of_law(law: Data, channel: Data) -> Data:
    names = "rx_antennas", "rx_correlation", "tx_correlation", "correlation", "k_factor_db"
    given = {name: law.get(name) for name in names}
    if law["law"] != "tdl":
        return given | {"fading": law["law"], "nakagami_m": law.get("m")}
    given["doppler_hz"] = law.get("doppler")
    if law["profile"] != "taps":
        spread = None if "delay_spread" not in law else 1e9 * law["delay_spread"]
        return given | {"fading": f"tdl-{law['profile'].lower()}", "delay_spread_ns": spread}
    delays, powers = (
        channel[name] if isinstance(law[name], str) else law[name]
        for name in ("delays", "powers_db")
    )
    taps = {"tap_delays_ns": [1e9 * delay for delay in delays], "tap_powers_db": powers}
    return given | {"fading": "tdl"} | taps


def _of_link(link: Data, channel: Data) -> Data:
    rounds, receiver, plan = link["rounds"], link.get("receiver", {}), link["plan"]
    given = {name: receiver.get(name) for name in ("decoder", "iterations")}
    given |= {"rv": plan.get("rv"), "buffer_bits": plan.get("buffer_bits")}
    given |= {"channel_uses": [own["channel_uses"] for own in rounds]}
    if rounds[0].get("slot"):
        given |= _of_slots(link, channel) | {"csi": receiver.get("estimator") or "perfect"}
    if rounds[0].get("interval"):
        given["round_interval_ms"] = [1e3 * own["interval"] for own in rounds[:-1] or rounds]
    modulations = [own.get("modulation", "qpsk") for own in rounds]
    if by_mcs := _mcs(link, given, _MODULATIONS[modulations[0]]):
        return given | by_mcs
    frame = link["frame"]
    crc = frame["crc"] or "none"
    return given | {"bits": frame["payload_bits"], "modulation": modulations, "crc": crc}


def _mcs(link: Data, given: Data, bits_per_symbol: int) -> Data | None:
    """Any MCS that gives a transport block its size on round 1's allocation."""
    plan = link["plan"]
    if not (("mcs_rate" in plan or plan.get("is_transport")) and "subcarriers" in given):
        return None
    prbs, more = divmod(given["subcarriers"][0] * given.get("layers", 1), 12)
    elements = min(given["channel_uses"][0], 156 * prbs)
    for table, index in itertools.product(range(1, 5), range(29) if not more else ()):
        try:
            modulation, rate = mcs.modulation_and_rate(index, table)
        except ValueError:  # a reserved index
            continue
        is_its_size = mcs.block_size(elements, modulation, rate) == plan["k"]
        if modulation == bits_per_symbol and is_its_size and plan.get("mcs_rate", rate) == rate:
            return {"mcs": index, "mcs_table": table}
    return None


def _of_slots(link: Data, channel: Data) -> Data:
    slots = [own["slot"] for own in link["rounds"]]
    widths = [_width(slot) for slot in slots]
    longest = max(range(len(slots)), key=lambda m: slots[m]["symbols"])
    slot, uses = slots[longest], link["rounds"][longest]["channel_uses"]
    given: Data = {"subcarriers": widths, "symbols": [own["symbols"] for own in slots]}
    given |= {"scs_khz": slot["spacing"] / 1e3}
    given |= {"cyclic_prefix": "normal" if slot["symbol_time"] * slot["spacing"] > 1.01 else None}
    given |= _of_pilots(slot, widths[longest], uses, channel)
    if slot.get("cover"):
        is_shared = given["layers"] == 1 or "precoders" in link.get("senders", {})
        given |= {"pusch": True, "total_power": is_shared}
    return given


def _width(slot: Data) -> int:
    if isinstance(slot["carriers"], list):
        return len(slot["carriers"])
    each = (tuple(range(-(width // 2), width - width // 2)) for width in itertools.count(1))
    widest = 131_072 // slot["symbols"]
    likely = (tuple(range(-6 * prbs, 6 * prbs)) for prbs in range(1, 276))
    guesses = itertools.chain(likely, itertools.islice(each, widest))
    return len(next(own for own in guesses if _stands_for(slot["carriers"], own)))


def _of_pilots(slot: Data, width: int, uses: int, channel: Data) -> Data:
    """The symbols and the pattern that give the slot's pilots, and so its layers."""
    patterns: list[tuple[Data, tuple[int, ...]]] = [({}, tuple(range(12)))]
    if slot.get("cover"):
        patterns = [
            ({"dmrs_type": kind, "cdm_groups": count}, sum(groups[:count], ()))
            for kind, groups in _GROUPS.items()
            for count in range(1, len(groups) + 1)
        ]
    for (pattern, in_a_block), layers in itertools.product(patterns, range(1, 5)):
        used = [carrier for carrier in range(width) if carrier % 12 in in_a_block]
        count, rest = divmod(slot["symbols"] * width * layers - uses, len(used) * layers)
        if rest or not 0 <= count <= slot["symbols"] or (layers > 1 and not pattern):
            continue
        for symbols in _pilot_symbols(slot["symbols"], count, channel):
            pilots = tuple(t * width + f for t in symbols for f in used)
            if _stands_for(slot["pilots"], pilots) and _has_amplitudes(slot, pattern, used, count):
                own = {"pilot_symbols": list(symbols) or None}
                return own | pattern | ({"layers": layers} if pattern else {})
    raise LookupError("its pilots")


def _pilot_symbols(symbols: int, count: int, channel: Data) -> Iterator[tuple[int, ...]]:
    told = channel.get("pilot_symbols") or []
    for own in told if told and isinstance(told[0], list) else [told]:
        yield tuple(own)
    yield from itertools.islice(itertools.combinations(range(symbols), count), _MOST_GUESSES)


def _has_amplitudes(slot: Data, pattern: Data, used: list[int], symbols: int) -> bool:
    """They tell the two types of DM-RS apart, where either would fill its symbols."""
    if not pattern:
        return True
    first, level = _GROUPS[pattern["dmrs_type"]][0], round(pattern["cdm_groups"] ** 0.5, 6)
    amplitudes = tuple(level * (carrier % 12 in first) for carrier in used) * symbols
    return _stands_for(slot["amplitudes"], amplitudes)


def _stands_for(stored: list[Any] | str, values: tuple[Any, ...]) -> bool:
    """A hash is that of the list as Python prints it, or in revision 4 as JSON has it."""
    if isinstance(stored, list):
        return stored == list(values)
    texts = repr(values), json.dumps(values)
    return any(hashlib.sha256(text.encode()).hexdigest()[:16] == stored for text in texts)
