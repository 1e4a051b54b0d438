"""What the fast decoder loses to Sionna's on AWGN, in dB on the same frames."""

from bench_decoder import Bench
from common import report

from sionna_harq.phy.quiet import load_backend


def snr_at(bench: Bench, bler: float, batches: int, low: float, high: float) -> float:
    """Where the fast decoder has `bler`, by bisection."""
    while high - low > 0.02:
        middle = (low + high) / 2
        low, high = (middle, high) if bench.bler("fast", middle, batches) > bler else (low, middle)
    return (low + high) / 2


def loss(k: int, n: int, per_symbol: int) -> None:
    bench, losses = Bench(k, n, per_symbol), {}
    snr = snr_at(bench, 0.1, 1, -10, 25)
    for aim, batches in [(1e-1, 2), (1e-2, 6), (1e-3, 32)]:
        snr = 0.08 + snr_at(bench, aim, batches, snr - 0.2, snr + 1)
        stock = bench.bler("stock", snr, batches)
        losses[f"{stock:.1e}"] = round(snr_at(bench, stock, batches, snr - 0.3, snr + 0.3) - snr, 2)
    code = f"k={k}, n={n}, {2**per_symbol}-QAM, {bench.code.plan.base_graph}"
    report(f"worst loss to Sionna's: {code}", max(losses.values()), "dB", f"by BLER: {losses}")


def main() -> None:
    load_backend()
    for k, n in [(120, 360), (1500, 3000), (400, 480), (3840, 4800)]:
        for per_symbol in (2, 6):
            loss(k, n, per_symbol)


if __name__ == "__main__":
    main()
