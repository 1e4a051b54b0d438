"""Decoders: each takes the LLRs `[batch, width]` of a graph's bits, and returns new ones.

Only the information bits, which come first, are used of the result.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.link.receiver import DECODERS, MAX_ITERATIONS, Receiver
from sionna_harq.nr.code import Graph
from sionna_harq.phy.host import Tensor, backend, sionna

Decoder = Callable[[Tensor], Tensor]

_OPTIONS = ("num_iter", "cn_update", "vn_update", "llr_max")
_CHECK_RULES = ("boxplus-phi", "boxplus", "minsum", "offset-minsum")


class Decoding:
    """A controller's `decoder=`: a name, options with or without a name, or a factory.

    `receiver` describes it. If it `runs_users_code`, it is never compiled for them.
    """

    def __init__(self, choice: Any, graphs: list[Graph], precision: str) -> None:
        self._make: Callable[[Graph], Decoder]
        if isinstance(choice, str | Mapping):
            name, options = _checked({"name": choice} if isinstance(choice, str) else choice)
            named = {} if name == "sionna" else {"name": name}
            self.choice: Any = name if isinstance(choice, str) else named | options
            self.receiver = _described(name, options)
            self.runs_users_code = any(map(callable, options.values()))
            on_sionna = partial(_sionna_decoder, precision=precision)
            self._make = partial(_fast_decoder if name == "fast" else on_sionna, **options)
        elif callable(choice):
            self.choice, self.receiver = choice, Receiver(decoder="custom")
            self.runs_users_code, self._make = True, partial(_from_factory, choice)
        else:
            expected = (
                'a name, options such as {"num_iter": 10}, a decoder that is built, or a function '
                "that makes one from a parity-check matrix"
            )
            raise checks.refuse("decoder", expected, type(choice).__name__)
        self.of_graph = {graph: self._make(graph) for graph in dict.fromkeys(graphs)}

    def decoder(self, graph: Graph) -> Decoder:
        if graph not in self.of_graph:
            self.of_graph[graph] = self._make(graph)
        return self.of_graph[graph]


def _described(name: str, options: dict[str, Any]) -> Receiver:
    others = {key: getattr(value, "__name__", value) for key, value in options.items()}
    iterations = others.pop("num_iter", None)
    shown = tuple(f"{key}={value}" for key, value in others.items())
    return Receiver(decoder=name, iterations=iterations, decoder_options=shown)


def is_built(choice: Any, graph: Graph | None) -> bool:
    """Whether `decoder=` is a decoder already, and no factory that makes one of `graph`."""
    if not callable(choice):
        return False
    if graph is None or isinstance(choice, sionna.Block) or backend.as_layer(choice) is not None:
        return True
    try:
        return not callable(choice(graph.pcm.copy()))
    except Exception:  # it wants LLRs; if it fails on those too, that error shows both
        return True


@lru_cache(maxsize=64)
def _sionna_decoder(graph: Graph, precision: str, **options: Any) -> Decoder:
    return sionna.fec.ldpc.LDPCBPDecoder(graph.pcm, hard_out=False, precision=precision, **options)


class _OnHost:
    """A decoder of NumPy arrays, callable on tensors. It has no gradient."""

    def __init__(self, decode: Callable[[np.ndarray], np.ndarray], kept: int) -> None:
        self.decode, self._kept = decode, kept

    def __call__(self, llr: Tensor) -> Tensor:
        return backend.on_host(self.decode, llr, self._kept, "the_fast_decoder")


@lru_cache(maxsize=64)
def _fast_decoder(graph: Graph, num_iter: int | None = None) -> Decoder:
    from sionna_harq.native.decoder import decoder_of

    return _OnHost(decoder_of(graph, num_iter), graph.k)


def _from_factory(factory: Callable[..., Any], graph: Graph) -> Decoder:
    decoder = factory(graph.pcm.copy())
    if not callable(decoder):
        raise checks.refuse("what the decoder factory returns", "callable on LLRs", decoder)
    return decoder


def _checked(given: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name and the options. Sionna's decoder would ignore an option that it does not know."""
    decoder = checks.choice("decoder", given.get("name", "sionna"), DECODERS)
    known = _OPTIONS if decoder == "sionna" else ("num_iter",)
    for name in given:
        if name not in ("name", *known):
            expected = f"one of {', '.join(known)} (a factory can set others)"
            raise checks.refuse("each option of decoder", expected, name)
    options = {name: given[name] for name in _OPTIONS if name in given}
    if "num_iter" in options:
        options["num_iter"] = checks.integer(
            "decoder's num_iter", options["num_iter"], 1, MAX_ITERATIONS
        )
    if "llr_max" in options:
        options["llr_max"] = checks.number("decoder's llr_max", options["llr_max"], 1e-3, 1e30)
    for name, rules in [("cn_update", _CHECK_RULES), ("vn_update", ("sum",))]:
        if name in options and not callable(options[name]) and options[name] not in rules:
            expected = f"a function or one of {', '.join(rules)}"
            raise checks.refuse(f"decoder's {name}", expected, options[name])
    return decoder, options
