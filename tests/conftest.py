import os

if "PYTEST_XDIST_WORKER" in os.environ:  # PyTorch's threads would spin against each other
    os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

from hypothesis import settings

import sionna_harq  # noqa: F401  (it picks Keras's backend)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
