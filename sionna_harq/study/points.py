"""One point of a study or of a command: a job, its link, and what is asked of that link."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sionna_harq import checks
from sionna_harq.design.brief import Brief
from sionna_harq.design.options import DERIVED, OF_A_DESIGN, OPTIONS, DesignOptions
from sionna_harq.design.question import Designing
from sionna_harq.link import declaring
from sionna_harq.link.config import LinkConfig, resolved
from sionna_harq.link.declaring import Setting, Values, settings_of
from sionna_harq.link.laws import LawSettings, implied
from sionna_harq.link.resolved import Problem, Resolved, check_schedule
from sionna_harq.link.settings import OF_A_BUDGET, OF_A_POLICY, SETTINGS, ScheduleSettings
from sionna_harq.link.typed import Typed, listed_rounds
from sionna_harq.measure.allocation import Allocation, IdealCode
from sionna_harq.measure.bler import Simulation
from sionna_harq.measure.calibration import Calibrating
from sionna_harq.measure.question import Question
from sionna_harq.theory.schemes import SCHEMES

_ALL = SETTINGS | settings_of(IdealCode) | OPTIONS
_LEADING = "deadline_ms", "step_db", "min_bler", "equal_power", "rate_nats", "rate_bits"
# Every flag, in the order of a study's axes and columns.
FLAGS = {name: _ALL[name] for name in (*settings_of(ScheduleSettings), *_LEADING, *_ALL)}
_OF_A_RUN = {"rel_error", "max_packets", "seed"}
_OF_AN_IDEAL_CODE = {*settings_of(ScheduleSettings), *settings_of(LawSettings)}
_OF_AN_IDEAL_CODE -= {"snr_db", "tx_correlation", "channel_file"}
_OF_AN_IDEAL_CODE |= {"rate_nats", "rate_bits", "bits", "crc", "channel_uses", "model"}
_OF_AN_IDEAL_CODE |= {"max_power_db", "rx_antennas", "nack_to_ack", "ack_to_nack"}
# In a study these give an ideal code its rate too.
_OF_A_RATE = {"mcs", "mcs_table", "prbs", "subcarriers", "symbols", "pilot_symbols", "pusch"}
_OF_A_RATE |= {"layers", "dmrs_type", "cdm_groups"}


def _flags(names: set[str]) -> dict[str, Setting]:
    return {name: own for name, own in FLAGS.items() if name in names}


# Each job, with the flags that it takes.
JOBS = {
    "allocate": _flags(_OF_AN_IDEAL_CODE),
    "simulate": _flags({*SETTINGS, *_OF_A_RUN, "step_db", "min_bler", "estimator"}),
    "calibrate": _flags({*SETTINGS, *_OF_A_RUN, "equal_power"} - {*OF_A_POLICY, "snr_db"}),
    "design": OF_A_DESIGN,
}
SIBLINGS = "job", "scheme", "rounds", "fading", "rx_antennas", "layers"
Siblings = Mapping[str, Any]  # of each of those, the values that all points have


@dataclass(frozen=True)
class Point:
    job: str
    link: Typed  # with its defaults, but for those that a design is to choose
    options: DesignOptions
    given: Values = field(compare=False, repr=False)  # as they were typed
    siblings: Siblings = field(compare=False, repr=False)

    @classmethod
    def of(cls, values: Mapping[str, Any], siblings: Siblings | None = None) -> "Point":
        """From numbers or their text. What only `siblings` can use is left out."""
        values, siblings = dict(values), siblings or {}
        job = checks.choice("job", values.pop("job", None) or "simulate", JOBS)
        given = declaring.checked(FLAGS, values)
        own = _without_siblings(_of_the_job(job, given, siblings), siblings)
        link = {name: value for name, value in own.items() if name not in OPTIONS}
        options = DesignOptions(**{name: own[name] for name in own.keys() - link.keys()})
        if job == "design":
            brief = Brief.of(own)
            point = cls(job, brief.link, brief.options, given, siblings)
        else:
            check_schedule(link, *(name for name in ("powers_db", "snr_db") if name in JOBS[job]))
            made = IdealCode.of(link) if job == "allocate" else resolved(LinkConfig(**link))
            point = cls(job, made, options, given, siblings)
        _ = point.question  # which has checks of its own
        return point

    @property
    def question(self) -> Question:
        link, options = self.link, self.options
        if isinstance(link, IdealCode):
            return Allocation(code=link, cautions=link.cautions, stopping=options.stopping())
        if not isinstance(link, Resolved):
            return Designing.of(Brief(link, options))
        if self.job == "calibrate":
            return Calibrating.of(link, options)
        return Simulation.of(link, options.stopping(), options.estimator)

    @property
    def problem(self) -> Problem:
        """Its link, or for a design one candidate."""
        if isinstance(self.link, Problem):
            return self.link
        return Designing.of(Brief(self.link, self.options)).sample


def _of_the_job(job: str, given: Values, siblings: Siblings) -> Values:
    """Refuse a setting of other jobs, unless a study has it for those."""
    others = {checks.choice("job", own or "simulate", JOBS) for own in siblings.get("job", ())}
    kept, is_shared = {}, bool(others - {job})
    for name, value in given.items():
        owners = [own for own, flags in JOBS.items() if name in flags]
        is_harmless = job == "allocate" and name in _OF_A_RATE | _OF_A_RUN
        if job in owners or is_harmless or (job == "design" and name in DERIVED):
            kept[name] = value
        elif name in OF_A_POLICY:
            raise ValueError(f"{job} finds the powers: give `rounds` and `target`, not {name}")
        elif job == "allocate" and is_shared and name in SETTINGS.keys() - {"snr_db", *OF_A_BUDGET}:
            kept[name] = value  # which may bear on its rate
        elif value is not False and not (name == "estimator" and "simulate" in others):
            reason = f"it belongs to {', '.join(owners)}"
            if job == "allocate":
                reason += "; allocate is for an ideal code and sends no packets"
            raise checks.refuse(name, f"left out, as {reason}", value)
    return kept


def _without_siblings(given: Values, siblings: Siblings) -> Values:
    """Leave out what only another point's scheme, rounds, antennas or law can use."""

    def others(name: str, usual: Any) -> set[Any]:
        return {FLAGS[name].checked(name, own or usual) for own in siblings.get(name, ())}

    kept, is_nr = dict(given), given.get("pusch") or "mcs" in given
    repeats = SCHEMES[given.get("scheme", "ir" if is_nr else "arq")].repeats
    if repeats and len(set(given.get("rv", ()))) > 1 and "ir" in others("scheme", "arq"):
        if not {"rounds", "powers_db"} & set(given):
            kept["rounds"] = listed_rounds(given)
        del kept["rv"]
    needs_several = {"rx_correlation": "rx_antennas", "tx_correlation": "layers"}
    for name, count in (needs_several | {"hop_prbs": "rounds"}).items():
        is_one = given.get(count, 1) == 1 and (name in needs_several or count in given)
        may_repeat = (
            count == "rounds" and given.get("repetitions", 2 if given.get("nr") else 1) != 1
        )
        if is_one and not may_repeat and others(count, 1) - {1}:
            kept.pop(name, None)
    law = implied(given).get("fading", "rayleigh")
    for name in given:
        if law not in (laws := FLAGS[name].laws) and others("fading", "rayleigh") & set(laws):
            kept.pop(name, None)
    return kept
