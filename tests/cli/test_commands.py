import json
import signal
import subprocess
import sys

import pytest

from sionna_harq.cli import main
from sionna_harq.cli.arguments import parser

DESIGN = "--rounds 2 --target 1e-5"
LINK = "--bits 64 --channel-uses 64"
SCHEDULE_KEYS = {"scheme", "rounds", "target", "powers_db", "outage_per_round", "average_power_db"}
MEASURED_KEYS = {"bler", "bler_ci", "bler_per_round", "mean_rounds", "throughput_bits", "packets"}


def run_json(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_allocate(capsys):
    rows = run_json(
        capsys, "allocate --scheme ARQ cc IR-HARQ --rounds 3 --target 1e-7 --rate-nats 1"
    )
    assert [row["scheme"] for row in rows] == ["arq", "chase", "ir"]
    assert set(rows[2]) >= SCHEDULE_KEYS
    assert rows[2]["average_power_db"] == pytest.approx(14.1869, abs=1e-4)
    (row,) = run_json(
        capsys, "allocate --scheme ir --powers-db -3 -1e1 --rate-bits 1 --model exact"
    )
    assert (row["powers_db"], row["target"]) == ([-3, -10], None)


@pytest.mark.slow
def test_simulate_prints_tables_and_plots(capsys, tmp_path):
    line = f"simulate --scheme chase ir {DESIGN} {LINK} --seed 1"
    rows = run_json(capsys, line)
    assert set(rows[0]) >= SCHEDULE_KEYS | MEASURED_KEYS | {"seconds", "seed", "stopped_by"}
    assert main([*line.split(), "--plot", str(tmp_path / "a.png")]) == 0
    table = capsys.readouterr().out
    assert main([*line.split(), "--details"]) == 0
    details = capsys.readouterr().out
    for text in [f"{rows[1]['bler']:.2e}", f"{rows[1]['bler'] / 1e-5:.3g}"]:
        assert text in table and text in details
    assert table.count("scheme") == 1 and "equal power (dB)" in details
    assert max(len(line.rstrip()) for line in (table + details).splitlines()) <= 100
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_calibrate_keeps_the_schemes_before_one_that_cannot_meet_the_target(capsys):
    line = f"calibrate --scheme chase arq {DESIGN} {LINK} --rel-error 0.1 --seed 1 --decoder fast"
    assert main([*line.split(), "--max-power-db", "25.6", "--json"]) == 2
    out, err = capsys.readouterr()
    (row,) = json.loads(out)
    assert set(row) >= SCHEDULE_KEYS | MEASURED_KEYS | {"cost_over_paper_db", "cost_over_exact_db"}
    assert row["bler_ci"][1] <= 1e-5 and max(row["powers_db"]) <= 25.6
    assert "error: ARQ:" in err and "least --max-power-db" in err


@pytest.mark.slow
def test_the_protocols_flags(capsys, tmp_path):
    protocol = (
        "--crc CRC-6 --nack-to-ack 1e-3 --round-time 0.5 --feedback-time 2 --max-packets 2000"
    )
    line = f"simulate --scheme ir {DESIGN} --bits 58 --channel-uses 64 {protocol} --seed 1"
    assert main([*line.split(), "--plot", str(tmp_path / "a.png"), "--details"]) == 0
    out, err = capsys.readouterr()
    assert "Undetected" in out and "99.999%" in out and err.count("exceeds the target") == 1
    (row,) = run_json(capsys, line)
    assert row["rate_nats"] == pytest.approx(0.6931, abs=1e-4)
    assert row["throughput_bits"] == pytest.approx(58 / 64 * (1 - row["bler"]) / row["mean_rounds"])
    assert row["delay_mean_ms"] == pytest.approx(2.5 * row["mean_rounds"] - 2)
    assert (row["delay_percentiles_ms"]["50"], row["delay_percentiles_ms"]["99.999"]) == (0.5, 3)


def test_no_errors_show_as_a_bound(capsys, tmp_path):
    line = f"simulate --powers-db 90 90 {LINK} --estimator plain --max-packets 100 --seed 1"
    assert main([*line.split(), "--plot", str(tmp_path / "a.pdf")]) == 0
    assert "< 3.62e-02" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("allocate --rounds 2 --target -1e-5 --rate-nats 1", "--target must be a number in (0, 1)"),
        ("allocate --rounds 2 --target 0,1 --rate-nats 1", "decimal point"),
        ("allocate --rounds 2.5 --target 0.1 --rate-nats 1", "--rounds must be a whole number"),
        ("allocate --rounds 2 --rate-nats 1", "got no --target"),
        (f"allocate {DESIGN} --rate-nats nan", "--rate-nats"),
        (f"allocate {DESIGN} --rate-bits inf", "--rate-bits"),
        (f"allocate {DESIGN}", "give a rate"),
        (f"allocate {DESIGN} --rate-nats 1 --rate-bits 1", "conflicts with --rate-bits"),
        (f"allocate {DESIGN} --rate-nats 1 --model finite", "--channel-uses"),
        (f"allocate {DESIGN} --rate-nats 1 --scheme turbo", "got 'turbo'"),
        (f"allocate {DESIGN} --rate-nats 1 --frobnicate", "--frobnicate"),
        (f"simulate {DESIGN} {LINK} --powers-db 1 2", "--powers-db conflicts with --rounds"),
        (f"simulate {LINK} --powers-db 1 201", "got 201"),
        (f"simulate {DESIGN} --rate-nats 1", "belongs to allocate"),
        (f"simulate {DESIGN} --bits 0 --channel-uses 9", "--bits must be"),
        (f"simulate {DESIGN} --bits 64 --channel-uses 50001", "100,000"),
        (f"simulate {DESIGN} {LINK} --modulation 8psk", "got '8psk'"),
        (f"simulate {DESIGN} {LINK} --scheme ir --rv 0 2 3", "3 rounds"),
        (f"simulate {DESIGN} {LINK} --scheme arq chase --rv 0 2", "arq repeats"),
        (f"simulate {DESIGN} --bits 400 --channel-uses 200 --scheme ir", "n > k"),
        (f"simulate {DESIGN} {LINK} --plot no/such/folder/a.png", "cannot write"),
        (f"simulate {DESIGN} {LINK} --plot a.doc", "ending in .png"),
        (f"simulate {DESIGN} {LINK} --rel-error 0", "--rel-error"),
        (f"allocate {DESIGN} --rate-nats 1 --max-power-db 9", "least --max-power-db"),
        (f"allocate {DESIGN} --rate-nats 1 --rx-antennas 0", "--rx-antennas must"),
        (f"simulate {LINK} --powers-db 1 9 --max-power-db 8", "at most --max-power-db"),
        (f"calibrate {LINK} --powers-db 1 9", "not --powers-db"),
        (f"calibrate {DESIGN} {LINK} --estimator plain", "belongs to simulate"),
        (f"calibrate {DESIGN} {LINK} --max-power-db nan", "--max-power-db"),
        (f"allocate {DESIGN} --rate-nats 1 --nack-to-ack 1.5", "--nack-to-ack must"),
        (f"simulate {DESIGN} {LINK} --ack-to-nack -0.1", "--ack-to-nack must"),
        (f"simulate {DESIGN} {LINK} --crc crc32", "none, got 'crc32'"),
        (f"simulate {DESIGN} {LINK} --buffer-bits 20", "--buffer-bits must be at least 42"),
        (f"simulate {DESIGN} {LINK} --feedback-time 1", "needs --round-time"),
        (f"allocate {DESIGN} --bits 8000 --channel-uses 2", "--channel-uses must be so many"),
        (f"calibrate {LINK} --rounds 2", "give --rounds and --target; got no --target"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_gets_one_message_before_the_backend_loads(capsys, monkeypatch, line, cause):
    monkeypatch.delattr("sionna_harq.cli.commands.load_backend")
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and cause in err


def test_allocate_loads_no_backend():
    code = (
        "import sys; from sionna_harq.cli import main;"
        f"assert main('allocate {DESIGN} --rate-nats 1'.split()) == 0;"
        "slow = {'tensorflow', 'torch', 'keras', 'sionna', 'matplotlib', 'scipy.stats'};"
        "assert not slow & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


INTERRUPTED = """
import signal, sys
from sionna_harq.cli import main
from sionna_harq.sampling.run import Stopping
signal.signal(signal.SIGINT, signal.default_int_handler)
size = Stopping.chunk_size
Stopping.chunk_size = lambda *args: print("chunk", file=sys.stderr, flush=True) or size(*args)
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_ctrl_c_prints_the_result_so_far_and_stderr_has_no_noise():
    line = f"simulate --scheme arq ir {DESIGN} {LINK} --rel-error 0.0001 --max-packets 1e9 --json"
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        first = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert process.returncode == 130 and set((first + err).split()) == {"chunk"}
    (row,) = json.loads(out)
    assert row["stopped_by"] == "interrupt" and row["bler"] > 0


@pytest.mark.parametrize(
    "command", ["allocate", "simulate", "calibrate", "design", "study", "plot"]
)
def test_help_lists_only_the_commands_flags_and_ends_with_an_example(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags, example = capsys.readouterr().out.split("example:")
    assert ("--estimator" in flags) == (command == "simulate")
    assert ("--powers-db" in flags) == (command in ("allocate", "simulate"))
    words = example.replace("\\", "").split()
    assert words[:2] == ["sionna-harq", command] and parser().parse_args(words[1:]).run


def test_no_probability_exceeds_1(capsys):
    line = "allocate --scheme arq --powers-db -3 20 35 --rate-nats 1 --model asymptotic"
    (row,) = run_json(capsys, line)
    assert row["outage_per_round"][0] == 1 and "vacuous" in row["notes"][0]
    assert row["outage_per_round"][1] == pytest.approx(3.4284 * 0.017183, rel=1e-4)


@pytest.mark.slow
def test_the_base_graph_follows_the_payload(capsys):
    line = "simulate --scheme ir --bits 288 --channel-uses 200 --crc crc16 --rv 0 2"
    (row,) = run_json(capsys, f"{line} --powers-db 10 10 --seed 1")
    assert (row["base_graph"], row["lifting_size"], row["resolved"]) == ("bg2", 40, True)
    assert row["bler"] == pytest.approx(0.0343, rel=4 * 0.1 / 1.96)


def test_a_note_on_rounds_follows_the_failures_and_not_the_feedback(capsys):
    line = f"simulate --powers-db 90 90 {LINK} --estimator plain --max-packets 100 --seed 1"
    (row,) = run_json(capsys, f"{line} --ack-to-nack 0.5")
    assert row["mean_rounds"] == 1.5 and "no packet failed round 1" in row["notes"][0]
