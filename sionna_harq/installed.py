"""What is installed, and the Keras backend that goes with that Sionna. This loads neither."""

import os
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata

VERSION = "0.4.0"
_BACKENDS = {"1": "tensorflow", "2": "torch"}


def sionna_version() -> str | None:
    return _version("sionna", "sionna-no-rt")


@cache
def _version(*distributions: str) -> str | None:
    for name in distributions:
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(name)
    return None


def sionnas_backend() -> str | None:
    return _BACKENDS.get((sionna_version() or "").split(".")[0])


def prefer_backend() -> None:
    """On Sionna 2, steer Keras away from its default of TensorFlow, unless the user has chosen."""
    if sionnas_backend() == "torch" and "keras" not in sys.modules:
        os.environ["KERAS_BACKEND"] = os.environ.get("KERAS_BACKEND") or "torch"


def backend_name() -> str:
    """The backend of the installed Sionna. It raises if Keras is set to another."""
    version, wanted = sionna_version(), sionnas_backend()
    if wanted is None:
        raise ImportError(f"sionna-harq needs Sionna 1.2 or 2 installed, got {version or 'none'}")
    loaded = sys.modules.get("keras")
    chosen = loaded.backend.backend() if loaded else os.environ.get("KERAS_BACKEND") or wanted
    if chosen != wanted:
        raise ImportError(
            f"Sionna {version} runs on {wanted}, but Keras's backend is {chosen!r}; "
            f"set KERAS_BACKEND={wanted} before Keras is imported"
        )
    return wanted


def versions(decoder: str | None) -> dict[str, str]:
    """Of the packages that figures with this decoder, or with none, depend on.

    It touches none of them, as a Dask worker may be asked while another thread imports them.
    """
    found = {"sionna-harq": VERSION}
    names = ["numpy", "scipy"]
    if decoder == "fast":
        names += ["numba"]
    elif decoder:
        found["sionna"] = sionna_version() or "none"
        names += ["keras", sionnas_backend() or "backend"]
    return found | {name: _version(name, f"{name}-cpu") or "unknown" for name in names}
