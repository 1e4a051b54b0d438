"""The layer that holds a power schedule."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sionna_harq import checks, repeating, theory
from sionna_harq.fading import Law
from sionna_harq.layers.base import Layer, check_round, register
from sionna_harq.layers.levels import Levels
from sionna_harq.phy import symbols, validation
from sionna_harq.phy.host import Tensor, backend, keras, ops
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.policy import Policy, checked_bits
from sionna_harq.theory.schemes import scheme_name


class _Within(keras.constraints.Constraint):
    """Keeps learned powers between the least supported one and the peak."""

    def __init__(self, cap_db: float) -> None:
        self.cap_db = cap_db

    def __call__(self, powers_db: Tensor) -> Tensor:
        return ops.clip(powers_db, checks.MIN_POWER_DB, self.cap_db)


@register
class PowerAllocator(Layer):
    """Holds each round's power, and finds the powers of least mean energy that meet a target.

    For an ideal code, it minimises `sum_m power_m * P(round m is sent)`, while the outage after the
    last round is at most `target_outage`. Use `from_powers_db` for powers of your own, and
    `calibrate` for powers that meet the target on a real code.

    Parameters
    ----------
    scheme : "arq", "chase" or "ir"
        What the receiver keeps of a failed round.
    num_rounds : int
        The most rounds of a packet, from 1 to 32.
    target_outage : float
        The chance that an ideal code may fail all rounds.
    rate_nats, rate_bits : float
        Round 1's rate for each complex channel use. Give one of the two.
    model : "asymptotic", "exact" or "finite", optional
        The formula for the outage. The default is the paper's asymptotic one where that holds, and
        otherwise the exact one.
    channel_uses : int or list of int, optional
        The complex symbols of a round, or of each round. The finite model needs them.
    max_power_db : float, optional
        The most that any round may have, in dB over the noise. A target out of its reach raises
        `theory.InfeasibleError`.
    fading : fading.Law, optional
        The fading to design for, which must have a formula. It is also a controller's default
        channel. To measure a designed schedule on another channel, name this law or the model.
    rx_antennas : int, default 1
        Short for `fading=fading.Rayleigh(rx_antennas=...)`.
    nack_to_ack, ack_to_nack : float, default 0
        The chances of misread feedback to design for. A controller simulates them too.
    trainable : bool, default False
        Whether the weight `log_powers` learns. It holds every level in dB, within the peak power.
    feedback_bits : int, default 1
        From 1 to 8. With b bits, each round after the first gets `2^b - 1` levels, of which a
        graded NACK picks one.
    repetitions : int or list of int, default 1
        The transmissions of a round, or of each, to design for. A controller sends as many.
    powers_db, thresholds_db : list, optional
        Powers to hold in place of designed ones, as in `from_powers_db`.
    precision : "single" or "double", optional
        The type of its tensors. By default it is that of `sionna.phy.config`.

    Input
    -----
    x : [...], complex or float
        A round's symbols.
    round_index : int, default 0
        The round, counted from 0.
    gain : float tensor that broadcasts to `x`
        The linear gain that was reported of the round before. Only graded NACKs need it.

    Output
    ------
    y : [...], as `x`
        The symbols times the square root of their power.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> allocator.powers_db.round(1).tolist()
    [18.4, 31.5]
    """

    repetitions: int | tuple[int, ...]

    def __init__(
        self,
        scheme: str,
        num_rounds: int,
        target_outage: float | None,
        *,
        rate_nats: float | None = None,
        rate_bits: float | None = None,
        model: str | None = None,
        channel_uses: int | Sequence[int] | None = None,
        max_power_db: float | None = None,
        fading: Law | None = None,
        rx_antennas: int = 1,
        nack_to_ack: float = 0,
        ack_to_nack: float = 0,
        trainable: bool = False,
        feedback_bits: int | None = None,
        repetitions: int | Sequence[int] = 1,
        powers_db: Sequence[float | Sequence[float]] | None = None,
        thresholds_db: Sequence[Sequence[float]] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(trainable=trainable, **kwargs)
        self.designed = designed = powers_db is None
        self.scheme = scheme_name(scheme)
        self.num_rounds = checks.integer("num_rounds", num_rounds, 1, checks.MAX_ROUNDS)
        self.target_outage = self.rate_nats = None
        if designed or target_outage is not None:
            self.target_outage = checks.fraction("target_outage", target_outage)
        if designed or (rate_nats, rate_bits) != (None, None):
            self.rate_nats = checks.rate_in_nats(rate_nats, rate_bits)
        link: Any = model, channel_uses, rx_antennas, nack_to_ack, ack_to_nack, fading
        policy = _given_policy(powers_db, thresholds_db, feedback_bits)
        bits = policy.feedback_bits if policy else 1 if feedback_bits is None else feedback_bits
        more: Any = {
            "feedback_bits": bits,
            "repetitions": repeating.by_round(repetitions, self.num_rounds),
        }
        scenario = theory.Scenario(scheme, self.rate_nats or 1.0, *link, **more)
        object.__setattr__(self, "repetitions", scenario.repetitions)
        self._scenario = scenario
        scenario.check_rounds(self.num_rounds)
        self.nack_to_ack, self.ack_to_nack = scenario.nack_to_ack, scenario.ack_to_nack
        self.model = scenario.model
        object.__setattr__(self, "channel_uses", scenario.channel_uses)  # Keras would wrap a tuple
        self.fading, self.rx_antennas = scenario.law, scenario.rx_antennas
        self.max_power_db = None if max_power_db is None else checks.cap_db(max_power_db)
        self.made_for = scenario.designed_for if designed else self.fading
        self._assumes_its_law = fading is None and not scenario.names_papers_model
        self._designed: theory.Schedule | None = None
        if policy is None:
            target = checks.fraction("target_outage", target_outage)
            self._designed = theory.design(scenario, self.num_rounds, target, max_power_db)
            policy, self.model = self._designed.policy, self._designed.model
        if policy.rounds != self.num_rounds:
            raise checks.refuse("powers_db", f"{self.num_rounds} powers", policy.powers_db)
        if max(policy.powers_db) > checks.cap_db(max_power_db):
            expected = f"at most max_power_db ({max_power_db})"
            raise checks.refuse("powers_db", expected, policy.as_json()["powers_db"])
        self.feedback_bits, self._given = policy.feedback_bits, policy
        self._given_db = np.concatenate(policy.levels_db)
        self.log_powers = backend.scoped(
            self.add_weight,
            name="powers_db",
            shape=self._given_db.shape,
            initializer=lambda shape, dtype: ops.convert_to_tensor(self._given_db, dtype),
            autocast=False,
            constraint=_Within(checks.cap_db(max_power_db)),
        )

    @classmethod
    def from_powers_db(
        cls, scheme: str, powers_db: Sequence[float | Sequence[float]], **kwargs: Any
    ) -> "PowerAllocator":
        """An allocator that holds your own powers.

        Parameters
        ----------
        scheme : "arq", "chase" or "ir"
            What the receiver keeps of a failed round.
        powers_db : list
            Each round's power in dB over the noise. For graded NACKs, a round after the first has a
            list of up to 255 levels, of which that for the weakest gain comes first.
        **kwargs
            The class's other arguments. Levels need `thresholds_db`, which has one list for each
            round after the first: the gains in dB between its levels, in rising order.

        Examples
        --------
        >>> graded = PowerAllocator.from_powers_db("ir", [4, [28, 17]], thresholds_db=[[-13]])
        >>> graded.powers_db.tolist(), graded.levels_db
        ([4.0, 28.0], [[28.0, 17.0]])
        """
        powers_db = checks.per_round("powers_db", powers_db)
        return cls(scheme, len(powers_db), None, powers_db=powers_db, **kwargs)

    @property
    def policy(self) -> Policy:
        """The current levels and thresholds as one value, which `theory.evaluate` takes."""
        values = backend.to_numpy(backend.scoped(self._within_peak))
        levels = np.split(values, np.cumsum(self._given.counts)[:-1])
        return Policy.checked(levels, self.thresholds_db)

    @property
    def powers_db(self) -> np.ndarray:
        """Each round's power in dB, `[rounds]`. Under graded NACKs it is the highest level."""
        return np.array(self.policy.powers_db)

    @property
    def levels_db(self) -> list[list[float]]:
        """The levels of each round after the first, in dB. The weakest gain's comes first."""
        return [list(own) for own in self.policy.levels_db[1:]]

    @property
    def thresholds_db(self) -> list[list[float]]:
        """For each round after the first, the gains in dB that lie between its levels."""
        return [list(own) for own in self._given.thresholds_db[1:]]

    def powers(self, dtype: str | None = None) -> Tensor:
        """Each round's linear power, as a tensor `[rounds]` through which gradients flow.

        Parameters
        ----------
        dtype : str, optional
            The tensor's type. By default it is the layer's.

        Examples
        --------
        >>> np.asarray(PowerAllocator.from_powers_db("arq", [0, 10]).powers()).tolist()
        [1.0, 10.0]
        """
        return backend.scoped(lambda: ops.max(levels_of(self, dtype).levels, axis=1))

    def _within_peak(self, weight: Tensor = None) -> Tensor:
        """Only Keras's optimisers apply a constraint, so the peak is also kept here."""
        weight = ops.convert_to_tensor(self.log_powers) if weight is None else weight
        free = ops.cast(1.0 * weight, "float64")
        # The weight has the layer's type, so that an optimiser can scale it with other gradients.
        # Until it moves, it stands for the given powers with all their digits.
        rounded = self._given_db.astype(self.variable_dtype).astype(float)
        digits, rounded = (
            ops.convert_to_tensor(v, "float64") for v in (self._given_db - rounded, rounded)
        )
        free = free + digits * ops.cast(free == rounded, "float64")
        if self.max_power_db is None:
            return free
        # The gradient passes, so that a power can come back from the peak.
        held = ops.stop_gradient(free)
        return ops.minimum(held, np.float64(self.max_power_db)) + (free - held)

    @property
    def schedule(self) -> theory.Schedule:
        """The current powers with their analytical outage, average power and notes."""
        if self.rate_nats is None:
            raise ValueError("an outage needs a rate: give from_powers_db rate_nats or rate_bits")
        if self._designed and self._designed.policy == self.policy:
            return self._designed
        return theory.evaluate(self.scenario(self.rate_nats), self.policy, self.target_outage)

    def scenario(self, rate_nats: float) -> theory.Scenario:
        """This allocator's outage model, at `rate_nats` unless it has a rate of its own."""
        return replace(self._scenario, rate_nats=self.rate_nats or rate_nats)

    def call(self, x: Tensor, round_index: Tensor | int = 0, gain: Tensor = None) -> Tensor:
        index = check_round(round_index, self.num_rounds)
        is_complex = "complex" in keras.backend.standardize_dtype(x.dtype)
        dtype = ops.real(x).dtype if is_complex else self.compute_dtype
        if gain is None and self.feedback_bits > 1 and not (isinstance(index, int) and index == 0):
            raise checks.refuse("gain", "given with graded NACKs, as it picks the level", gain)
        gain = ops.cast(ops.convert_to_tensor(0.0 if gain is None else gain), dtype)
        amplitude = ops.sqrt(levels_of(self, dtype).after(index, gain))
        return symbols.scale(x, amplitude) if is_complex else ops.cast(x, dtype) * amplitude

    def compute_output_spec(
        self, x: Tensor, round_index: Tensor | int = 0, gain: Tensor = None
    ) -> Tensor:
        return keras.KerasTensor(x.shape, x.dtype)

    def load_own_variables(self, store: Any) -> None:
        """A file may lack the weight of a shared allocator. Its config has the powers too."""
        if len(store.keys()):
            super().load_own_variables(store)
        else:
            text = f"{self.name} was shared when it was saved, and each controller now has a copy"
            warnings.warn(text, stacklevel=2)

    def get_config(self) -> dict[str, Any]:
        names = "scheme", "num_rounds", "target_outage", "rate_nats", "model", "channel_uses"
        more = "max_power_db", "rx_antennas", "nack_to_ack", "ack_to_nack", "repetitions"
        settings = {name: getattr(self, name) for name in (*names, *more)}
        settings["model"] = None if self._scenario.usual else self.model
        settings["fading"] = self._scenario.fading and self.fading.as_config()
        return {**super().get_config(), **settings, **self.policy.as_json()}


def levels_of(allocator: PowerAllocator, dtype: str | None = None, weight: Tensor = None) -> Levels:
    """An allocator's current policy, on tensors. `weight` is its own, if that was read."""
    dtype, counts = dtype or allocator.compute_dtype, np.array(allocator._given.counts)[:, None]
    starts = counts.cumsum(axis=0) - counts
    places = (starts + np.minimum(np.arange(counts.max()), counts - 1)).astype(np.int32)
    linear = ops.cast(10.0 ** (allocator._within_peak(weight) / 10), dtype)
    return Levels(
        ops.take(linear, places), ops.convert_to_tensor(allocator._given.thresholds, dtype)
    )


def check_allocator(allocator: Any) -> None:
    checks.instance("allocator", allocator)
    if not isinstance(allocator, PowerAllocator):
        raise checks.refuse("allocator", "a PowerAllocator", allocator)
    validation.refuse_overrides("allocator", allocator, PowerAllocator)


def feedback_of(
    allocator: PowerAllocator, nack_to_ack: float | None, ack_to_nack: float | None
) -> Feedback:
    """The errors that are given, and otherwise the allocator's."""
    return Feedback(
        allocator.nack_to_ack if nack_to_ack is None else nack_to_ack,
        allocator.ack_to_nack if ack_to_nack is None else ack_to_nack,
    )


def _given_policy(powers_db: Any, thresholds_db: Any, feedback_bits: Any) -> Policy | None:
    if powers_db is None:
        if thresholds_db is not None:
            raise checks.refuse(
                "thresholds_db", "left out unless powers_db is given", thresholds_db
            )
        return None
    policy = Policy.checked(powers_db, thresholds_db)
    if feedback_bits is not None and checked_bits(feedback_bits) != policy.feedback_bits:
        expected = f"left out, or the {policy.feedback_bits} that the levels of powers_db need"
        raise checks.refuse("feedback_bits", expected, feedback_bits)
    return policy
