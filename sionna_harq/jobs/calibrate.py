"""The job that finds the least power at which a link meets a target."""

from dataclasses import dataclass
from typing import Any, Self

from sionna_harq import checks
from sionna_harq.jobs.on_a_link import OF_A_LINK, OnALink
from sionna_harq.jobs.records import Record, fields_of
from sionna_harq.measure.calibration import REL_ERROR, Calibration, calibrate_link, checked_levels
from sionna_harq.measure.setup import Setup, link_of
from sionna_harq.progress import Report


@dataclass(frozen=True)
class Calibrate(OnALink):
    job, result_type, usual_rel_error = "calibrate", Calibration, REL_ERROR
    takes = OF_A_LINK | {"equal_power"}

    def completed(self) -> Self:
        given = super().completed()
        if given.estimator not in (None, "importance"):
            raise checks.refuse("estimator", "importance to calibrate", given.estimator)
        checked_levels(given.num_rounds, given.feedback_bits, given.equal_power)
        return given

    def check_target(self) -> None:
        """Only the real link can tell."""

    def asked(self) -> dict[str, Any]:
        return self._of_problem("seed", "estimator", "rel_error", "max_packets")

    def start(self, seed: int, report: Report | None) -> Record:
        setup, roomy = Setup(link_of(self.spec()), self.scenario), self.max_packets is None
        limit, target = self.limit, self.target or 0
        with limit.explaining(target):
            goal = target, limit.caps_db, self.stopping
            found = calibrate_link(setup, *goal, seed, report, self.equal_power, roomy)
        return {"record": fields_of(found)}
