"""Rare events on the laws of fading: their packets, and their time against plain Monte Carlo."""

import json
from pathlib import Path
from typing import Any

from common import report, simulate

SEEDS = 1, 2, 3

ROWS = (Path(__file__).parent.parent / "tests/reference/fading_bler.jsonl").read_text().splitlines()


def flags(row: dict[str, Any]) -> str:
    """A row's link, without its powers."""
    found = {key: row.get(key) for key in ("scheme", "bits", "channel_uses", "rx_antennas")}
    found |= {key: row.get(key) for key in ("k_factor_db", "nakagami_m", "correlation")}
    found |= {"modulation": {2: "qpsk", 4: "16qam"}[row["q"]]}
    found["fading"] = (
        "rician" if "k_factor_db" in row else "nakagami" if "nakagami_m" in row else None
    )
    if slot := row.get("ofdm"):
        found |= {key: slot[key] for key in ("symbols", "subcarriers")}
        found |= {"fading": f"tdl-{slot['tdl']}", "delay_spread_ns": 1e9 * slot["delay_spread"]}
        found |= {"doppler_hz": slot["doppler"], "csi": slot["estimator"]}
        found |= {"pilot_symbols": " ".join(map(str, slot["pilots"])) or None}
        found |= {"round_interval_ms": slot["round_interval"] and 1e3 * slot["round_interval"]}
        found |= {"independent_rounds": None if slot["round_interval"] else ""}
    return " ".join(f"--{k.replace('_', '-')} {v}" for k, v in found.items() if v is not None)


def main() -> None:
    rows = list(map(json.loads, ROWS))
    for row in rows:
        line = f"{flags(row)} --powers-db {' '.join(map(str, row['powers_db']))}"
        runs = [simulate(f"{line} --max-packets 200000 --seed {seed}") for seed in SEEDS]
        bler, packets, time = (
            sum(run[key] for run in runs) / len(SEEDS) for key in ("bler", "packets", "seconds")
        )
        # Plain Monte Carlo needs (1.96 / 0.1)^2 errors. Its time is projected from its speed.
        plain = simulate(f"{line} --estimator plain --rel-error 1e-9 --max-packets 100000")
        projected = (1.96 / 0.1) ** 2 / bler * plain["seconds"] / plain["packets"]
        detail = (
            f"{packets:,.0f} packets in {time:.2f} s, {bler / row['bler']:.2f} of the reference"
        )
        detail += f", {max(run['GB'] for run in runs):.2f} GB"
        name = f"+-10% at {row['bler']:.1e} on {runs[0]['fading']}: plain (projected) / ours"
        report(name, projected / time, detail=detail)
    run = simulate(f"{flags(rows[5])} --rounds 3 --target 1e-7", "calibrate")
    report("calibrating three rounds to 1e-7 on TDL-A", run["total_seconds"], "s")


if __name__ == "__main__":
    main()
