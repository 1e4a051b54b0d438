"""A system-level slot with real decoding, against Sionna's own loop, and at ten times the users."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import K, reference_link, report, seconds

from sionna_harq.phy.quiet import load_backend

SECTORS, USERS, SYMBOLS, PRBS = 21, 10, 12, 11
SETTLING, SLOTS = 40, 60


class Loop:
    """Sionna's scheduler and OLLA, on SINRs that fade by resource block and from slot to slot."""

    def __init__(self, sectors: int, is_real: bool, is_selective: bool = True) -> None:
        from sionna import sys as system

        from sionna_harq import PowerAllocator, SystemHARQ

        self.tables, self.rng = system.PHYAbstraction(), np.random.default_rng(1)
        self.scheduler = system.PFSchedulerSUMIMO(USERS, 12 * PRBS, SYMBOLS, batch_size=[sectors])
        self.olla = system.OuterLoopLinkAdaptation(self.tables, USERS, batch_size=[sectors])
        allocator = PowerAllocator.from_powers_db("ir", [0, 3, 6, 9])
        self.harq = SystemHARQ(allocator, progress=False) if is_real else None
        self.means = 10 ** self.rng.uniform(0, 2, (sectors, 1, 1, USERS))
        self.gains, self.is_selective = self._fresh(), is_selective
        nothing = np.zeros((sectors, USERS), "float32")
        self.out: Any = nothing, nothing.astype("int32") - 1, nothing
        self.seconds = {"slot": 0.0, "own": 0.0}

    def _fresh(self) -> np.ndarray:
        return self.rng.normal(0, 0.5, (4, len(self.means), 1, PRBS, USERS))  # of two antennas

    def _timed(self, name: str, work: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        began = time.perf_counter()
        found = work(*args, **kwargs)
        self.seconds[name] += time.perf_counter() - began
        return found

    def step(self) -> None:
        self.gains = 0.95 * self.gains + 0.3122 * self._fresh()
        sinr = (self.means * (self.gains**2).sum(axis=0)).astype("float32")
        sinr = sinr.repeat(SYMBOLS, axis=1).repeat(12, axis=2)
        known = sinr if self.is_selective else np.broadcast_to(self.means, sinr.shape)
        self._timed("slot", self._slot, sinr[..., None], np.log2(1 + known).astype("float32"))

    def _slot(self, sinr: np.ndarray, rate: np.ndarray) -> None:
        bits, feedback, sinr_eff = self.out[:3]
        chosen = self.scheduler(bits, rate)
        if self.harq:
            grant = self._timed("own", self.harq.schedule, chosen, self.scheduler.pf_metric)
            chosen, sinr = (
                grant.is_scheduled,
                sinr * np.asarray(grant.power)[:, None, None, :, None],
            )
        chosen = np.asarray(chosen)
        elements = np.count_nonzero(chosen, axis=(1, 2, 4)).astype("int32")
        mcs = self.olla(elements, feedback, sinr_eff)
        if self.harq:
            self.out = self._timed("own", self.harq, mcs, sinr=sinr * chosen)
        else:
            bits, feedback, sinr_eff = self.tables(mcs, sinr=sinr * chosen)[:3]
            self.out = bits, feedback, np.asarray(sinr_eff) * (elements > 0)

    def run(self, slots: int) -> dict[str, float]:
        """The milliseconds of a slot, and of our part in it."""
        self.seconds = dict.fromkeys(self.seconds, 0.0)
        for _ in range(slots):
            self.step()
        return {name: 1e3 * own / slots for name, own in self.seconds.items()}


def memory(sectors: int, *slots: int) -> list[float]:
    """The megabytes that NumPy holds for the loop, after each further number of slots."""
    loop, found = Loop(sectors, True), []
    tracemalloc.start()
    for count in slots:
        loop.run(count)
        held = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.Filter(True, "*sionna_harq*")]
        )
        found.append(sum(trace.size for trace in held.traces) / 1e6)
    tracemalloc.stop()
    return found


def settled(*args: Any) -> dict[str, float]:
    (loop := Loop(*args)).run(SETTLING)
    if loop.harq:
        loop.harq.reset_summary()
    found = loop.run(SLOTS)
    if loop.harq:
        summary = loop.harq.summary()
        found |= {"blocks": summary.blocks_sent / SLOTS, "bits": summary.bits_sent / SLOTS}
    return found


def slot_loop(rows: int = 4) -> None:
    """The link-level loop of the manual, as it is shown there and as one graph."""
    from sionna_harq.phy.host import NAME, sionna

    harq, awgn = reference_link("ir", [0, 6], decoder="fast"), sionna.channel.AWGN()
    bits = sionna.mapping.BinarySource()([rows, K])

    def slot(channel: Callable[..., Any], state: Any) -> Any:
        return harq.start(bits, harq.receive(state, channel(harq.transmit(state), 1.0), 1.0))

    def each(step: Callable[[Any], Any]) -> float:
        state = harq.start(bits)
        return 20 * seconds(lambda: [step(state) for _ in range(50)])

    shown, ours = each(partial(slot, awgn)), each(partial(slot, lambda x, no: x))
    report("a slot of the link-level loop", shown, "ms", f"{ours:.1f} ms without Sionna's AWGN")
    if NAME == "tensorflow":
        import tensorflow as tf

        whole = each(tf.function(partial(slot, awgn)))
        report(
            "  over the same under tf.function",
            shown / whole,
            "times",
            f"{ours / whole:.1f} without",
        )


def main() -> None:
    load_backend()
    slot_loop()
    for name, is_selective in ("one user a sector", False), ("users by resource block", True):
        stock, real = (settled(SECTORS, is_real, is_selective) for is_real in (False, True))
        detail = f"{real['slot']:.0f} ms / {stock['slot']:.0f} ms"
        report(f"a slot, {name}: real / stock", real["slot"] / stock["slot"], "times", detail)
        report(
            "  our own part",
            real["own"],
            "ms",
            "{blocks:.0f} new blocks, {bits:,.0f} bits".format(**real),
        )
    report(
        "our own part, at ten times the users / at 210",
        settled(10 * SECTORS, True)["own"] / real["own"],
    )
    (early, late), (large,) = memory(SECTORS, 64, 448), memory(10 * SECTORS, 64)
    report("our memory, at ten times the users / at 210", large / early, "times", f"{early:.1f} MB")
    report("our memory, after 512 slots / after 64", late / early)


if __name__ == "__main__":
    main()
