"""The sampler: real packets through the strata of a few chains, in independent replicates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sionna_harq import threads
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades, fitting_packets
from sionna_harq.link.sending import Link, Outcomes
from sionna_harq.sampling import costs, losses
from sionna_harq.sampling.contract import Aim, Sampler, WarmUp
from sionna_harq.sampling.information import failing
from sionna_harq.sampling.plain import LEAST_ON_SLOT, Plain
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.seeds import LOOK, WARM_UP, stream
from sionna_harq.sampling.subsets import shares, supply
from sionna_harq.sampling.subsets.bands import bands_of
from sionna_harq.sampling.subsets.chain import KEPT, MOST_LEVELS, Chain, scout
from sionna_harq.sampling.subsets.ladder import Ladder
from sionna_harq.sampling.subsets.sample import ScoredSample
from sionna_harq.sampling.subsets.view import View
from sionna_harq.sampling.subsets.views import view_of
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_STEP_PACKETS, _MOST_CHAINS = 768, 4
_FIT_SECONDS, _PACKET_SECONDS, _VALUE_SECONDS = 0.06, 8e-6, 1.3e-9  # as in `costs`
_TOGETHER = 4  # replicates whose particles move as one array
_ENOUGH = 100  # failures, for a warm-up to end
# A slot is simulated in single precision, and without its modes below -120 dB. Fades so deep that
# they undo more power than this cannot be told apart there.
_MOST_SLOT_DB = 100
_SLOT_LEVELS = math.ceil(math.log(LEAST_ON_SLOT, KEPT))
_SURE_LEVELS = _SLOT_LEVELS - 4  # what one scout reaches in so many, the next reaches too
_PROBES_DB, _WARM_UP_PROBES, _SEARCH_PROBES = (1.0, 3.0), 2, 8


@dataclass(frozen=True)
class Subsets(Sampler):
    """Each chain serves one round's failures, or under graded NACKs those in one band.

    Any chain can reach any fade. So a packet weighs 1 over the sum of all chains' densities at its
    fade, times its stratum's probability as found over that probability as the warm-up had it.

    A link's retransmissions may be too strong for their failures to be reached, while round 1's
    still leak into its BLER. The sampler is then fitted to a `policy` with weaker ones, and sends
    each fade under the `stronger` one too. That gives the figures, and the weaker bounds the rest.
    """

    policy: Policy
    chains: tuple[Chain, ...]
    particles: tuple[int, ...]  # of a replicate, for each chain
    edges: Floats
    replicate: int = 128  # packets
    probes: int = 0  # one in so many packets is sent again, to see failures at every level
    stronger: Policy | None = None

    name = "subsets"

    @classmethod
    def suits(cls, spec: Description) -> bool:
        return spec.has_rare_fades

    @classmethod
    def fit(cls, link: Link, aim: Aim) -> Iterator[WarmUp]:
        """Scouts fix the levels. Packets then share out those that follow.

        They are a search's, if it knows enough, or else come in up to four steps.
        """
        spec, policy, root = link.spec, aim.policy, stream(aim.seed, WARM_UP)
        size = min(_STEP_PACKETS, aim.budget // 2)
        if size < 64 and not aim.is_search:  # too few to learn from
            yield WarmUp(Plain(policy))
            return
        with threads.serial_blas():
            scouted = _scouted(spec, aim, np.random.default_rng(root.spawn(1)[0]))
        if isinstance(scouted, Plain):
            yield from cls._beyond_reach(link, aim, scouted)
            return
        needed = _needed_round(spec)
        is_unreached = _is_limited(spec, aim) and not _reach(spec, scouted, needed, _SLOT_LEVELS)
        if (known := _known(aim)) and not is_unreached:
            sampler, variance = cls._shared_out(aim, scouted, known)
            if _is_enough(aim, sampler.chains, known, variance):
                yield WarmUp(sampler)
                return
        strata = sum(len(chain.masses) for chain, _ in scouted)
        even = tuple(replace(chain, shares=chain.shares + 1 / strata) for chain, _ in scouted)
        sampler = cls(policy, *supply.for_warm_up(even), shares.edges(spec, even, scouted))
        yield WarmUp(sampler)
        samples: list[ScoredSample] = []
        sizes, probes = _steps(aim, size), _WARM_UP_PROBES * policy.is_graded
        for child, size in zip(root.spawn(len(sizes)), sizes, strict=True):
            quick = cls(policy, *supply.for_warm_up(sampler.chains), sampler.edges, probes=probes)
            samples.append(quick.send(link, child, size))
            seen = samples[0].joined(samples)
            sampler, variance = cls._shared_out(aim, scouted, seen)
            if len(samples) > 1 and is_unreached and not seen.packets.failed[:, needed - 1].any():
                beyond = cls._beyond_reach(link, aim, Plain(policy, reach=LEAST_ON_SLOT))
                yield from (own._replace(packets=own.packets + len(seen.weight)) for own in beyond)
                return
            if len(samples) > 1 and not (aim.is_search or seen.packets.failed.any()):
                yield WarmUp(Plain(policy), len(seen.weight))
                return
            # The particles scatter about as much as the packets do.
            yield WarmUp(sampler, len(seen.weight), samples[-1].tally(policy), 2 * seen.variance())
            least_steps = 4 if policy.is_graded else 2
            if len(samples) >= least_steps and _is_enough(aim, sampler.chains, seen, variance):
                return

    @classmethod
    def _shared_out(
        cls, aim: Aim, scouted: shares.Scouted, seen: ScoredSample
    ) -> tuple["Subsets", float]:
        """The sampler that such packets call for, and the relative variance of one of its own."""
        spec = seen.view.spec
        chains, variances = shares.shared_out(spec, scouted, seen, aim)
        chains, particles, replicate = supply.for_run(chains, variances, seen)
        probes = _SEARCH_PROBES * (aim.policy.is_graded and aim.is_search)
        edges = shares.edges(spec, chains, scouted)
        return cls(aim.policy, chains, particles, edges, replicate, probes), variances[-1]

    @classmethod
    def _beyond_reach(cls, link: Link, aim: Aim, plain: Plain) -> Iterator[WarmUp]:
        """Fitted to weaker retransmissions, if any are within reach; or else `plain` packets."""
        seed = stream(aim.seed, LOOK, 1)
        if not (plain.reach and (weaker := _within_reach(link.spec, aim.policy, seed))):
            yield WarmUp(plain)
            return
        for step in cls.fit(link, replace(aim, policies=(weaker,), known=None)):
            if isinstance(step.sampler, Subsets):
                yield WarmUp(replace(step.sampler, stronger=aim.policy), step.packets)
            else:
                yield WarmUp(plain, step.packets)

    @classmethod
    def least_seconds(cls, spec: Description, aim: Aim) -> float:
        chains = min(spec.num_rounds, _MOST_CHAINS)
        return _FIT_SECONDS * chains + 4 * _STEP_PACKETS * costs.biased_seconds(spec)

    def seconds(self, spec: Description) -> float:
        values = 0.0
        for chain, count in zip(self.chains, self.particles, strict=True):
            values += view_of(spec, self.policy, chain.rounds).cost * chain.scores(count)
        return (
            costs.biased_seconds(spec) + _PACKET_SECONDS + _VALUE_SECONDS * values / self.replicate
        )

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> ScoredSample:
        spec, count = link.spec, max(round(size / self.replicate), 2 if size > 1 else 1)
        views = [view_of(spec, self.policy, own.rounds).within(own.band) for own in self.chains]
        sizes = np.diff(np.arange(count + 1) * size // count)
        held, last = max(fitting_packets(spec) // self.replicate, 1), views[-1].within(None)
        parts = []
        for own in np.split(sizes, range(held, count, held)):
            groups = np.array_split(own, min(2 * -(-len(own) // (2 * _TOGETHER)), len(own)))
            work = zip(groups, seed.spawn(len(groups)), strict=True)
            with threads.serial_blas():
                wholes, weights, gains = zip(
                    *threads.spread(lambda pair: self._draw(views, *pair), work), strict=True
                )
                fades = last.fades(np.concatenate(wholes)) if size else None
            packets = Outcomes.blank(0, spec.num_rounds)
            if fades:
                packets = link.send(fades, self.policy, seed.spawn(1)[0])
            lightest = float(sum((chain.shares / chain.masses).min() for chain in self.chains))
            parts.append(
                ScoredSample(
                    view=last,
                    gains=np.concatenate(gains, axis=1),
                    packets=packets,
                    weight=np.concatenate(weights),
                    replicates=own[own > 0],
                    bound=max(1 / lightest, 1.001),
                    edges=self.edges,
                    set_rows=fades.set_rows if fades else None,
                )
            )
            if fades and self.stronger:
                packets = link.send(fades, self.stronger, seed.spawn(1)[0])
                parts[-1] = replace(parts[-1], stronger=packets)
            if fades and self.probes:
                parts[-1] = _probed(parts[-1], link, fades, self.probes, seed.spawn(1)[0])
        return parts[0].joined(parts)

    def _draw(
        self, views: list[View], sizes: np.ndarray, seed: np.random.SeedSequence
    ) -> tuple[np.ndarray, Floats, np.ndarray]:
        """The whole normals, weights and last view's gains, of replicates of these sizes."""
        rng = np.random.Generator(np.random.SFC64(seed))
        # Evenly spaced from a random start, so that each stratum gets its share on average.
        replicate = np.repeat(np.arange(len(sizes)), sizes)
        spots = np.concatenate([(np.arange(size) + rng.random()) / size for size in sizes])
        whole = np.empty((len(spots), *views[0].whole_shape), views[0].whole_dtype)
        if not len(spots):
            return whole, spots, np.empty((views[-1].tables.features, 0), np.float32)
        wanted = np.concatenate([chain.shares for chain in self.chains])
        ends = wanted.cumsum()
        strata = np.minimum(np.searchsorted(ends, spots, "right"), len(ends) - 1)
        place = np.clip(1 - (ends[strata] - spots) / wanted[strata], 0, 1)
        weight, density, own = np.empty(len(spots)), np.zeros(len(spots)), []
        for chain, view, particles in zip(self.chains, views, self.particles, strict=True):
            mine = np.flatnonzero((strata >= 0) & (strata < len(chain.shares)))
            own.append((mine, strata[mine]))
            if len(mine):
                w, found = chain.pick(
                    view, particles, (replicate[mine], strata[mine], place[mine]), rng
                )
                whole[mine] = view.completed(w, rng)
                weight[mine] = found / chain.masses[strata[mine]]
            strata = strata - len(chain.shares)
        by_rounds = {view.tables.rounds: view for view in views}
        seen = {m: view.gains(view.active(whole)) for m, view in by_rounds.items()}
        for chain, view, (mine, picked) in zip(self.chains, views, own, strict=True):
            gains = seen[chain.rounds]
            stratum = chain.stratum(view.scores(gains)[:, -1])
            stratum[mine] = picked
            density += (chain.shares / chain.masses)[stratum]
        return whole, weight / density, gains

    def as_json(self) -> dict[str, Any]:
        chains = [chain.as_json() for chain in self.chains]
        sizes: dict[str, Any] = {"particles": self.particles, "replicate": self.replicate}
        sizes |= {"stronger": self.stronger and self.stronger.as_json()}
        return self.policy.as_json() | sizes | {"chains": chains, "edges": self.edges.tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Subsets":
        chains = tuple(map(Chain.from_json, stored["chains"]))
        names: tuple[str, ...] = "particles", "replicate"
        sizes = {name: stored[name] for name in names if name in stored}
        sizes["stronger"] = stored.get("stronger") and Policy.from_json(stored["stronger"])
        return cls(
            Policy.from_json(stored), chains, edges=np.array(stored["edges"], float), **sizes
        )


def _known(aim: Aim) -> ScoredSample | None:
    """A search's sample, if it had as many levels, and saw packets pass too."""
    known = aim.known
    if not isinstance(known, ScoredSample) or known.view.policy.counts != aim.policy.counts:
        return None
    return known if np.count_nonzero(~known.packets.failed[:, -1]) >= _ENOUGH else None


def _is_enough(aim: Aim, chains: tuple[Chain, ...], seen: ScoredSample, variance: float) -> bool:
    """Under graded NACKs, a twentieth of a usual run must also have looked at the levels' edges."""
    if np.count_nonzero(seen.packets.failed[:, -1]) < _ENOUGH:
        return False
    if not aim.policy.is_graded:
        return True
    has_looked = 20 * len(seen.weight) > Stopping().events * variance
    return has_looked and (aim.is_search or shares.every_band_failed(chains, seen.packets))


def _steps(aim: Aim, size: int) -> list[int]:
    """The packets of each step of a warm-up. Graded NACKs may take a longer look."""
    sizes = [size] * (min(aim.budget // size, 4) if size >= 64 else 0)
    while sizes and aim.policy.is_graded and 2 * sum(sizes) <= aim.look:
        sizes.append(sum(sizes))
    return sizes


def _probed(
    sample: ScoredSample, link: Link, fades: Fades, stride: int, seed: np.random.SeedSequence
) -> ScoredSample:
    """With some of its fades sent again on weaker retransmissions, to trace the waterfalls."""
    view, probes = sample.view, []
    for first, (db, child) in enumerate(zip(_PROBES_DB, seed.spawn(len(_PROBES_DB)), strict=True)):
        rows, weaker = np.s_[first::stride], _weaker(view.policy, db)
        packets = link.send(fades.rows(rows), weaker, child)
        probes.append((view.scores(sample.gains[:, rows], packets.powers(weaker)), packets))
    return replace(sample, probes=tuple(probes))


def _weaker(policy: Policy, db: float) -> Policy:
    """With every retransmission so much weaker."""
    return replace(policy, levels_db=(policy.levels_db[0], *policy.raised(-db).levels_db[1:]))


def _within_reach(spec: Description, policy: Policy, seed: np.random.SeedSequence) -> Policy | None:
    """About the strongest retransmissions whose failures scouts reach, where round 1's leak."""
    rng = np.random.default_rng(seed)

    def reaches(own: Policy, rounds: int) -> bool:
        most = _SURE_LEVELS if rounds > 1 else _SLOT_LEVELS
        return _reach(spec, _by_band(view_of(spec, own, rounds), own, rng, most), rounds, most)

    if not (_leaks(spec) and reaches(policy, 1)):
        return None
    rounds, too_little, enough = _needed_round(spec), 0.0, 4.0
    while not reaches(_weaker(policy, enough), rounds):
        if (too_little := enough) > _MOST_SLOT_DB:
            return None
        enough *= 2
    while enough - too_little > 1:
        middle = (too_little + enough) / 2
        is_reached = reaches(_weaker(policy, middle), rounds)
        too_little, enough = (too_little, middle) if is_reached else (middle, enough)
    return _weaker(policy, enough)


def _served(spec: Description) -> list[int]:
    """The rounds, from 1, that get a chain: each, or four of them."""
    if spec.num_rounds <= _MOST_CHAINS:
        return list(range(1, spec.num_rounds + 1))
    return np.unique(np.geomspace(1, spec.num_rounds, _MOST_CHAINS).round().astype(int)).tolist()


def _leaks(spec: Description) -> bool:
    """Whether the failures of early rounds add to the BLER, as they do by a CRC's floor."""
    return bool(losses.per_failure(spec)[:-1].any())


def _needed_round(spec: Description) -> int:
    """The round whose failures must be reached. Where round 1's leak, the next bounds the rest."""
    return _served(spec)[1] if _leaks(spec) else spec.num_rounds


def _is_limited(spec: Description, aim: Aim) -> bool:
    """A slot's levels cost much, and a link's last rounds may lie dozens of them down."""
    return spec.needs_slot and not aim.is_search


def _reach(spec: Description, scouted: shares.Scouted, rounds: int, most: int) -> bool:
    chains = (chain for chain, _ in scouted if chain.rounds == rounds)
    return any(chain.reaches(failing(spec), most) for chain in chains)


def _scouted(spec: Description, aim: Aim, rng: np.random.Generator) -> shares.Scouted | Plain:
    """The chains of each round that is served; or plain packets if none can reach the BLER.

    A receiver whose estimate has aged may fail at any score, so there the real packets decide.
    """
    limited, needed = _is_limited(spec, aim), _needed_round(spec)
    most = _SLOT_LEVELS if limited else MOST_LEVELS
    if limited and max(aim.policy.powers_db) > _MOST_SLOT_DB:
        note = f"an OFDM slot is not sampled above {_MOST_SLOT_DB} dB, so this is plain Monte Carlo"
        return Plain(aim.policy, note)
    scouted: shares.Scouted = []
    for m in reversed(_served(spec)):
        scouted[:0] = _by_band(view := view_of(spec, aim.policy, m), aim.policy, rng, most)
        if limited and m == needed and not (view.drifts or _reach(spec, scouted, m, most)):
            return Plain(aim.policy, reach=LEAST_ON_SLOT)
    return scouted


def _by_band(view: View, policy: Policy, rng: np.random.Generator, most: int) -> shares.Scouted:
    """One round's chains. Each stops where it could add nothing to the BLER or to the energy."""
    found: shares.Scouted = []
    failed, cheap = 0.0, policy.powers[0] / policy.powers.max()
    for band in bands_of(policy, view.policy.rounds):
        chain, typical, strata = scout(view.within(band), 1e-3 * min(failed, cheap), rng, most)
        failed += float(chain.masses @ (typical < 1).mean(axis=1))
        ladder = Ladder.fitted(view, strata, chain.masses) if view.may_be_normal else None
        found.append((replace(chain, band=band, ladder=ladder), typical))
    return found
