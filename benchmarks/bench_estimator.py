"""The estimators against a stock Sionna loop, and against each other."""

from common import K, N, plain_rate, reference_link, report, stock_rate

from sionna_harq import measure_bler
from sionna_harq.theory import Scenario, design


def main() -> None:
    stock, plain = stock_rate(20), plain_rate(reference_link("ir", [20] * 4), 16_384)
    detail = f"{plain:,.0f} against {stock:,.0f} packets/s"
    report("plain estimator, 4 rounds at 20 dB / stock one-shot loop", plain / stock, detail=detail)
    for rounds, target in [(2, 1e-5), (3, 1e-9)]:
        powers = design(Scenario("ir", 0.6931 * K / (N / 2)), rounds, target).powers_db
        harq = reference_link("ir", powers)
        result = measure_bler(harq, seed=1)
        # Plain Monte Carlo needs (1.96 / 0.1)^2 errors. Its time is projected from its speed.
        projected = (1.96 / 0.1) ** 2 / result.bler / plain_rate(harq, 8192)
        detail = f"{result.packets:,} packets in {result.seconds:.2f} s against {projected:.3g} s"
        name = f"time to +-10% at BLER {result.bler:.1e}: plain (projected) / importance"
        report(name, projected / result.seconds, detail=detail)


if __name__ == "__main__":
    main()
