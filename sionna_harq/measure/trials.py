"""The real packets that a calibration sends before its check, and what it can afford of them."""

import math

from sionna_harq import checks
from sionna_harq.measure.bler import measure
from sionna_harq.measure.goal import Goal
from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.runner import watcher
from sionna_harq.measure.search import Stage, usual_step_db
from sionna_harq.measure.setup import Setup
from sionna_harq.measure.summary import doubt_note
from sionna_harq.progress import Report
from sionna_harq.sampling import costs, samplers, seeds
from sionna_harq.sampling.contract import Predictive
from sionna_harq.sampling.losses import Estimate, Totals
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory import Schedule
from sionna_harq.theory.policy import Policy

LEAST_ERRORS = 100  # that plain Monte Carlo must be able to see at the target
# Where the link draws its own fades: the packets of a stage times the target, and a check's usual
# precision.
STAGE_ERRORS, PLAIN_ERROR = 60, 0.1
_COARSE_ERROR, _ROUGHEST = 0.2, 0.5
_USUAL_SECONDS, _MOST_SECONDS = 30, 400  # of `costs`: a usual check, and the longest
_STAGE_PACKETS, _KEPT_PACKETS = 24_576, 400_000  # the most of a coarse stage, and of any
_UNDERRATED = 4  # where a search needs anchors, a longer run meets rarer and heavier failures
_GRADED = 3  # times the packets of a stage, where noise causes errors at the edge of each level


class Trials:
    """A search's `Source` of real samples, which also measures its anchors.

    `estimator` is the one that has proved cheaper, and `sample` the latest that was drawn. Each
    sampler is fitted to the sample before it.
    """

    def __init__(
        self, setup: Setup, goal: Goal, caps_db: tuple[float, ...], seed: int, report: Report | None
    ) -> None:
        self.setup, self.spec, self.report = setup, setup.link.spec, report
        self.stopping = stopping = goal.stopping
        self.sample: Predictive | None = None
        self.totals: Totals | None = None  # of that sample
        self._collected: tuple[Policy, samplers.Collection] | None = None
        self._scatter = 0.0  # the sampler's latest relative error squared, times its packets
        self._caps_db, self._seed, self._may_overrun = caps_db, seed, goal.may_overrun
        self.packets = self._stages = self._checks = 0
        self.coarse_error = max(_COARSE_ERROR, stopping.rel_error)
        self.estimator: str | None = None if self.spec.has_rare_fades else "plain"
        self.step_db = usual_step_db(self.spec)
        self.reweights = samplers.reweights(self.spec)
        self.expect_retransmissions(0.2)
        self._stage_packets, self._usual_packets = _STAGE_PACKETS, stopping.max_packets
        if not self.spec.is_sampled:
            self._stage_packets = math.ceil(STAGE_ERRORS / goal.target)
            if goal.may_overrun:
                enough = math.ceil(2 * Stopping(PLAIN_ERROR).events / goal.target)
                self._usual_packets = min(enough, stopping.max_packets)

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
        """A precise sample about the latest centre adds to the packets that are there."""
        name, seed = self._next_stage("search")
        is_more = rel_error and self._collected and self._collected[0] == centre
        rel_error = rel_error or self.coarse_error
        stopping = self._of_a_stage(centre, rel_error)
        if is_more and self._collected:
            self.packets -= (collection := self._collected[1]).run.packets
        else:
            above = centre.raised(radius_db, max(*self._caps_db, *centre.powers_db))
            covered = centre.raised(-radius_db), centre, above
            collection = samplers.Collection(
                self.setup.link, covered, stopping, seed, self.sample, guides=True
            )
        self.sample = collection.grown([centre], stopping, watcher(self.report, name))
        self._collected, run = (centre, collection), collection.run
        if run.stopped_by == "interrupt":
            raise KeyboardInterrupt
        self.packets += run.packets
        self.totals = run.tallies[0]
        found = self.totals.on_these_rows().lost().as_seen()
        self._scatter = found.rel_error**2 * run.packets
        if self.reweights and not found.value:
            raise self._unresolved(centre, found, run.packets)
        error = max(found.rel_error - found.least_error, self.stopping.rel_error)
        return Stage(self.sample, error, precise=not found.doubt and error < 1.5 * rel_error)

    def _of_a_stage(self, centre: Policy, rel_error: float) -> Stopping:
        most = self._stage_packets * max(self.coarse_error / rel_error, 1) ** 2
        if centre.is_graded and self.spec.has_rare_fades:
            most = min(_GRADED * most, self.stopping.max_packets / _GRADED)
        most = min(most, max(_KEPT_PACKETS, self._stage_packets), self.stopping.max_packets)
        return self.setup.in_units(Stopping(rel_error, max(int(most), 1)))

    def rough_bler(self, policy: Policy, aim: float, enough: float) -> Estimate:
        """The BLER for an anchor, to a precision that is `enough`, or none far under `aim`."""
        if not self.is_plain and (found := self._by_sampler(policy, aim, enough)):
            self.estimator = "importance"
            return found
        self.turn_to_plain_packets()
        error = max(self.plain_error(aim), self.coarse_error / 2)
        return self.measure(policy, Stopping(error, self.plain_packets(), aim / 1.5), "plain")[1]

    def _by_sampler(self, policy: Policy, aim: float, enough: float) -> Estimate | None:
        """The same, if the sampler proves itself in half the time of plain packets."""
        packets = self.stopping.max_packets
        if affordable := self.affords_plain(aim):
            seconds = (1.96 / self.plain_error(aim)) ** 2 / aim * self._plain_seconds
            in_half = int(seconds / 2 / self._sampled_seconds)
            packets = min(max(in_half, _STAGE_PACKETS), packets)
        error = max(self.coarse_error / (3 if policy.is_graded else 2), self.stopping.rel_error)
        result, found = self.measure(
            policy, Stopping(max(error, enough), packets, aim / 3), "importance"
        )
        self._scatter = (
            found.rel_error**2 * result.packets * (1 if policy.is_graded else _UNDERRATED)
        )
        best_there_is = found.rel_error < self.plain_error(aim) or not affordable
        if result.stopped_by != "max_packets" or (not found.doubt and best_there_is):
            return found
        if not affordable:
            raise self._unresolved(policy, found, result.packets, _least_plain_packets(aim))
        return None

    def measure(
        self, policy: Policy, stopping: Stopping, estimator: str | None
    ) -> tuple[Measurement, Estimate]:
        """One schedule on fresh packets: the result, and its BLER on the very rows of any set."""
        name, seed = self._next_stage("anchor")
        result, tally = self._run(self.setup.evaluate(policy), stopping, estimator, seed, name)
        return result, tally.on_these_rows().lost()

    def check(self, schedule: Schedule, stopping: Stopping) -> tuple[Measurement, Totals]:
        """The same, by the estimator that has proved cheaper."""
        self._checks += 1
        seed = seeds.derived_seed(self._seed, seeds.CHECK, self._checks)
        return self._run(schedule, stopping, self.estimator, seed, "check")

    def _run(
        self, schedule: Schedule, stopping: Stopping, estimator: str | None, seed: int, name: str
    ) -> tuple[Measurement, Totals]:
        link, watch = self.setup.link, watcher(self.report, name)
        stopping = self.setup.in_units(stopping)
        result, tally = measure(link, schedule, stopping, estimator, seed, watch, self.sample)
        if result.stopped_by == "interrupt":
            raise KeyboardInterrupt
        self.packets += result.packets
        return result, tally

    def plain_packets(self, seconds: float = _MOST_SECONDS) -> int:
        """The most packets of a plain stage."""
        return max(self._usual_packets, int(self._may_overrun * seconds / self._plain_seconds))

    def affords_plain(self, aim: float) -> bool:
        return _least_plain_packets(aim) <= self.plain_packets()

    def plain_error(self, target: float) -> float:
        """The precision that plain packets reach in the usual time, at half the target."""
        affordable = 1.96 * math.sqrt(2 / (self.plain_packets(_USUAL_SECONDS) * target))
        return max(min(affordable, _ROUGHEST), self.stopping.rel_error)

    def of_a_check(self, target: float) -> Stopping:
        """As precise as was asked, or else as its packets can be."""
        if self.is_plain:
            return Stopping(self.plain_error(target), self.plain_packets())
        in_the_usual_time = int(self._may_overrun * _USUAL_SECONDS / self._sampled_seconds)
        asked, packets = self.stopping.rel_error, max(self.stopping.max_packets, in_the_usual_time)
        reachable = min(1.1 * math.sqrt(self._scatter / packets), _ROUGHEST)
        may_need_more = (
            self._may_overrun and self._scatter > asked**2 * self.stopping.max_packets / 4
        )
        return Stopping(
            max(reachable, asked), 2 * packets if may_need_more else self.stopping.max_packets
        )

    @property
    def _sampled_seconds(self) -> float:
        return costs.biased_seconds(self.spec) + 1e-5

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
