"""What the jobs have in common that send packets on one link."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from sionna_harq import installed
from sionna_harq.jobs import codes, grids, times, typed
from sionna_harq.jobs.allocate import OF_EVERY_JOB
from sionna_harq.jobs.flags import BudgetFlags, LinkFlags, RunFlags, names
from sionna_harq.jobs.settings import Settings
from sionna_harq.link import notes
from sionna_harq.link.description import Description, describe
from sionna_harq.link.receiver import Receiver, ReceiverOptions
from sionna_harq.nr.crc import crc_name
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.schemes import SCHEMES

OF_A_LINK = OF_EVERY_JOB | names(LinkFlags, ReceiverOptions, BudgetFlags, RunFlags) - {"estimator"}
OF_A_LINK |= {"mcs", "mcs_table", "channel_uses"}
# Those that a link's key holds as they are. The others are asked of it, or only say the same.
_STATED = OF_A_LINK - names(BudgetFlags, RunFlags) - {"rounds", "target", "model", "max_power_db"}
_STATED -= {"mcs", "mcs_table", "prbs", "round_time", "feedback_time", "independent_rounds"}


@dataclass(frozen=True)
class OnALink(Settings):
    def completed(self) -> Self:
        if not (self.law.flat or grids.has_grid(self) or self.pusch):
            raise ValueError(f"{self.fading} fading needs a grid: give `prbs` or `subcarriers`")
        given = times.completed(super().completed())
        _ = given.spec().modes  # which checks their size
        given.timing()
        _ = given.limit.caps_db
        if given.decoder == "fast":
            installed.require_numba()
        return given

    def _check_rate(self) -> None:
        if self.bits is None or self.channel_uses is None:
            advice = "give `bits` with channel_uses, or `mcs` with `prbs`"
            raise ValueError(f"{self.job} needs a code: {advice}")

    def spec(self) -> Description:
        return _described(self)

    def link_key(self) -> dict[str, Any]:
        spec, given = self.spec(), typed.as_typed(self)
        assert spec.plan
        resolved = {
            "scheme": self.scheme,
            "subcarriers": grids.widths(self) if spec.slot else None,
            "round_interval_ms": given.get("round_interval_ms") if spec.num_rounds > 1 else None,
            "total_power": spec.senders.layers > 1 and self.total_power,
            "rv": spec.plan.rv or (0,) * (spec.num_rounds == 1),
            "crc": spec.frame.crc,
            "base_graph": spec.plan.graph,
            "is_transport": codes.is_transport(self),
        }
        return typed.stated({name: given.get(name) for name in _STATED} | resolved)

    @property
    def cautions(self) -> tuple[str, ...]:
        return *notes.cautions(self.spec()), *times.cautions(self)


@lru_cache(maxsize=1024)
def _described(given: OnALink) -> Description:
    scheme, crc = SCHEMES[given.scheme], None if codes.is_transport(given) else crc_name(given.crc)
    plan = codes.plan_of(given).for_link(
        scheme.name, scheme.repeats, given.num_rounds, crc, given.is_nr
    )
    receiver = Receiver(**{name: getattr(given, name) for name in names(ReceiverOptions)})
    air, feedback = grids.air_of(given), Feedback(given.nack_to_ack, given.ack_to_nack)
    spec = describe(scheme.name, plan.frame(crc), plan.sizes, plan, air, receiver, feedback)
    return spec.graded(given.feedback_bits > 1)
