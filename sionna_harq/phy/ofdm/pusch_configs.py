"""Sionna's `PUSCHConfig`: what users must share, its plan, and its settings as plain data."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.slot import Slot
from sionna_harq.nr import pusch
from sionna_harq.nr.plan import Size
from sionna_harq.nr.transport import TransportPlan
from sionna_harq.phy import encoders
from sionna_harq.phy.host import sionna

# In an order in which they can be set.
_SETTINGS = (
    *(
        f"carrier.{name}"
        for name in ("n_cell_id", "subcarrier_spacing", "cyclic_prefix", "n_size_grid")
    ),
    *(f"carrier.{name}" for name in ("n_start_grid", "slot_number", "frame_number")),
    *(
        f"dmrs.{name}"
        for name in ("config_type", "type_a_position", "additional_position", "length")
    ),
    *(
        f"dmrs.{name}"
        for name in ("num_cdm_groups_without_data", "dmrs_port_set", "n_id", "n_scid")
    ),
    *("tb.mcs_table", "tb.mcs_index", "tb.n_id", "n_size_bwp", "n_start_bwp", "num_layers"),
    *("num_antenna_ports", "mapping_type", "symbol_allocation", "n_rnti", "precoding", "tpmi"),
)
# Sionna takes these from the first user, whatever the others have.
_SHARED = (
    *(
        "carrier.subcarrier_spacing",
        "carrier.cyclic_prefix",
        "num_subcarriers",
        "symbol_allocation",
    ),
    *("dmrs_symbol_indices", "dmrs.config_type", "dmrs.length", "dmrs.num_cdm_groups_without_data"),
    *("num_layers", "num_antenna_ports", "precoding", "tb.mcs_table", "tb.mcs_index"),
)


# A retransmission keeps these of round 1.
_KEPT = (
    *("carrier.subcarrier_spacing", "carrier.cyclic_prefix", "carrier.n_cell_id", "n_start_bwp"),
    *("n_rnti", "tb.n_id", "num_layers", "num_antenna_ports", "precoding", "tpmi"),
)


def by_round(config: Any, retransmissions: Sequence[Any] | None) -> list[list[Any]]:
    """Each round's configurations. Without `retransmissions`, round 1's stand for all."""
    later = [] if retransmissions is None else checks.per_round("retransmissions", retransmissions)
    first, *others = map(checked, [config, *later])
    for configs in others:
        if len(configs) != len(first):
            expected = f"for the {len(first)} users of config"
            raise checks.refuse("each of retransmissions", expected, f"{len(configs)} configs")
        for name, (own, other) in itertools.product(_KEPT, zip(first, configs, strict=True)):
            if _plain(own, name) != _plain(other, name):
                expected = f"round 1's {_plain(own, name)!r}"
                raise checks.refuse(f"a retransmission's {name}", expected, _plain(other, name))
    return [first, *others]


def checked(config: Any) -> list[Any]:
    """Copies of one `PUSCHConfig` or of several, which can share a slot."""
    checks.instance("config", config)
    given = list(config) if isinstance(config, list | tuple) else [config]
    if not given or not all(isinstance(own, sionna.nr.PUSCHConfig) for own in given):
        raise checks.refuse(
            "config", "Sionna's PUSCHConfig, or a list with one for each user", config
        )
    for own in given:
        if own.transform_precoding:
            expected = "False, as Sionna does not simulate transform precoding"
            raise checks.refuse("config's transform_precoding", expected, True)
        try:
            own.check_config()
        except (AssertionError, ValueError) as error:
            raise ValueError(f"config must be one that Sionna simulates, got: {error}") from None
    for name in _SHARED:
        values = [_plain(own, name) for own in given]
        if any(value != values[0] for value in values):
            raise checks.refuse(f"config's {name}", "the same for all users of a slot", values)
    ports = [port for own in given for port in own.dmrs.dmrs_port_set or range(own.num_layers)]
    if len(set(ports)) < len(ports):
        expected = "different for each user of a slot, or their channels cannot be told apart"
        raise checks.refuse("config's dmrs.dmrs_port_set", expected, ports)
    return [from_settings(to_settings(own)) for own in given]


def _plain(config: Any, name: str) -> Any:
    return np.asarray(attrgetter(name)(config)).tolist()


def to_settings(config: Any) -> dict[str, Any]:
    return {name: _plain(config, name) for name in _SETTINGS}


def from_settings(settings: dict[str, Any]) -> Any:
    config = sionna.nr.PUSCHConfig()
    for name in (name for name in _SETTINGS if settings.get(name) is not None):
        owner, _, own = name.rpartition(".")
        setattr(getattr(config, owner) if owner else config, own, settings[name])
    return config


def of_slot(slot: Slot, placing: pusch.Placing | None = None) -> Any:
    """The configuration of a `Slot.regular` with DM-RS."""
    assert slot.pusch
    kind, groups, layers, _ = slot.pusch
    placing = placing or pusch.placing(slot.symbols, slot.pilot_symbols)
    return from_settings(
        {
            "carrier.subcarrier_spacing": round(slot.spacing / 1e3),
            "carrier.n_size_grid": len(slot.carriers) // 12,
            "dmrs.type_a_position": placing.first or None,
            "dmrs.additional_position": placing.additional_position,
            "dmrs.length": placing.length,
            "dmrs.config_type": kind,
            "dmrs.num_cdm_groups_without_data": groups,
            "mapping_type": placing.mapping_type,
            "symbol_allocation": [0, slot.symbols],
            "num_layers": layers,
            "num_antenna_ports": 4 if layers == 3 else layers,  # Sionna has no three ports
            "precoding": "codebook" if layers == 3 else None,
        }
    )


def _sizes(config: Any) -> tuple[int, int, int]:
    """The block's bits, its coded bits, and the bits a symbol."""
    return int(config.tb_size), int(config.num_coded_bits), int(config.tb.num_bits_per_symbol)


def sionnas_graph(config: Any) -> str | None:
    """The base graph of Sionna's own encoder, if that takes the block."""
    (bits, n, q), rate = _sizes(config), float(config.tb.target_coderate)
    try:
        stock = sionna.nr.TBEncoder(bits, n, rate, q, int(config.num_layers), precision="single")
    except (AssertionError, ValueError):  # it refuses rates under 1/5
        return None
    return encoders.graph_of(stock.ldpc_encoder)


def plan_of(rounds: list[list[Any]], base_graph: str | None = None) -> TransportPlan:
    """The open plan, by default on the standard's base graph."""
    configs, first = rounds[0], rounds[0][0]
    (bits, n, q), rate = _sizes(first), float(first.tb.target_coderate)
    plan = TransportPlan(
        bits, n, q, base_graph=base_graph, mcs_rate=rate, layers=int(first.num_layers)
    )
    users = [
        (int(own.n_rnti), int(own.carrier.n_cell_id if own.tb.n_id is None else own.tb.n_id))
        for own in configs
    ]
    later = [Size(*_sizes(own)[1:]) for own, *_ in rounds[1:]]
    plan = replace(plan, retransmissions=later)
    return replace(plan, scrambling=pusch.scrambling(n, users), users=len(users))
