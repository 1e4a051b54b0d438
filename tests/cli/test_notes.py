"""What a command says beside its figures."""

import re

import pytest

from sionna_harq.cli import main
from sionna_harq.study.points import FLAGS
from tests.cli.test_commands import run_json

PUSCH = "simulate --pusch --prbs 2 --powers-db 9 9 --scheme ir --decoder fast --max-packets 64"
FLAT = "--bits 64 --channel-uses 64 --decoder fast --max-packets 64"


def said(capsys, line):
    main(line.split())
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "note"),
    [
        ("--bits 100 --crc none", "has no CRC"),
        ("--mcs 4 --rv self-decodable", "self-decodable plan"),
        ("--bits 100 --crc crc16 --rv 0 2 --modulation bpsk", "modulation is bpsk"),
        ("--mcs 26 --mcs-table 4 --rv 0 2", "modulation is 1024qam"),
        ("--mcs 4 --rv 0 2 --scs-khz 240", "240 kHz"),
        ("--mcs 4", None),
        ("--bits 100", None),
    ],
)
def test_each_departure_from_the_standards_pusch_is_noted(capsys, flags, note):
    (row,) = run_json(capsys, f"{PUSCH} {flags}")
    notes = [own for own in row["notes"] if "not the standard's PUSCH" in own]
    assert len(notes) == bool(note) and all(re.search(note, own) for own in notes)


def test_capacity_on_awgn_says_what_a_short_block_needs(capsys):
    line = "allocate --fading awgn --bits 100 --channel-uses 200 --rounds 1 --target 1e-3"
    assert "--model finite needs 2.2 dB more" in said(capsys, line)


@pytest.mark.parametrize(
    "line",
    [
        f"simulate {FLAT} --scheme ir --snr-db 40",
        f"simulate {FLAT} --scheme ir --rv 2 0 --crc crc6 --powers-db 40 40",
        f"simulate {FLAT} --scheme ir --channel-uses 20 --powers-db 1 1",
        f"simulate {FLAT} --scheme chase --rv 0 2 --powers-db 1 1",
        f"simulate {FLAT}",
        f"{PUSCH} --mcs 4 --layers 2 --rx-antennas 2 --fading tdl-a30 --round-interval-ms 1",
        "allocate --powers-db 0 0 --rate-bits 2 --model asymptotic",
        "design --bits 64 --target 0.1 --deadline-ms 1",
        "calibrate --bits 64 --channel-uses 64 --fading awgn --rounds 1 --target 1e-9",
    ],
)
def test_advice_names_flags_and_only_those_that_exist(capsys, line):
    text = said(capsys, line)
    flags = re.findall(r"--([a-z-]+)", text)
    assert flags and {flag.replace("-", "_") for flag in flags} <= set(FLAGS)
    bare = "|".join(FLAGS)
    assert not re.findall(rf"\w+_\w+|`|(?:give|raise|lower|try) (?:{bare})\b", text), text
