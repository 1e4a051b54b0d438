"""Sionna, Keras and the few operations that depend on the backend beneath them."""

from typing import Any

import keras
import sionna.phy as sionna
from keras import ops

from sionna_harq.phy.host import on_tensorflow as backend

Tensor = Any

__all__ = ["Tensor", "backend", "keras", "ops", "sionna"]
