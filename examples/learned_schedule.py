"""Learn a schedule from equal power, with a Keras optimiser and the outage model as the loss."""

from typing import Any

from sionna_harq import OutageModel, PowerAllocator, theory  # first, as it picks Keras's backend

# isort: split
import keras
import numpy as np

TARGET, PEAK_DB = 1e-5, 22


class Trainer(keras.Model):
    """A model whose only loss is the schedule's. It needs no data."""

    def __init__(self, allocator: PowerAllocator) -> None:
        super().__init__()
        self.allocator, self.outage = allocator, OutageModel("ir", rate_nats=1)
        self.built = True

    def call(self, nothing: Any) -> Any:
        self.add_loss(self.outage.loss(self.allocator.powers(), TARGET))
        return nothing


def main(steps: int = 600) -> tuple[theory.Schedule, theory.Schedule]:
    allocator = PowerAllocator.from_powers_db(
        "ir", [16, 16, 16], rate_nats=1, model="exact", max_power_db=PEAK_DB, trainable=True
    )
    trainer = Trainer(allocator)
    rate = keras.optimizers.schedules.CosineDecay(0.3, steps)  # in dB a step
    trainer.compile(keras.optimizers.Adam(rate, beta_2=0.95), jit_compile=False)
    trainer.fit(np.zeros((steps, 1), "float32"), batch_size=1, verbose=0)

    best = theory.design(theory.Scenario("ir", 1, "exact"), 3, TARGET, PEAK_DB)
    for name, schedule in [("learned", allocator.schedule), ("optimiser", best)]:
        print(
            f"{name}: powers {np.round(schedule.powers_db, 2)} dB, average "
            f"{schedule.average_power_db:.3f} dB, outage {schedule.outage_per_round[-1]:.2e}"
        )
    return allocator.schedule, best


if __name__ == "__main__":
    main()
