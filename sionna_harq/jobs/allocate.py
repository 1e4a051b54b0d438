"""The job that designs a schedule for an ideal code, and sends no packets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from sionna_harq import checks
from sionna_harq.jobs import grids, typed
from sionna_harq.jobs.flags import RunFlags, names
from sionna_harq.jobs.laws import LawFlags
from sionna_harq.jobs.records import Record, record_of
from sionna_harq.jobs.settings import Settings
from sionna_harq.jobs.typed import Typed
from sionna_harq.nr.plan import MAX_BITS
from sionna_harq.progress import Report
from sionna_harq.theory import Schedule

OF_EVERY_JOB = names(LawFlags) | {"scheme", "rounds", "target", "bits", "crc", "model"}
OF_EVERY_JOB |= {"max_power_db", "rx_antennas", "nack_to_ack", "ack_to_nack", "feedback_bits"}
OF_A_POLICY = {"powers_db", "levels_db", "thresholds_db"}
# In a study these give it a rate too. And no seed or limit on a run changes what sends no packets.
_OF_A_RATE = {"mcs", "mcs_table", "prbs", "subcarriers", "symbols", "pilot_symbols", "pusch"}
_OF_A_RATE |= {"layers", "dmrs_type", "cdm_groups", *names(RunFlags)}


@dataclass(frozen=True)
class Allocate(Settings):
    job, result_type = "allocate", Schedule
    takes = OF_EVERY_JOB - {"tx_correlation"} | OF_A_POLICY
    takes |= {"rate_nats", "rate_bits", "channel_uses"}

    @classmethod
    def _refuse_others(cls, given: Typed, beside: Mapping[str, Any]) -> None:
        """What only a real link has, unless the study has jobs that send packets."""
        super()._refuse_others(given, beside)
        if {job and job.lower() for job in beside.get("job", [cls.job])} != {cls.job}:
            return
        for name, value in given.items():
            if name not in cls.takes | _OF_A_RATE and value is not False:
                expected = "left out, as allocate is for an ideal code and sends no packets"
                raise checks.refuse(name, expected, value)

    def completed(self) -> Self:
        given = super().completed()
        if given.target and not given.scenario.has_formula:
            given.schedule()  # which refuses it, unless the paper's model is named
        return given

    def _check_rate(self) -> None:
        if (
            not (self.bits and self.channel_uses)
            and (self.rate_nats, self.rate_bits) == (None,) * 2
        ):
            raise ValueError("give a rate: rate_nats, rate_bits, or `bits` with channel_uses")

    @property
    def _is_transport(self) -> bool:
        """An ideal code has no base graph that would limit its block."""
        return self.mcs is not None or (self.bits or 0) + self.crc_bits > MAX_BITS

    def spec(self) -> None:
        return None

    def link_key(self) -> dict[str, Any]:
        own = names(LawFlags) | {"rx_antennas", "nack_to_ack", "ack_to_nack", "feedback_bits"}
        given = {name: value for name, value in typed.as_typed(self).items() if name in own}
        rate = {"rate_nats": self.scenario.rate_nats, "channel_uses": self.scenario.channel_uses}
        return typed.stated(given | rate | {"scheme": self.scheme})

    def asked(self) -> dict[str, Any]:
        return self._of_problem()

    @property
    def elements_per_bit(self) -> float | None:
        """Round 1's, with its pilots. It is None where other rounds have another share of them."""
        if not (self.bits and self.channel_uses):
            return math.log(2) / self.scenario.rate_nats
        shares = {slot.elements / len(slot.data) for slot in grids.slots_of(self)} or {1}
        return self.channel_uses / self.bits * shares.pop() if len(shares) == 1 else None

    def start(self, seed: int, report: Report | None) -> Record:
        return {"record": record_of(self.schedule())}

    def finished(self, result: Schedule) -> Schedule:
        elements = self.elements_per_bit
        return result.per_bit(elements) if elements else replace(result, energy_per_bit_db=None)
