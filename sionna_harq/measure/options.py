"""The settings of a run, as flags and as a study's keys."""

from dataclasses import dataclass
from functools import partial

from sionna_harq import checks
from sionna_harq.link.declaring import by, one_of, setting
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.samplers import ESTIMATORS
from sionna_harq.sampling.seeds import checked_seed

_power, _run = partial(setting, "powers"), partial(setting, "run")


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    step_db: float | None = _power(
        float, "a step, which makes the two values of --snr-db the ends of a range"
    )
    min_bler: float | None = _power(
        float, "end a sweep once its BLER is shown to be under this", checks.fraction
    )
    equal_power: bool = _power(
        bool, "one power in all rounds: the SNR that the target needs", None, False
    )
    estimator: str | None = _run(
        str,
        "how fades are drawn: importance, plain, or a sampler's name (default: the cheaper)",
        one_of(ESTIMATORS),
    )
    rel_error: float | None = _run(
        float,
        "the precision, as half the 95% interval divided by the BLER (default: 0.1; in a search: "
        "0.03 to 0.15, as its margin costs more power or less)",
    )
    max_packets: int | None = _run(
        int, "the most packets (default: 1,000,000; a search may take more for some minutes)"
    )
    seed: int | None = _run(
        int, "a seed, which repeats a run (default: a fresh one)", by(checked_seed)
    )

    def stopping(self, usual_rel_error: float = Stopping.rel_error) -> Stopping:
        return Stopping(
            usual_rel_error if self.rel_error is None else self.rel_error,
            Stopping.max_packets if self.max_packets is None else self.max_packets,
            self.min_bler,
        )
