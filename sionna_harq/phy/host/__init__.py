"""Sionna, Keras and the few operations that depend on the backend beneath them."""

import os
from importlib import import_module
from typing import Any

from sionna_harq import installed

Tensor = Any

NAME = installed.backend_name()

_chosen = os.environ.get("KERAS_BACKEND")
os.environ["KERAS_BACKEND"] = NAME  # it overrides keras.json, which all environments share
try:
    import keras
    from keras import ops
finally:
    if _chosen is None:
        del os.environ["KERAS_BACKEND"]
    else:
        os.environ["KERAS_BACKEND"] = _chosen

sionna: Any = import_module("sionna.phy")
backend: Any = import_module(f"{__name__}.on_{NAME}")

__all__ = ["NAME", "Tensor", "backend", "keras", "ops", "sionna"]
