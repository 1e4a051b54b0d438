"""The key that a point's work is stored under. It also gives the point's seed.

A key holds settings under their public names, in one spelling. One at its default is left out, so a
new setting leaves every key as it is, and joins that of each link that sets it.
"""

import json
from typing import Any

from sionna_harq.jobs.settings import Settings

REVISION = 5  # see `revisions.py`


def key_of(settings: Settings, revision: int = REVISION, **asked: Any) -> str:
    """All that a job's tasks depend on: its link, and what is `asked` of it."""
    key = {"job": settings.job, "link": settings.link_key(), "revision": revision}
    return json.dumps(key | {"asked": settings.asked() | asked}, sort_keys=True)
