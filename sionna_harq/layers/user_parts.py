"""A user's own channel, demapper and decoder, as parts of a Keras layer."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.layers.stages import Stages
from sionna_harq.phy.host import backend, keras, ops, sionna

_UNSAVED = {"unsaved_part": True}


def adopt(stages: Stages) -> list[Any]:
    """The parts that can hold weights, as layers. Those of the receiver are built now."""
    demapper, bits = stages.demapper, stages.plan.num_bits_per_symbol
    ones = ops.convert_to_tensor(np.ones((1, stages.plan.channel_uses)), stages.dtype)
    if isinstance(demapper, sionna.mapping.Demapper) or _unbuilt(demapper):
        llr = stages.demap(backend.make_complex(ones, ones), ones)
        if isinstance(demapper, sionna.mapping.Demapper) and ops.all(llr * (1 - llr) == 0):
            expected = f"a soft demapper of {bits} bits a symbol"
            raise checks.refuse("demapper", expected, "hard_out=True")
    if isinstance(demapper, sionna.mapping.Demapper):
        theirs = backend.to_numpy(ops.convert_to_tensor(demapper.constellation()))
        if not np.allclose(theirs, sionna.mapping.qam(bits), atol=1e-4):
            expected = f"one for the {2**bits}-QAM of TS 38.211, which the link sends"
            raise checks.refuse("demapper", expected, "another constellation")
    for graph, decoder in stages.decoding.of_graph.items():
        if _unbuilt(decoder):
            decoder(ops.zeros((1, graph.width), stages.dtype))
    parts = stages.given_channel, demapper, *stages.decoding.of_graph.values()
    return [layer for layer in map(backend.as_layer, parts) if layer is not None]


def _unbuilt(part: Any) -> bool:
    return isinstance(part, keras.Layer) and not part.built


def to_config(name: str, part: Any) -> Any:
    """A part as Keras can save it, or else a mark that loading must be given it."""
    if isinstance(part, Law):
        return part.as_json()
    if _saves(part):
        return keras.saving.serialize_keras_object(part)
    warnings.warn(
        f"the controller's {name} cannot be saved, as it is neither a Keras layer nor registered "
        f"with Keras; {_advice(name)}",
        stacklevel=3,
    )
    return dict(_UNSAVED)


def from_config(name: str, config: Any) -> Any:
    if name == "channel" and isinstance(config, dict) and "law" in config:
        return Law.from_json(config)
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
