"""Sionna's own harness, with 1, 2 and 4 rounds at equal power: python sim_ber_curves.py [PLOT]"""

import sys

import numpy as np
from matplotlib.figure import Figure
from sionna.phy import config
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.utils import sim_ber

from sionna_harq import HARQController, PowerAllocator


def main(plot: str = "sim_ber.png", batch_size: int = 500, points: int = 7, runs: int = 4) -> dict:
    config.seed = 1
    encoder = LDPC5GEncoder(k=288, n=400, num_bits_per_symbol=2)
    ebno_dbs, curves = np.linspace(-4, 8, points), {}
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    ax = figure.subplots()
    for rounds in (1, 2, 4):
        harq = HARQController(encoder, PowerAllocator.from_powers_db("ir", [0] * rounds))
        _, bler = sim_ber(harq.mc_fun, ebno_dbs, batch_size, max_mc_iter=runs)
        curves[rounds] = values = np.array([float(value) for value in bler])
        ax.semilogy(ebno_dbs[values > 0], values[values > 0], "o-", label=f"at most {rounds}")
    ax.set(xlabel="Eb/N0 of round 1 (dB)", ylabel="block error rate", title="IR on Rayleigh fading")
    ax.grid(alpha=0.3)
    ax.legend(title="rounds")
    figure.savefig(plot, dpi=150)
    return curves


if __name__ == "__main__":
    main(*sys.argv[1:2])
