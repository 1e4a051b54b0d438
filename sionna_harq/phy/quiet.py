"""Loading the backend without its start-up noise, for processes that are ours."""

import gc
import os
import sys
import warnings
from importlib import import_module


def load_backend() -> None:
    """TensorFlow logs before it reads its own settings, so the descriptor itself is closed off."""
    if "sionna_harq.phy.host" in sys.modules:
        return
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    sys.stderr.flush()
    saved = os.dup(2)
    gc.disable()  # the import makes a million objects, and no garbage
    try:
        with open(os.devnull, "w") as nowhere, warnings.catch_warnings(action="ignore"):
            os.dup2(nowhere.fileno(), 2)
            import_module("sionna_harq.phy.host")
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        gc.freeze()  # so that no later collection walks them, not even at exit
        gc.enable()
