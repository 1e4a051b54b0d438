import pytest
from matplotlib.figure import Figure

from sionna_harq import run_study
from sionna_harq.measure.bler import measure
from sionna_harq.measure.curves import curve_of
from sionna_harq.measure.delay import Timing
from sionna_harq.measure.goal import Goal
from sionna_harq.measure.setup import Setup
from sionna_harq.report import plots
from sionna_harq.report.tables import print_results, print_study
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory import Scenario, design
from tests.ideal import IdealLink, calibrate_link


def measured(rounds=3):
    schedule = design(Scenario("ir", 1), rounds, 1e-9)
    link = IdealLink("ir", 1, rounds, crc="crc24a")
    return measure(link, schedule, Stopping(0.3), "importance", 2**64 - 1)[0]


def test_a_repr_is_a_summary():
    model, long = Scenario("ir", 1), measured(32)
    schedules = [design(model, 2, 10 ** (-1 - i / 20)) for i in range(100)]
    curve = curve_of(
        Setup(IdealLink("ir", 1, 2), model), "target", range(100), schedules, Stopping(0.5), 1
    )
    calibrated = calibrate_link(
        Setup(IdealLink("ir", 1, 2), model), Goal(1e-3, 99, Stopping(0.2)), 1
    )
    for result in (design(model, 32, 1e-9), long, long.delay(1 / 3), curve, calibrated):
        assert len(repr(result)) <= 600
    assert f"bler={long.bler:.4g}" in repr(long)


def test_tables_fit_100_columns_and_lose_no_cell(capsys, tmp_path):
    axes = {"scheme": ["arq", "ir"], "rounds": [1, 2], "rx_antennas": [1, 2]}
    axes |= {"model": ["asymptotic", "exact"], "target": [1e-3, 1.2345e-5]}
    rows = run_study({"job": "allocate", "rate_nats": 1, **axes}, tmp_path)
    rows = [{**row, "bler": 1e-9, "bler_low": 9e-10, "bler_high": 2e-9} for row in rows]
    print_study(rows, list(axes))
    print_results([measured()] * 2, ["a [bold]long[/bold] label " * 3, "b"], Timing(1234.5, 7))
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 100 and "…" not in out
    assert out.count("9.00e-10 to 2.00e-09") == 32 and str(2**64 - 1) in out and "[bold]" in out


@pytest.mark.parametrize("labels", [["one"], ["one", "two"]])
@pytest.mark.parametrize("plot", [plots.plot_powers, plots.plot_outage, plots.plot_rounds])
def test_each_plot_names_its_series_and_shows_every_bar(plot, labels):
    ax = Figure().subplots()
    plot([measured()] * len(labels), ax, labels)
    assert set(labels) <= {text.get_text() for text in ax.get_legend().get_texts()}
    if ax.get_yscale() == "log":
        assert all(bar.get_height() > 10 * ax.get_ylim()[0] for bar in ax.patches)


@pytest.mark.parametrize(
    ("quantity", "marks"),
    [("bler", ["no errors: upper bound", "not resolved"]), ("throughput_share", [])],
)
def test_only_a_bler_is_marked_as_a_bound_or_unresolved(quantity, marks):
    ax = Figure().subplots()
    for _ in range(2):
        plots.plot_band(ax, quantity, [1, 2], [0.1, 0], [[0, 0.3], [0, 0.2]], [False, False])
    assert ax.get_legend_handles_labels()[1] == marks
