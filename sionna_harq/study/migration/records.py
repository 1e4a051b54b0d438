"""The results that releases up to 0.3 stored, in today's form."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from sionna_harq import theory
from sionna_harq.fading import Law
from sionna_harq.link.description import Description
from sionna_harq.measure.measurement import rebuilt
from sionna_harq.measure.records import Record
from sionna_harq.measure.summary import link_fields
from sionna_harq.sampling.plain import LEAST_ON_SLOT
from sionna_harq.study.migration.old_keys import OldPoint
from sionna_harq.study.points import Point

# Each sampler of release 0.1, which stored no name, by a key that tells it from those before it.
_MARKS = {"powers_db": "plain", "owners": "product", "means": "tilting", "chains": "subsets"}
_OUT_OF_RANGE = "outside its range"


def upgraded(
    results: dict[str, Record], today: Point, point: OldPoint, seed: int
) -> dict[str, Record]:
    """One point's, by name. A start gains the `seed` and the batches that its chunks had.

    A damaged result is passed on as it is, for the store to set aside.
    """
    found, spec = dict(results), getattr(today.problem, "spec", None)
    kept = {"seed": seed, "batch_size": point.batch_size or (spec and _batch_size(spec))}
    for name, result in results.items():
        with suppress(LookupError, TypeError, ValueError, AttributeError):
            if "tally" not in result:
                found[name] = _start(result, today, point.revision) | kept
            elif point.revision < 4:
                tally = _tally(result["tally"], results["start"]["record"]["powers_db"])
                found[name] = {"link": "layer"} | result | {"tally": tally}
    return found


def _batch_size(spec: Description) -> int:
    """That of release 0.1."""
    first, blocks = spec.rounds[0], spec.frame.blocks
    fitting = max(2**20 // max(first.coded_bits, 2 * blocks * spec.frame.block_bits), 32 // blocks)
    if first.slot and spec.law:
        fitting = min(fitting, 2**21 // (first.slot.elements * spec.law.rx_antennas))
    return min(1 << max(fitting.bit_length() - 1, 0), 1024)


def _start(result: Record, today: Point, revision: int) -> Record:
    if "status" in result:
        return result
    record = result["record"] | {"throughput_share": None}  # which is found anew
    if today.job == "design":  # whose rows now say what was given, or else chosen
        record |= {name: getattr(today.link, name) for name in ("prbs", "mcs", "mcs_table")}
    if revision < 4:
        record = _with_newer_fields(record, result.get("notes", ()), today)
    result = result | {"record": _with_true_outage(record, today)}
    if "proposal" not in result or revision == 4:
        return result
    rough = result.get("rough") and _tally(result["rough"], record["powers_db"])
    return result | {"proposal": _sampler(result["proposal"], today.link.law), "rough": rough}


def _with_newer_fields(record: Record, notes: list[str], today: Point) -> Record:
    record = record | {"notes": [*record["notes"], *notes]}
    if bounds := record["outage_per_round"]:  # commit bbc4c5a stored vacuous ones as they were
        record["outage_per_round"] = [min(bound, 1.0) for bound in bounds]
    if not (spec := getattr(today.link, "spec", None)):
        return record
    if (power_db := record["average_power_db"]) is not None:
        elements = spec.energies[0] / spec.frame.payload_bits
        record["energy_per_bit_db"] = power_db + 10 * math.log10(elements)
    return record | link_fields(spec)


def _with_true_outage(record: Record, today: Point) -> Record:
    """Where a note said that the asymptote did not hold, and nobody had named it."""
    notes = [note for note in record["notes"] if _OUT_OF_RANGE not in note]
    is_designed = today.job == "allocate" and today.link.target
    if today.link.model or is_designed or len(notes) == len(record["notes"]):
        return record
    true = theory.evaluate(today.problem.scenario, rebuilt(theory.Schedule, record).policy)
    names = ["outage_per_round", "model"]
    names += [] if "bler" in record else ["average_power_db", "level_shares"]
    return record | {name: getattr(true, name) for name in names} | {"notes": notes}


def _sampler(stored: dict[str, Any], law: Law) -> dict[str, Any]:
    name = stored.get("name") or [name for mark, name in _MARKS.items() if mark in stored][-1]
    stored = stored | {"name": name}
    if name == "product":
        return stored | {"samplers": [_sampler(own, law) for own in stored["samplers"]]}
    if name == "plain":
        beyond_reach = stored.pop("beyond_reach", False)
        return {"reach": LEAST_ON_SLOT * beyond_reach} | stored
    if name == "tilting" and len(stored["prior"]) == 1:  # which was plain Monte Carlo
        powers = np.array(stored["means"])[:, -1] / law.scale
        return {"name": "plain", "powers_db": (10 * np.log10(powers)).tolist()}
    if name == "tilting":
        return stored | {"odds": stored["shares"], "diversity": stored["antennas"]}
    return stored


def _tally(stored: dict[str, Any], powers_db: list[float]) -> dict[str, Any]:
    """All rounds were equal, and had one power each."""
    if "factors" in stored:
        factors = zip(stored["factors"], stored["powers_db"], strict=True)
        return stored | {"factors": [_tally(own, [power_db]) for own, power_db in factors]}
    sums = stored["sums"]
    missing = {f"nacked_{m}": sums[f"lost_{m}"] for m in range(1, len(powers_db) + 1)}
    missing |= {"exposed_1": sums["lost_1"], "extra_uses": sums["extra_rounds"]}
    spent = {"sent": [1.0] * len(powers_db), "spent": [10 ** (own / 10) for own in powers_db]}
    return spent | stored | {"sums": missing | sums}
