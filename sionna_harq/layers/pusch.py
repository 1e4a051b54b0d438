"""HARQ round Sionna's PUSCH."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from sionna_harq import checks
from sionna_harq.layers.base import register
from sionna_harq.layers.encoder import HARQEncoder, encoder_for
from sionna_harq.nr.plan import STANDARD, named_versions
from sionna_harq.nr.transport import TransportPlan
from sionna_harq.phy.host import Tensor, backend, ops
from sionna_harq.phy.modem import Modem
from sionna_harq.phy.ofdm import pusch_configs
from sionna_harq.phy.ofdm.pusch import PUSCHChannel


@register
class PUSCHAdapter(PUSCHChannel):
    """A controller's channel that sends each round as one slot of Sionna's PUSCH.

    Its inputs and outputs are those of `OFDMAdapter`. Its attribute `resource_grid` is there for
    building a receiver of your own.

    Parameters
    ----------
    config : PUSCHConfig or list of PUSCHConfig
        Round 1's slot, which fixes the transport block. A list has one for each user, and the
        controller then takes `streams=len(config)`.
    channel : fading.Law, or one of Sionna's channel models
        The fading.
    estimator : str or callable, default "ls"
        As in `OFDMAdapter`. Here "ls" is the default of Sionna's `PUSCHReceiver`.
    detector : callable, optional
        From `(y, h_hat, err_var, no)` to scrambled LLRs, by layer or as `[batch, users, n]`. By
        default the slot is equalised by LMMSE, and the controller demaps it.
    receiver : callable, optional
        From `(y, no)` to the same LLRs. It replaces the estimator and the detector.
    round_interval : float or list of float, optional
        As in `OFDMAdapter`. Several rounds on a channel that has time need it.
    normalize_channel : bool, default False
        Whether one of Sionna's models is scaled to a mean gain of 1 in each row.
    retransmissions : list, optional
        The config of each later round, where its resource blocks, symbols, DM-RS or modulation
        differ from round 1's.
    total_power : bool, default False
        Whether a user's layers share the round's power. By default each layer has it, times its
        precoder's squared norm, as in Sionna.
    hop_prbs : int, default 0
        As in `OFDMAdapter`.
    repetition_interval : float or list of float, optional
        As in `OFDMAdapter`.

    Examples
    --------
    >>> from sionna.phy.nr import PUSCHConfig
    >>> tdl = fading.TDL("C300", doppler=100, rx_antennas=2)
    >>> pusch = PUSCHAdapter(PUSCHConfig(), tdl, round_interval=4e-3)
    >>> allocator = PowerAllocator.from_powers_db("ir", [8, 12])
    >>> HARQController(pusch.encoder(), allocator, channel=pusch).k
    1352
    """

    @cached_property
    def _plan(self) -> TransportPlan:
        return backend.scoped(pusch_configs.plan_of, self._rounds)

    def encoder(
        self,
        rv: Sequence[int] | str | None = None,
        *,
        num_rounds: int | None = None,
        buffer_bits: int | None = None,
        base_graph: str | None = None,
        **options: Any,
    ) -> HARQEncoder:
        """The `TransportEncoder` of the config, with each user's scrambling.

        Parameters
        ----------
        rv : list of int, or "self-decodable", optional
            Each round's redundancy version. By default IR sends 0, 2, 3 and 1.
        num_rounds, buffer_bits : int, optional
            As in `HARQEncoder`.
        base_graph : "bg1" or "bg2", optional
            By default it is the standard's. Sionna's own encoder picks the other for some sizes.
        **options
            Those of any Keras layer, such as `name`.

        Examples
        --------
        >>> from sionna.phy.nr import PUSCHConfig
        >>> pusch = PUSCHAdapter(PUSCHConfig(), fading.TDL("C300", doppler=100, rx_antennas=2))
        >>> pusch.encoder().n
        2496
        """
        plan = backend.scoped(pusch_configs.plan_of, self._rounds, base_graph)
        versions = named_versions(rv, STANDARD)
        plan = replace(plan, **versions, num_rounds=num_rounds, buffer_bits=buffer_bits)
        return encoder_for(plan, **{"precision": self.resource_grid.precision, **options})

    def transmit(self, bits: Tensor, rv: int = 0) -> Tensor:
        """The grid that Sionna's `PUSCHTransmitter` sends, in any redundancy version.

        It has the base graph of Sionna's encoder, so that `PUSCHReceiver` can decode it.

        Parameters
        ----------
        bits : [batch, users, k], float
            The transport blocks.
        rv : int, default 0
            The version, from 0 to 3.

        Returns
        -------
        grid : [batch, users, ports, symbols, subcarriers], complex

        Examples
        --------
        >>> from sionna.phy.nr import PUSCHConfig
        >>> pusch = PUSCHAdapter(PUSCHConfig(), fading.TDL("C300", doppler=100, rx_antennas=2))
        >>> tuple(pusch.transmit(np.ones((1, 1, 1352), "float32"), rv=2).shape)
        (1, 1, 1, 14, 48)
        """
        bits, rv = backend.scoped(ops.convert_to_tensor, bits), checks.integer("rv", rv, 0, 3)
        if len(bits.shape) != 3 or bits.shape[1] != self.users:
            raise checks.refuse(
                "bits", f"of shape [batch, {self.users}, {self._plan.k}]", list(bits.shape)
            )
        coded = self._versions(bits)[:, :, rv]
        modem = Modem(self._plan.num_bits_per_symbol, self.resource_grid.precision)
        return backend.scoped(
            lambda: self.grid_of(modem.map(ops.reshape(coded, (-1, self._plan.n))))
        )

    @cached_property
    def _versions(self) -> HARQEncoder:
        graph = backend.scoped(pusch_configs.sionnas_graph, self._configs[0])
        plan = backend.scoped(pusch_configs.plan_of, self._rounds[:1], graph)
        return encoder_for(replace(plan, rv=(0, 1, 2, 3)), precision=self.resource_grid.precision)
