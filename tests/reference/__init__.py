"""Figures computed independently of this package; README.md here says how."""

import json
from pathlib import Path


def _rows(name):
    return [json.loads(line) for line in (Path(__file__).parent / name).read_text().splitlines()]


THEORY = json.loads((Path(__file__).parent / "theory.json").read_text())
LINK_BLER = _rows("link_bler.jsonl")
FADING_BLER = _rows("fading_bler.jsonl")
TRANSPORT_BLOCKS = _rows("transport_blocks.jsonl")
RATE_MATCHING = _rows("rate_matching.jsonl")
*ROUNDS_BLER, GRADED_BLER = _rows("rounds_bler.jsonl")
SYSTEM_BLER = _rows("system_bler.jsonl")
GRADED_NACKS = _rows("graded_nacks.jsonl")
