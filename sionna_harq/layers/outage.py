"""The outage models as a differentiable layer."""

import math
from typing import Any

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.fading import Law
from sionna_harq.layers.base import Layer, register
from sionna_harq.phy.host import Tensor, backend, ops
from sionna_harq.theory import asymptotic, lattice

# The loss's penalty is a softened hinge on the log outage. Its slope is well above what a unit of
# log outage is worth in log power, so the loss's minimum lies just inside the target.
_SLOPE, _SOFTNESS = 3.0, 0.01


@register
class OutageModel(Layer):
    """An ideal code's outage after each round, as a layer with gradients.

    It takes fixed schedules on rounds of one length. Where the asymptotic bound passes 1, the
    outage is 1, and only `loss` has a gradient.

    Parameters
    ----------
    scheme : "arq", "chase" or "ir"
        What the receiver keeps of a failed round.
    rate_nats, rate_bits : float
        A round's rate for each complex channel use. Give one of the two.
    model : "asymptotic", "exact" or "finite", default "exact"
        The formula for the outage.
    channel_uses : int, optional
        The complex symbols of a round, for the finite model.
    fading : fading.Law, optional
        Independent Rayleigh or Nakagami fading. The asymptotic model takes other flat laws too.
    rx_antennas : int, default 1
        Short for `fading=fading.Rayleigh(rx_antennas=...)`.
    nack_to_ack, ack_to_nack : float, default 0
        The chances that the sender misreads the feedback.
    precision : "single" or "double", optional
        The type of its tensors. By default it is that of `sionna.phy.config`.

    Input
    -----
    powers : [rounds], float
        Linear powers, such as `allocator.powers()`.

    Output
    ------
    outage : [rounds], float
        The chance that a packet is undelivered after each round.

    Examples
    --------
    >>> powers = PowerAllocator.from_powers_db("chase", [3, 6]).powers()
    >>> [round(float(own), 3) for own in OutageModel("chase", rate_nats=1)(powers)]
    [0.577, 0.123]
    """

    def __init__(
        self,
        scheme: str,
        *,
        rate_nats: float | None = None,
        rate_bits: float | None = None,
        model: str = "exact",
        channel_uses: int | None = None,
        fading: Law | None = None,
        rx_antennas: int = 1,
        nack_to_ack: float = 0,
        ack_to_nack: float = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**{"autocast": False, **kwargs})
        rate = checks.rate_in_nats(rate_nats, rate_bits)
        link = model, channel_uses, rx_antennas, nack_to_ack, ack_to_nack, fading
        self.scenario = scenario = theory.Scenario(scheme, rate, *link)
        if scenario.is_unequal:
            raise checks.refuse(
                "channel_uses", "one value, as this layer has equal rounds", channel_uses
            )
        law, in_closed_form = scenario.law, scenario.model == "asymptotic"
        if (
            not (law.is_gamma or in_closed_form)
            or law.round_correlation == 1
            or not scenario.has_formula
        ):
            expected = (
                "independent Rayleigh or Nakagami fading; the asymptotic model also takes Rician "
                "fading, correlated Rayleigh antennas, and a correlation below 1"
            )
            raise checks.refuse("fading", expected, law)

    def call(self, powers: Tensor) -> Tensor:
        return ops.cast(
            ops.minimum(self._response(powers, 0.0)[1], np.float64(1)), self.compute_dtype
        )

    def loss(self, powers: Tensor, target_outage: float) -> Tensor:
        """A loss whose minimum is the best schedule, just inside the target.

        Parameters
        ----------
        powers : [rounds], float
            Linear powers.
        target_outage : float
            An outage above it is penalised.

        Returns
        -------
        loss : scalar
            The log of the average power, plus that penalty.

        Examples
        --------
        >>> powers = PowerAllocator.from_powers_db("arq", [30]).powers()
        >>> round(float(OutageModel("arq", rate_nats=1).loss(powers, 0.1)), 2)  # ln 1000
        6.91
        """
        log_target = math.log(checks.fraction("target_outage", target_outage))

        def value(powers: Tensor) -> Tensor:
            sent, outage = self._response(powers)
            excess = (ops.log(outage[-1]) - log_target) / _SOFTNESS
            power = ops.sum(ops.cast(powers, "float64") * sent)
            total = ops.log(power) + _SLOPE * _SOFTNESS * ops.softplus(excess)
            return ops.cast(total, self.compute_dtype)

        return backend.scoped(value, powers)

    def _response(self, powers: Tensor, log_most: float = 690) -> tuple[Tensor, Tensor]:
        """The chance that each round is sent, and the outage after it, in double precision."""
        powers = ops.cast(powers, "float64")
        if len(powers.shape) != 1 or not 1 <= powers.shape[0] <= checks.MAX_ROUNDS:
            raise checks.refuse("powers", "of shape [rounds], for 1 to 32", list(powers.shape))
        backend.require(ops.all(ops.isfinite(ops.log(powers))), "powers must be linear, above 0")
        scenario, rounds = self.scenario, powers.shape[0]
        if scenario.model == "asymptotic":
            constants = _double(asymptotic.log_constants(scenario, rounds))
            logs = constants - scenario.law.diversity * ops.cumsum(ops.log(powers))
        else:
            grids = lattice.lattices(scenario, rounds)
            logs = sum(share * self._on_lattice(grid, powers) for share, grid in grids)
        sent, outage = scenario.feedback.apply(
            ops.unstack(ops.exp(ops.minimum(logs, np.float64(log_most))))
        )
        return ops.stack(sent), ops.stack(outage)

    def _on_lattice(self, grid: lattice.Lattice, powers: Tensor) -> Tensor:
        """`theory.lattice`'s convolutions, on tensors."""
        powers = powers * self.scenario.law.scale
        log_mass = _double(grid.log_weight[:, None]) - _double(grid.snr[:, None]) / powers
        peak = ops.stop_gradient(ops.max(log_mass, axis=0))
        masses = ops.matmul(_double(grid.spread.toarray()), ops.exp(log_mass - peak))
        if grid.blur is not None:
            masses = ops.matmul(_double(grid.blur), masses)
        size = len(grid.failure)
        lag = np.subtract.outer(np.arange(size) + grid.origin, np.arange(size))
        lag = np.where((lag >= 0) & (lag < size), lag, size).astype(np.int32)
        steps, total = [], None
        for m in range(powers.shape[0]):
            mass = masses[:, m]
            if total is not None and self.scenario.protocol.keeps != "nothing":
                shifted = ops.take(ops.pad(mass, [[0, 1]]), lag, axis=0)
                mass = ops.sum(shifted * total, axis=1)
            steps.append(ops.sum(mass * _double(grid.failure)))
            total = mass / steps[-1]
        scale = peak - self.scenario.law.diversity * ops.log(powers)
        return ops.cumsum(ops.log(ops.stack(steps)) + scale)

    def compute_output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def get_config(self) -> dict[str, Any]:
        law = self.scenario.fading
        given = dict(vars(self.scenario))
        del given["usual"], given["feedback_bits"], given["repetitions"]
        return {**super().get_config(), **given, "fading": law and law.as_config()}


def _double(values: np.ndarray) -> Tensor:
    return ops.convert_to_tensor(values, "float64")
