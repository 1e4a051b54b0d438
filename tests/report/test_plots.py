"""Curves have a panel for each scheme, their legend outside, and theory beside them."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy import integrate, stats

from sionna_harq import LinkConfig, measure_curve, plot_study, run_study
from sionna_harq.cli import main
from sionna_harq.report import plots, studies
from sionna_harq.report.columns import table
from sionna_harq.study.table import FIGURES

LINK = {"bits": 64, "channel_uses": 64}
SWEEP = (
    "simulate --scheme chase ir --rounds 1 2 4 --bits 64 --channel-uses 64 --snr-db 0 4 8 --seed 1"
)


@pytest.fixture
def drawn(monkeypatch):
    figures = []
    for module in plots, studies:
        monkeypatch.setattr(module, "save", lambda figure, *_, **__: figures.append(figure))
    return figures


def lines(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def test_a_sweep_of_schemes_and_rounds(drawn, capsys, tmp_path):
    assert main([*SWEEP.split(), "--rel-error", "0.3", "--plot", str(tmp_path / "a.png")]) == 0
    assert capsys.readouterr().out.count("Chase, 4 rounds") == 3
    (figure,) = drawn
    assert [ax.get_title() for ax in figure.axes] == ["Chase", "IR", "", ""]
    names = {
        f"{n}{kind}"
        for n in ("1 round", "2 rounds", "4 rounds")
        for kind in ("", ": ideal code", ": finite block length")
    }
    assert all(set(lines(ax)) == names for ax in figure.axes)
    FigureCanvasAgg(figure).draw()
    (legend,) = figure.legends
    assert {text.get_text() for text in legend.get_texts()} == names
    assert not any(
        legend.get_window_extent().overlaps(ax.get_window_extent()) for ax in figure.axes
    )


def test_the_theory_is_that_of_one_rayleigh_fade(drawn):
    plots.save_sweep(measure_curve(LinkConfig(**LINK), snr_db=[5, 10], seed=1).points, "unused.png")
    errors, throughput = map(lines, drawn[0].axes)
    snrs = 10 ** np.array([0.5, 1])

    def short_block(snr):
        def lost(gain):
            spread = math.sqrt((1 - (1 + snr * gain) ** -2) / 64)
            return stats.norm.sf((math.log1p(snr * gain) - math.log(2)) / spread) * math.exp(-gain)

        return integrate.quad(lost, 0, 3, points=[1 / snr])[0]

    assert errors["ideal code"].get_ydata() == pytest.approx(-np.expm1(-1 / snrs), rel=1e-3)
    assert throughput["ideal code"].get_ydata() == pytest.approx(np.exp(-1 / snrs), rel=1e-3)
    finite = [short_block(snr) for snr in snrs]
    assert errors["finite block length"].get_ydata() == pytest.approx(finite, rel=2e-3)


def test_a_study_has_its_own_axes(drawn, tmp_path):
    study = LINK | {
        "scheme": "ir",
        "powers_db": [[0, 0], [0, 6], [0, 9], [0, 12]],
        "snr_db": [0, 3, 6],
    }
    run_study(study | {"rel_error": 0.3}, tmp_path)
    plot_study(tmp_path)
    curves = lines(drawn[0].axes[0])
    assert [curves[f"powers 0 {db} dB"].get_xdata().tolist() for db in (0, 6)] == [[0, 3, 6]] * 2


def test_a_csv_with_no_axes_of_its_own_is_a_sweep(drawn, tmp_path):
    path = tmp_path / "a.csv"
    assert main([*SWEEP.split(), "--rel-error", "0.5", "--csv", str(path)]) == 0
    pd.read_csv(path).query("rounds == 2").drop(columns="point").to_csv(path)
    plot_study(path)
    assert [lines(ax)["measured"].get_xdata().tolist() for ax in drawn[0].axes] == [[0, 4, 8]] * 2


def test_every_declared_figure_has_a_column_in_its_table():
    for name, figure in FIGURES.items():
        assert name in [key for _, key, _ in table(figure.table)]
