"""The paper's two-round schedules for 1e-5, measured on a real link: python demo.py [PLOT]"""

import sys

import sionna_harq
from sionna_harq.report.plots import save_results
from sionna_harq.report.tables import print_results

LINKS = {
    "ARQ": ("arq", None),
    "Chase": ("chase", None),
    "IR, self-decodable": ("ir", None),
    "IR, 3GPP rv 0, 2": ("ir", [0, 2]),
}


def main(plot: str = "demo.png", rel_error: float = 0.05) -> list:
    results = []
    for label, (scheme, rv) in LINKS.items():
        print(f"measuring {label}", file=sys.stderr)
        encoder = sionna_harq.HARQEncoder(k=288, n=400, num_bits_per_symbol=2, rv=rv)
        allocator = sionna_harq.PowerAllocator(scheme, 2, 1e-5, rate_bits=288 / 200)
        harq = sionna_harq.HARQController(encoder, allocator)
        results.append(sionna_harq.measure_bler(harq, rel_error=rel_error, seed=1))
    print_results(results, list(LINKS))
    save_results(results, plot, list(LINKS))
    print(f"wrote {plot}", file=sys.stderr)
    return results


if __name__ == "__main__":
    main(*sys.argv[1:2])
