"""The samplers, and the choice between them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from sionna_harq import checks
from sionna_harq.link.description import Description
from sionna_harq.link.sending import Link
from sionna_harq.sampling import costs, seeds
from sionna_harq.sampling.contract import (
    Aim,
    Predictive,
    Sampler,
    WarmUp,
    first_that_suits,
    restored_from,
)
from sionna_harq.sampling.kinds import KINDS
from sionna_harq.sampling.losses import Totals
from sionna_harq.sampling.plain import Plain
from sionna_harq.sampling.product import RoundByRound
from sionna_harq.sampling.run import POWER_PRECISION, Chunk, Interrupt, Run, Stopping
from sionna_harq.theory.policy import Policy

# Where ARQ's rounds can be sampled one at a time, that comes first.
_ALL: tuple[type[Sampler], ...] = RoundByRound, *KINDS
_BY_NAME = {kind.name: kind for kind in _ALL}
ESTIMATORS = "importance", *_BY_NAME
_USUAL = Stopping()
_HOPE = 1.5  # a sampler costs about this much more than a short run promises, as it misses tails
_LOOK = 0.04  # of a sampler's shortest run; where plain packets are as cheap, that shows 15 errors


def checked(estimator: str | None, spec: Description) -> str | None:
    """The name of an estimator that can measure this link."""
    if estimator is None:
        return None
    estimator = checks.choice("estimator", estimator, ESTIMATORS)
    if estimator != "plain":
        spec.require_sampled(f"the {estimator} estimator")
    if estimator in _BY_NAME and not _BY_NAME[estimator].suits(spec):
        suiting = ", ".join(kind.name for kind in _ALL if kind.suits(spec))
        raise checks.refuse("estimator", f"one that suits this link ({suiting})", estimator)
    return estimator


def is_plain(estimator: str | None) -> bool:
    return estimator is not None and checks.choice("estimator", estimator, ESTIMATORS) == "plain"


def restored(stored: dict[str, Any]) -> Sampler:
    return restored_from(_ALL, stored)


def fit(estimator: str | None, link: Link, aim: Aim) -> WarmUp:
    """The sampler for `aim` on `link`, after its warm-up. With no `estimator`, the cheaper one.

    The choice is made twice: after a short look with plain packets, and after the warm-up. No
    packet of either counts in the estimate, so the choice cannot bias it.
    """
    spec, found, looked = link.spec, WarmUp(Plain(aim.policy)), 0
    if estimator == "plain":
        return found
    kind, seen = _BY_NAME.get(estimator or "") or first_that_suits(_ALL, spec, aim), None
    try:
        if estimator is None and aim.look and (least := kind.least_seconds(spec, aim)):
            looked = min(math.ceil(_LOOK * least / costs.round_seconds(spec)), aim.look)
            sample = found.sampler.send(link, seeds.stream(aim.seed, seeds.LOOK), looked)
            seen = sample.tally(aim.policy)
            if plain := _plain_if_cheaper(seen, least, aim):
                return WarmUp(plain, looked, seen)
        for step in kind.fit(link, aim):
            found = step._replace(packets=step.packets + looked)
    except KeyboardInterrupt:
        raise Interrupt(found) from None
    if estimator is None and found.rough:
        seconds = _USUAL.events * found.variance * found.sampler.seconds(spec)
        if plain := _plain_if_cheaper(
            seen if seen and seen.lost().value else found.rough, seconds, aim
        ):
            return found._replace(sampler=plain)
    return found


def _plain_if_cheaper(seen: Totals, seconds: float, aim: Aim) -> Plain | None:
    """It is judged at the usual precision, so that a study's points can share their chunks."""
    found = (seen := seen.on_these_rows()).lost()
    bler = max(found.value - found.floor, found.low)
    packets = _USUAL.events * (1 - bler) / max(bler, 1e-300)
    if seen.spec.is_graded:  # until one more packet at the highest levels would change little
        highest = float(aim.policy.powers @ seen.spec.lengths) / seen.mean_power().value
        packets = max(packets, 2 * POWER_PRECISION * highest / _USUAL.rel_error)
    each = costs.plain_seconds(seen.spec, seen.measured("extra_rounds").value + found.value)
    cheaper = packets <= _USUAL.max_packets and packets * each < _HOPE * seconds
    return Plain(aim.policy, chosen_at=bler) if cheaper and found.low > bler / 10 else None


def reweights(spec: Description) -> bool:
    """Whether one sample of a `Collection` tallies any schedule that it covers."""
    search = Aim((Policy.of_db([0] * spec.num_rounds),) * 2, 0, 0)
    return first_that_suits(_ALL, spec, search).reweights


class Collection:
    """A sample that suits the policies `covered`, and grows as it is asked to.

    Its sampler may be fitted to an earlier sample that is `known`. `guides` is that of `Run`.
    """

    def __init__(
        self,
        link: Link,
        covered: Sequence[Policy],
        stopping: Stopping,
        seed: int,
        known: Predictive | None = None,
        guides: bool = False,
    ) -> None:
        if len(covered) == 1:  # which would be no aim of a search
            covered = [*covered, *covered]
        warm_up = fit("importance", link, stopping.aim(covered, seed, known))
        self.run = Run(link.spec, warm_up, stopping, guides)
        self._link, self._seed = link, seed
        self._chunks: list[Any] = []

    def grown(
        self, precise: Sequence[Policy], stopping: Stopping, watch: Callable[[Run], None] | None
    ) -> Predictive:
        """Until it is precise for all these policies. Ctrl-C ends it with what it has."""
        run, chunks = self.run, self._chunks

        def fetch(chunk: Chunk) -> list[Totals]:
            chunks.append(chunk.send(self._link, run.sampler, self._seed))
            return [chunks[-1].tally(policy) for policy in precise]

        try:
            run.resume(stopping)
            run.advance(fetch, watch)
        except KeyboardInterrupt:
            if not run.chunks:
                raise
            run.stopped_by = "interrupt"
        return chunks[0].joined(chunks[: run.chunks])
