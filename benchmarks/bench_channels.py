"""Rare events on the laws of fading: the packets that they take, and a calibration's time."""

import json
from pathlib import Path
from typing import Any

from common import report, simulate

ROWS = (Path(__file__).parent.parent / "tests/reference/fading_bler.jsonl").read_text().splitlines()


def flags(row: dict[str, Any]) -> str:
    """A row's link, without its powers."""
    found = {key: row.get(key) for key in ("scheme", "bits", "channel_uses", "rx_antennas")}
    found |= {key: row.get(key) for key in ("k_factor_db", "nakagami_m", "correlation")}
    found |= {"modulation": {2: "qpsk", 4: "16qam"}[row["q"]], "decoder": "fast"}
    found["fading"] = (
        "rician" if "k_factor_db" in row else "nakagami" if "nakagami_m" in row else None
    )
    if slot := row.get("ofdm"):
        found |= {key: slot[key] for key in ("symbols", "subcarriers")}
        found |= {"fading": f"tdl-{slot['tdl']}", "delay_spread_ns": 1e9 * slot["delay_spread"]}
        found |= {"doppler_hz": slot["doppler"], "csi": slot["estimator"]}
        found |= {"pilot_symbols": " ".join(map(str, slot["pilots"])) or None}
        found |= {"round_interval_ms": slot["round_interval"] and 1e3 * slot["round_interval"]}
    return " ".join(f"--{k.replace('_', '-')} {v}" for k, v in found.items() if v is not None)


def measured(row: dict[str, Any], powers_db: list[float]) -> dict[str, Any]:
    powers = " ".join(map(str, powers_db))
    return simulate(f"{flags(row)} --powers-db {powers} --max-packets 200000")


def main() -> None:
    rows = list(map(json.loads, ROWS))
    for row in rows:
        run = measured(row, row["powers_db"])
        detail = f"{run['bler'] / row['bler']:.2f} of the reference, {run['seconds']:.1f} s"
        error = (run["bler_ci"][1] - run["bler_ci"][0]) / (2 * run["bler"])
        name = f"+-{error:.0%} at {row['bler']:.1e} on {run['fading']}"
        report(name, run["packets"], "packets", detail)
    best = simulate(f"{flags(rows[5])} --rounds 3 --target 1e-7", "calibrate")
    powers = ", ".join(f"{power:.1f}" for power in best["powers_db"])
    detail = f"{best['wall']:.0f} s; {powers} dB; {best['total_packets']:,} packets"
    report("calibration to 1e-7 on TDL-A / the 600 s allowed", best["wall"] / 600, detail=detail)
    fresh = measured(rows[5], best["powers_db"])
    report("  its BLER on fresh packets / the target", fresh["bler"] / 1e-7, detail="+-10%")


if __name__ == "__main__":
    main()
