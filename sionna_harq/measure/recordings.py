"""Asks a question on recordings of a controller's channel model, until one is large enough."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, TypeVar

from sionna_harq.fading import Recorded
from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.setup import stages_of
from sionna_harq.measure.summary import FewRowsError
from sionna_harq.progress import Report
from sionna_harq.sampling.run import Stopping

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

Answer = TypeVar("Answer")

_FIRST_ROWS, _MOST_GROWTH = 4096, 8
_SHARE = 0.8  # of the error that is asked, which the rows may take; the packets then get 0.6


def on_recordings(
    harq: "HARQController",
    ask: Callable[["HARQController", Recorded | None], Answer],
    results_of: Callable[[Answer], Iterable[Measurement]],
    stopping: Stopping,
    seed: int,
    report: Report | None,
) -> Answer:
    """`ask` gets None for a channel that cannot be recorded. Rows count as packets do."""
    stages = stages_of(harq)
    if not (recorder := stages.channel.recorder(stages.spec, seed)):
        return ask(harq, None)
    most = max(min(recorder.most_rows, stopping.max_packets), 2)
    rows = min(_FIRST_ROWS, most)
    while True:
        try:
            results = list(results_of(answer := ask(harq, recorder.recorded(rows, report))))
        except FewRowsError:
            if rows == most:
                raise
            rows = min(_MOST_GROWTH * rows, most)
            continue
        growth = max(_growth(result, _SHARE * stopping.rel_error) for result in results)
        if growth <= 1 or rows == most or any(own.stopped_by == "interrupt" for own in results):
            return answer
        rows = min(round(rows * min(2 * growth, _MOST_GROWTH)), most)


def _growth(result: Measurement, allowed: float) -> float:
    """The factor on the rows that would leave so much error. A run that they did not end has 0."""
    if result.stopped_by != "rows":
        return 0.0
    return ((result.rows_error or 0) / allowed) ** 2 if result.resolved else _MOST_GROWTH
