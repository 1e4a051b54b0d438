"""A link's stages, compiled where they run none of the user's code.

Compiling would freeze that code's NumPy draws and Python state, and drop our checks on it.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sionna_harq import progress
from sionna_harq.layers.stages import Stages
from sionna_harq.link.description import Description
from sionna_harq.phy.host import backend
from sionna_harq.theory.feedback import Feedback

# For each stage that can be compiled, the parts that it may call.
_CALLS = {
    "start": {"encoder"},
    "add_noise": {"encoder", "mapper"},
    "through_fades": {"encoder", "mapper", "channel"},
    "combine": {"encoder", "mapper", "demapper", "combiner", "channel"},
    "acknowledge": set(),
}
_KEPT: OrderedDict[Hashable, Any] = OrderedDict()  # by key, so that links share them
_MOST_KEPT = 256


class CompiledStages:
    """They take NumPy arrays or tensors of `batch_size` rows."""

    def __init__(self, stages: Stages, batch_size: int) -> None:
        self._stages, self._batch_size = stages, batch_size
        self._key = _without_its_channel(stages.spec.unrolled), batch_size, type(stages.combiner)

    def __call__(self, name: str, *args: Any) -> Any:
        stage, spec = getattr(self._stages, name), self._stages.spec
        if name not in _CALLS or _CALLS[name] & set(spec.users_parts):
            return backend.eager(stage)(*args)
        # A round's index, unless it is a tensor, is compiled in. So are a channel and its draws.
        index = tuple(arg for arg in args if isinstance(arg, int))
        channel = (
            (self._stages.channel, spec.is_graded, *args[-1]) if name == "through_fades" else ()
        )
        return _compiled((name, self._key, index, channel), stage, args)(*args)

    def decode(self, soft: np.ndarray, index: int) -> np.ndarray:
        """Any number of code blocks. It costs the most, so smaller batches leave less to pad."""
        spec, codec = self._stages.spec, self._stages.codec

        def decode(rows: Any) -> Any:
            return self._stages.decode(rows, index)

        if not (codec.code and codec.decoding):  # a built decoder takes any number of rows
            return backend.to_numpy(backend.eager(decode)(soft))
        graph = codec.code.graphs[index]
        key = codec.receiver, graph, codec.dtype
        if spec.receiver.decoder == "fast":  # and so does this one, with no tensors
            fast = cast(Any, codec.decoding.decoder(graph)).decode
            _once(key, lambda: fast(soft[:1]))
            return fast(soft)
        size = max(self._batch_size // 8, 16)
        parts = [filled(soft[i : i + size, : graph.width], size) for i in range(0, len(soft), size)]
        if "decoder" in spec.users_parts:
            run = backend.eager(decode)
        else:
            run = _compiled((key, size), decode, parts[:1])
        return np.concatenate([backend.to_numpy(run(part)) for part in parts])[: len(soft)]


def filled(rows: np.ndarray, size: int) -> np.ndarray:
    """`rows`, with the last one repeated up to `size`."""
    return rows if len(rows) == size else rows[np.minimum(np.arange(size), len(rows) - 1)]


def _without_its_channel(spec: Description) -> Description:
    """The link, less what no stage but the channel's can see. Rounds that repeat count as one."""
    rounds = tuple(replace(own, slot=None, interval=None, energies=()) for own in spec.rounds)
    plan = spec.plan
    if plan and spec.keeps != "llrs" and spec.has_equal_rounds:
        rounds, plan = rounds[:1], replace(plan, rv=plan.rv and plan.rv[:1], num_rounds=1)
    unseen: dict[str, Any] = {"law": None, "feedback": Feedback(), "remarks": ()}
    return replace(
        spec,
        transmissions=rounds,
        repetitions=(1,) * len(rounds),
        plan=plan,
        is_graded=False,
        **unseen,
    )


def _compiled(key: Hashable, stage: Callable[..., Any], example: Any) -> Callable[..., Any]:
    def build() -> Callable[..., Any]:
        function = backend.compiled(stage)
        with backend.seeded(np.random.SeedSequence(0)):  # compiling must not use up draws
            function(*example)
        return function

    return _once(key, build)


def _once(key: Hashable, build: Callable[[], Any]) -> Any:
    """What `build` makes, kept under `key`. Its time counts as compilation."""
    if key not in _KEPT:
        with progress.compiling():
            _KEPT[key] = build()
        if len(_KEPT) > _MOST_KEPT:
            _KEPT.popitem(last=False)
    _KEPT.move_to_end(key)
    return _KEPT[key]
