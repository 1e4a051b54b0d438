"""The real packets that a calibration sends before its check, and what it can afford of them."""

import math
from dataclasses import replace

from sionna_harq import checks
from sionna_harq.measure.bler import measure
from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.runner import watcher
from sionna_harq.measure.search import Stage, usual_step_db
from sionna_harq.measure.setup import Setup
from sionna_harq.measure.summary import doubt_note
from sionna_harq.progress import Report
from sionna_harq.sampling import costs, samplers, seeds
from sionna_harq.sampling.contract import Predictive
from sionna_harq.sampling.losses import Estimate
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory.policy import Policy

LEAST_ERRORS = 100  # that plain Monte Carlo must be able to see at the target
# Where the link draws its own fades: the packets of a stage times the target, and a check's usual
# precision.
STAGE_ERRORS, PLAIN_ERROR = 60, 0.1
_COARSE_ERROR, _ROUGHEST = 0.2, 0.5
_PLAIN_SECONDS, _MOST_PLAIN_SECONDS = 30, 400  # of `costs`: a usual plain stage, and the longest
_STAGE_PACKETS, _KEPT_PACKETS = 24_576, 400_000  # the most of a coarse stage, and of any
# Under graded NACKs, noise causes errors at the edge of each level. A stage gets so many times its
# usual packets, and a check about half a minute's: on flat fading, and on a slot.
_GRADED, _GRADED_PACKETS = 3, (3_000_000, 750_000)


class Trials:
    """A search's `Source` of real samples, which also measures its anchors.

    If it `may_overrun`, plain Monte Carlo may go past `max_packets`. `estimator` is the one that
    has proved cheaper, and `sample` the latest that was drawn.
    """

    sample: Predictive

    def __init__(
        self,
        setup: Setup,
        target: float,
        caps_db: tuple[float, ...],
        stopping: Stopping,
        seed: int,
        report: Report | None,
        may_overrun: bool,
    ) -> None:
        self.setup, self.spec, self.report = setup, setup.link.spec, report
        self._is_graded = self.spec.is_graded and self.spec.has_rare_fades
        self.stopping = stopping
        if self._is_graded and may_overrun:
            self.stopping = replace(stopping, max_packets=_GRADED_PACKETS[self.spec.needs_slot])
        self._scatter = 0.0  # the sampler's latest relative error squared, times its packets
        self._caps_db, self._seed, self._may_overrun = caps_db, seed, may_overrun
        self.packets = self._stages = 0
        self.coarse_error = max(_COARSE_ERROR, stopping.rel_error)
        self.estimator: str | None = None if self.spec.has_rare_fades else "plain"
        self.step_db = usual_step_db(self.spec)
        self.reweights = samplers.reweights(self.spec)
        self.expect_retransmissions(0.2)
        self._stage_packets, self._usual_packets = _STAGE_PACKETS, stopping.max_packets
        if not self.spec.is_sampled:
            self._stage_packets = math.ceil(STAGE_ERRORS / target)
            enough = math.ceil(2 * Stopping(PLAIN_ERROR).events / target)
            self._usual_packets = (
                min(enough, stopping.max_packets) if may_overrun else stopping.max_packets
            )

    @property
    def is_plain(self) -> bool:
        return self.estimator == "plain"

    def turn_to_plain_packets(self) -> None:
        """Give up the sampler for every later anchor and check."""
        self.estimator = "plain"

    def expect_retransmissions(self, mean: float) -> None:
        """Price plain packets at so many further rounds each."""
        self._plain_seconds = costs.plain_seconds(self.spec, mean)

    def draw(self, centre: Policy, radius_db: float, rel_error: float | None) -> Stage:
        rel_error = rel_error or self.coarse_error
        name, seed = self._next_stage("search")
        above = centre.raised(radius_db, max(*self._caps_db, *centre.powers_db))
        covered = centre.raised(-radius_db), centre, above
        most = self._stage_packets * (self.coarse_error / rel_error) ** 2
        if centre.is_graded and self._is_graded:
            most = min(_GRADED * most, self.stopping.max_packets / _GRADED)
        most = min(most, max(_KEPT_PACKETS, self._stage_packets), self.stopping.max_packets)
        stopping = self.setup.in_units(Stopping(rel_error, int(most)))
        link = self.setup.link
        self.sample, run = samplers.collect(
            link, covered, [centre], stopping, seed, watcher(self.report, name)
        )
        if run.stopped_by == "interrupt":
            raise KeyboardInterrupt
        self.packets += run.packets
        found = run.tallies[0].lost()
        self._scatter = found.rel_error**2 * run.packets
        if self.reweights and not found.value:
            raise self._unresolved(centre, found, run.packets)
        error = max(found.rel_error - found.least_error, self.stopping.rel_error)
        return Stage(self.sample, error, precise=not found.doubt and error < 1.5 * rel_error)

    def rough_bler(self, policy: Policy, aim: float) -> Estimate:
        """The BLER for an anchor, which needs no precision once it proves far under `aim`."""
        if not self.is_plain and (found := self._by_sampler(policy, aim)):
            self.estimator = "importance"
            return found
        self.turn_to_plain_packets()
        error = max(self.plain_error(aim), self.coarse_error / 2)
        return self.measure(policy, Stopping(error, self.plain_packets(), aim / 1.5), "plain")[1]

    def _by_sampler(self, policy: Policy, aim: float) -> Estimate | None:
        """The same, if the sampler proves itself in a third of the time of plain packets."""
        packets = self.stopping.max_packets
        if affordable := self.affords_plain(aim):
            seconds = (1.96 / self.plain_error(aim)) ** 2 / aim * self._plain_seconds
            in_a_third = int(seconds / 3 / (costs.biased_seconds(self.spec) + 1e-5))
            packets = min(max(in_a_third, _STAGE_PACKETS), packets)
        error = max(self.coarse_error / (3 if policy.is_graded else 2), self.stopping.rel_error)
        result, found = self.measure(policy, Stopping(error, packets, aim / 3), "importance")
        self._scatter = found.rel_error**2 * result.packets
        best_there_is = result.rel_error < self.plain_error(aim) or not affordable
        if result.stopped_by != "max_packets" or (result.resolved and best_there_is):
            return found
        if not affordable:
            raise self._unresolved(policy, found, result.packets, _least_plain_packets(aim))
        return None

    def measure(
        self, policy: Policy, stopping: Stopping, estimator: str | None
    ) -> tuple[Measurement, Estimate]:
        """One schedule on fresh packets: the result, and its BLER."""
        name, seed = self._next_stage("anchor")
        stopping = self.setup.in_units(stopping)
        schedule, watch = self.setup.evaluate(policy), watcher(self.report, name)
        result, tally = measure(self.setup.link, schedule, stopping, estimator, seed, watch)
        if result.stopped_by == "interrupt":
            raise KeyboardInterrupt
        self.packets += result.packets
        return result, tally.lost()

    def plain_packets(self, seconds: float = _MOST_PLAIN_SECONDS) -> int:
        """The most packets of a plain stage."""
        return max(self._usual_packets, int(self._may_overrun * seconds / self._plain_seconds))

    def affords_plain(self, aim: float) -> bool:
        return _least_plain_packets(aim) <= self.plain_packets()

    def plain_error(self, target: float) -> float:
        """The precision that plain packets reach in the usual time, at half the target."""
        affordable = 1.96 * math.sqrt(2 / (self.plain_packets(_PLAIN_SECONDS) * target))
        return max(min(affordable, _ROUGHEST), self.stopping.rel_error)

    def sampled_error(self) -> float:
        """The precision that the sampler's check can reach within its packets."""
        reachable = 1.1 * math.sqrt(self._scatter / self.stopping.max_packets)
        scatters = self._is_graded or (self.spec.is_sampled and self.spec.ages)
        return max(min(reachable, _ROUGHEST) if scatters else 0, self.stopping.rel_error)

    def price_of_plain(self, packets: float) -> str:
        time, count = costs.duration(packets * self._plain_seconds), float(f"{packets:.2g}")
        return f"plain Monte Carlo needs a max_packets of {count:,.0f} and about {time}"

    def _next_stage(self, name: str) -> tuple[str, int]:
        self._stages += 1
        return f"{name} {self._stages}", seeds.derived_seed(self._seed, seeds.SEARCH, self._stages)

    def _unresolved(
        self, policy: Policy, found: Estimate, packets: int, plain_packets: float = 0
    ) -> ValueError:
        text = f"the search cannot resolve the BLER at {checks.brief(policy.powers_db)} dB: "
        more = f"; {self.price_of_plain(plain_packets)}" if plain_packets else ""
        return ValueError(text + doubt_note(found, packets) + more)


def _least_plain_packets(bler: float) -> float:
    return LEAST_ERRORS / bler
