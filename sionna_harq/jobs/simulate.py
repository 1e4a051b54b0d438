"""The job that measures a schedule on a link."""

from dataclasses import dataclass, replace
from typing import Any, Self

from sionna_harq.jobs.allocate import OF_A_POLICY
from sionna_harq.jobs.on_a_link import OF_A_LINK, OnALink
from sionna_harq.jobs.records import Record, record_of
from sionna_harq.link.notes import channel_name
from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.setup import link_of, schedule_on
from sionna_harq.progress import Report, stopwatch
from sionna_harq.sampling import samplers
from sionna_harq.sampling.contract import WarmUp
from sionna_harq.sampling.run import WarmUpInterrupt
from sionna_harq.theory.optimum import check_formula


@dataclass(frozen=True)
class Simulate(OnALink):
    job, result_type = "simulate", Measurement
    takes = OF_A_LINK | OF_A_POLICY | {"snr_db", "step_db", "min_bler", "estimator"}

    def completed(self) -> Self:
        given = super().completed()
        samplers.checked(given.estimator, spec := given.spec())
        if given.target and not (spec.has_the_laws_gain and given.scenario.has_formula):
            check_formula(given.scenario, channel_name(spec))
        return replace(given, max_packets=given.stopping.max_packets)

    def asked(self) -> dict[str, Any]:
        """Its precision is left out, so that a smaller error adds to the packets of a larger."""
        aim = self.stopping.aim([], 0)
        warm_up = {} if self.estimator == "plain" else {"warm_up": (aim.budget, aim.look)}
        return self._of_problem("seed", "estimator") | warm_up

    def start(self, seed: int, report: Report | None) -> Record:
        """The schedule and the warm-up. Chunks of packets follow as tasks of their own."""
        made, link, scenario = self.schedule(), link_of(self.spec()), self.scenario
        made = schedule_on(link.spec, scenario, made.policy, made.target, scenario.designed_for)
        aim, elapsed = self.stopping.aim([made.policy], seed), stopwatch()

        def result(found: WarmUp) -> Record:
            return {
                "seconds": elapsed(),
                "record": record_of(made),
                "packets": found.packets,
                "proposal": found.sampler.stored(),
                "rough": found.rough and found.rough.as_json(),
            }

        try:
            return result(samplers.fit(self.estimator, link, aim))
        except WarmUpInterrupt as interrupt:
            raise WarmUpInterrupt(result(interrupt.args[0])) from None
