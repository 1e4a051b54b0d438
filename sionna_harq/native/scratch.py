"""Each thread's working arrays. Fresh memory costs a page fault for every few packets."""

import math
import threading
from typing import Any

import numpy as np

_OWN = threading.local()


def scratch(name: str, shape: tuple[int, ...]) -> Any:
    """A float32 array, which is the caller's until this thread asks for `name` again."""
    kept, size = vars(_OWN), math.prod(shape)
    if len(kept.get(name, ())) < size or name not in kept:
        kept[name] = np.empty(size, np.float32)
    return kept[name][:size].reshape(shape)
