"""A user's own blocks, as parts of a Keras layer: their weights, and their saving."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.fading.paths import law_as_saved
from sionna_harq.layers.stages import Stages
from sionna_harq.phy.host import backend, keras, ops, sionna

_UNSAVED = {"unsaved_part": True}


@dataclass(frozen=True)
class Given:
    """Arguments as they came, out of the reach of Keras's tracking."""

    channel: Any
    mapper: Any
    demapper: Any
    crc: str | None


def adopt(stages: Stages, given: Given) -> list[Any]:
    """The parts that can hold weights, as layers. All but the channel are built now."""
    codec, modem, stock = stages.codec, stages.modems[0], sionna.mapping.Demapper
    if given.mapper is not None:
        modem.check_power(codec.n)
    if isinstance(given.demapper, stock) or _unbuilt(given.demapper):
        ones = ops.ones((1, stages.spec.channel_uses[0]), codec.dtype)
        llr = modem.demap(backend.make_complex(ones, ones), ones)
        if isinstance(given.demapper, stock) and ops.all(llr * (1 - llr) == 0):
            raise checks.refuse(
                "demapper", f"a soft demapper of {modem.bits} bits a symbol", "hard_out=True"
            )
    decoders = codec.decoding.of_graph if codec.decoding else {}
    for graph, decoder in decoders.items():
        if _unbuilt(decoder):
            decoder(ops.zeros((1, graph.width), codec.dtype))
    parts = (
        given.channel,
        given.demapper,
        *decoders.values(),
        given.mapper,
        codec.encoder,
        codec.decoder,
        *stages.channel.parts,
    )
    return [layer for layer in map(backend.as_layer, parts) if layer is not None]


def _unbuilt(part: Any) -> bool:
    return isinstance(part, keras.Layer) and not part.built


def to_config(name: str, part: Any) -> Any:
    """A part as Keras can save it, or else a mark that loading must be given it."""
    if isinstance(part, Law):
        return part.as_config()
    if _saves(part):
        # Keras marks a shared object from its second use on, and loses the mark of a nested first.
        keras.saving.serialize_keras_object(part)
        return keras.saving.serialize_keras_object(part)
    warnings.warn(
        f"the controller's {name} cannot be saved, as it is neither a Keras layer nor registered "
        f"with Keras; {_advice(name)}",
        stacklevel=3,
    )
    return dict(_UNSAVED)


def from_config(name: str, config: Any) -> Any:
    if name == "channel" and isinstance(config, dict) and "law" in config:
        return law_as_saved(config, ports=1)
    if config != _UNSAVED:
        return keras.saving.deserialize_keras_object(config)
    part = keras.saving.get_registered_object(name)
    if part is None:
        raise ValueError(f"the controller was saved without its {name}; {_advice(name)}")
    return part


def _saves(part: Any) -> bool:
    if isinstance(part, Mapping):
        return all(map(_saves, part.values()))
    registered = keras.saving.get_custom_objects().values()
    known = any(entry is part or entry is type(part) for entry in registered)
    known = known and getattr(part, "savable", True)
    return known or isinstance(part, keras.Layer | str | int | float | None)


def _advice(name: str) -> str:
    return f"load the model with custom_objects={{{name!r}: your_{name}}}"
