"""`design --nr` in a real cell, against the standard's rules as they are written out here."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_harq import HARQController, PUSCHAdapter, design_link, fading, measure_bler, run_study
from sionna_harq.cli import main
from sionna_harq.design.candidates import Candidates
from sionna_harq.design.design_link import _pusch_configs
from sionna_harq.link.config import resolved
from sionna_harq.nr.tdd import Pattern
from sionna_harq.nr.timing import Timeline
from sionna_harq.study.points import Point
from tests.cli.test_commands import run_json
from tests.cli.test_design import assert_measures_again
from tests.cli.test_nr_design import SMALL, is_on_the_steps, line
from tests.helpers import assert_agree

pytestmark = pytest.mark.filterwarnings("ignore:.*(level with|crc16)")

# N1 and N2 of TS 38.214, by the capability and the spacing.
TIMES = {(1, 15): (8, 10), (1, 30): (10, 12), (1, 60): (17, 23), (1, 120): (20, 36)}
TIMES |= {(1, 480): (80, 144), (1, 960): (160, 288)}
TIMES |= {(2, 15): (3, 5), (2, 30): (4.5, 5.5), (2, 60): (9, 11)}
TDD = SMALL | {"tdd": "DDDSU", "deadline_ms": 6}


def serves(cell, symbol, way):
    if "tdd" not in cell:
        return True
    letter = cell["tdd"][symbol // 14 % len(cell["tdd"])]
    down, guard, _ = cell.get("special_slot", (10, 2, 2))
    if letter == "S":
        return symbol % 14 < down if way == "D" else symbol % 14 >= down + guard
    return letter == way


def by_the_rules(cell, arrival, lengths, counts, is_type_a):
    """Each transmission's first symbol, found by walking from symbol to symbol."""
    n1, n2 = TIMES[cell.get("ue_capability", 2), cell.get("scs_khz", 30)]
    at_slot_start = cell.get("pilot_symbols") == [2]
    n2 += at_slot_start or "cdm_groups" in cell  # the first symbol has data

    def is_free(first, length):
        if first // 14 != (first + length - 1) // 14 or (at_slot_start and first % 14):
            return False
        return all(serves(cell, own, "U") for own in range(first, first + length))

    starts, now = [], arrival
    for length, count in zip(lengths, counts, strict=True):
        while not is_free(now, length if is_type_a else length * count):
            now += 1
            if now > arrival + 3000:
                return None
        for _ in range(count):
            while not is_free(now, length):
                now += 14
            starts.append(now)
            now += 14 if is_type_a else length
        now = starts[-1] + length + math.ceil(cell.get("gnb_symbols", n1 + 2))
        while not serves(cell, now, "D"):
            now += 1
        now += 1 + math.ceil(n2)
    return starts


@given(
    st.text("DSU", min_size=1, max_size=6).filter(lambda own: "S" in own),
    st.integers(1, 6),
    st.integers(1, 8),
    st.lists(st.tuples(st.integers(2, 14), st.integers(1, 4)), min_size=1, max_size=3),
    st.booleans(),
    st.integers(0, 90),
)
def test_any_pattern_has_the_rules_timeline(tdd, down, up, rounds, is_type_a, arrival):
    cell, (lengths, counts) = (
        {"tdd": tdd, "special_slot": (down, 14 - down - up, up)},
        zip(*rounds, strict=True),
    )
    timeline = Timeline.of(30, pattern=Pattern.of(*cell.values()))
    found = timeline.starts(lengths, counts, is_type_a, np.array([arrival]))
    expected = by_the_rules(cell, arrival, lengths, counts, is_type_a)
    assert (None if found is None else found[0].tolist()) == expected


def candidates_in(cell):
    return Candidates(Point.of(SMALL | {"job": "design"} | cell).question.brief)


@pytest.mark.parametrize(
    ("cell", "symbols"),
    [
        *(
            ({"ue_capability": capability, "scs_khz": spacing}, math.ceil(n1 + n2) + 12)
            for (capability, spacing), (n1, n2) in TIMES.items()
        ),
        ({"gnb_symbols": 2.5}, 22),
        ({"cdm_groups": 1}, 24),
        ({"pilot_symbols": [2], "scs_khz": 15}, 50),
        ({"tdd": "DDDSU"}, 141),
        ({"tdd": "DDDSU", "arrival": "aligned"}, 63),
        ({"tdd": "DSUU", "special_slot": [6, 4, 4], "hop_prbs": 9}, 90),
    ],
    ids=str,
)
def test_every_candidates_timeline_keeps_the_rules_for_every_arrival(cell, symbols):
    """The links of large spacings have one transmission a round, or they would be too many."""
    symbol_ms, is_aligned = 15 / cell.get("scs_khz", 30) / 14, "arrival" in cell
    few = {"repetitions": 1} if symbols > 30 and "scs_khz" in cell else {}
    candidates = candidates_in(
        cell | few | {"deadline_ms": symbols * symbol_ms, "rv": [0, 2, 3, 1]}
    )
    every = candidates.shapes.every()
    assert {1, 2} <= {own.rounds for own in every} and set(candidates.shapes.first(2)) <= set(every)
    for shape in every:
        arrivals = np.arange(14 * len(cell.get("tdd", "U")))
        each = np.array([by_the_rules(cell, own, *shape[:3]) for own in arrivals])
        delays, times = (
            each[:, -1] + shape.lengths[-1] - arrivals,
            candidates.brief.deadline.times(shape),
        )
        assert delays[times.arrival] == (min if is_aligned else max)(delays) <= symbols
        assert list(times.starts) == each[times.arrival].tolist()
        # The times that the fading is given, and not those that the search had in mind.
        spec = candidates.option(shape).spec
        steps = np.divide((spec.intervals or ())[: shape.transmissions - 1], symbol_ms / 1e3)
        assert steps == pytest.approx(
            np.diff(each[[times.arrival]] if is_aligned else each).min(axis=0)
        )
        if shape.across_slots and "hop_prbs" in cell:  # type A hops in odd slots
            assert all((np.diff(each[:, own] // 14) % 2).all() for own in spec.of_rounds)


@pytest.mark.parametrize(
    "cell",
    [
        {"bits": 256, "prbs": 8},
        {"bits": 808, "prbs": 8, "pilot_symbols": [0, 4]},
        {"bits": 100, "prbs": 1, "pilot_symbols": [0, 5, 10], "cdm_groups": 1},
        {"bits": 300, "prbs": 3, "pilot_symbols": [2, 11], "dmrs_type": 2},
        {"bits": 4000, "prbs": 30, "layers": 2},
    ],
    ids=str,
)
def test_each_block_and_pilot_is_that_of_sionnas_pusch_config(cell):
    candidates = candidates_in(cell | {"deadline_ms": 2.2, "rounds": 2, "repetitions": 1})
    shapes = [own for own in candidates.shapes.every() if own.rv == (0, 2, 3, 1)]
    assert len({own.lengths[1] for own in shapes}) > 5
    for shape in shapes[:: len(shapes) // 12 + 1]:
        link, starts = candidates.option(shape).link, candidates.brief.deadline.times(shape).starts
        configs, frame = _pusch_configs(link, starts), link.spec.frame
        assert configs[0].tb_size == frame.payload_bits + frame.padding >= cell["bits"]
        assert (configs[0].tb.mcs_table, configs[0].tb.mcs_index) == (link.mcs_table, link.mcs)
        for config, sent in zip(configs, link.spec.rounds, strict=True):
            assert config.dmrs.additional_position == len(cell.get("pilot_symbols", [0])) - 1
            pilots = np.add(sent.slot.pilot_symbols, config.symbol_allocation[0])
            assert list(config.dmrs_symbol_indices) == pilots.tolist()
            assert config.num_coded_bits == sent.coded_bits
        if (first := configs[0]).tb.mcs_index:
            first.tb.mcs_index -= 1
            assert first.tb_size < cell["bits"] or link.modulation != "qpsk"


@pytest.mark.slow
def test_a_high_rate_gets_an_mcs_that_a_table_has(capsys):
    flags = "--bits 808 --prbs 8 --deadline-ms 0.25 --arrival aligned"
    (best,) = run_json(capsys, f"{line(SMALL)} {flags}")
    assert best["modulation"] == "16qam" and best["tb_size"] >= 808 == best["bits"]
    assert best["arrival"] == best["starts"][0] and f"--mcs {best['mcs']} " in best["command"]


def test_a_tdd_winner_is_the_link_of_its_command_and_of_its_configs(capsys, tmp_path):
    cell = TDD | {"hop_prbs": 30, "objective": "coverage", "max_prbs": 3, "prbs": None}
    best = design_link(**cell)
    assert max(best.repetitions_per_round) > 1 and len(set(best.powers_db)) == 1
    kind = best.symbols_per_round, best.repetitions_per_round, best.repetition_type == "A"
    assert list(best.starts) == by_the_rules(cell, best.arrival, *kind)
    assert best.delay_max_ms == pytest.approx((best.starts[-1] + kind[0][-1] - best.arrival) / 28)
    noise_dbm = -169 + 10 * math.log10(best.prbs * 360e3)
    assert best.max_path_loss_db == pytest.approx(21.5 - noise_dbm - best.powers_db[0])
    assert_measures_again(capsys, vars(best), 2)
    first, *later = best.pusch_configs
    times = {name: best.channel.get(name) for name in ("round_interval", "repetition_interval")}
    law = fading.TDL("C300", doppler=100, rx_antennas=2)
    pusch = PUSCHAdapter(
        first, law, estimator="robust", retransmissions=later or None, hop_prbs=30, **times
    )
    harq = HARQController(best.controller.encoder, best.allocator, channel=pusch, decoder="fast")
    assert_agree(measure_bler(harq, seed=3), best)
    assert resolved(best.config).spec.frame.padding == best.tb_size - 64


def test_the_least_deadline_that_is_named_will_do(capsys, tmp_path):
    assert main(f"{line(TDD)} --deadline-ms 1".split()) == 2
    least = float(capsys.readouterr().err.split("at least ")[1].split(",")[0])
    (best,) = run_json(capsys, f"{line(TDD)} --deadline-ms {least} --plot {tmp_path / 'a.png'}")
    assert best["delay_max_ms"] == pytest.approx(least, abs=1e-3)
    assert main(f"{line(TDD)} --deadline-ms {least - 0.002}".split()) == 2


@pytest.mark.slow
@pytest.mark.parametrize("loss", [40, 69])
def test_no_power_lies_under_the_phones_least(capsys, loss):
    for row in run_json(capsys, f"{line(SMALL)} --path-loss-db {loss}"):
        assert min(row["powers_dbm"]) >= -40 - 1e-9 and row["bler_ci"][1] <= 1e-2
        assert loss > 40 or row["powers_dbm"] == pytest.approx([-40] * row["rounds"])


@pytest.mark.slow
def test_steps_are_clipped_at_the_phones_most_power():
    link = SMALL | {"symbols": 4, "rounds": 2, "repetitions": 1, "rv": [0, 3], "target": 1e-4}
    free = design_link(**link)
    assert is_on_the_steps(free.powers_db) and np.ptp(free.powers_db) > 2
    clipped = design_link(**link, path_loss_db=free.max_path_loss_db + 0.8)
    assert clipped.powers_dbm[1] == pytest.approx(21.5) and clipped.powers_dbm[0] < 21


@pytest.mark.slow
def test_coverage_in_two_milliseconds(capsys):
    flags = "--bits 256 --target 1e-5 --deadline-ms 2 --prbs 8 --max-power-dbm 23"
    assert (
        run_json(capsys, f"{line(SMALL)} {flags} --objective coverage")[0]["max_path_loss_db"]
        >= 126
    )


@pytest.mark.slow
def test_a_study_sweeps_the_cell_and_resumes(tmp_path):
    study = TDD | {"job": "design", "tdd": ["DDDSU", "DSUUU"], "special_slot": [6, 4, 4]}
    study |= {"objective": ["energy", "coverage"], "deadline_ms": 3, "rel_error": 0.3}
    rows = run_study(study, tmp_path)
    assert len(rows) == 4 and run_study(study, tmp_path) == rows
    by = {(row["tdd"], row["objective"]): row for row in rows}
    for tdd, objective in itertools.product(study["tdd"], study["objective"]):
        assert by[tdd, objective]["tb_size"] >= 64 and by[tdd, objective]["delay_max_ms"] <= 3
    assert (
        by["DSUUU", "coverage"]["max_path_loss_db"]
        > by["DDDSU", "coverage"]["max_path_loss_db"] + 2
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--tdd DDDD", "--tdd must be a pattern with an uplink symbol"),
        ("--tdd UU", "--tdd must be a pattern with a downlink symbol"),
        ("--tdd DDS --special-slot 12 2 0", "with an uplink symbol"),
        ("--tdd DDFU", "the letters D, S and U"),
        ("--special-slot 10 2 3", "--special-slot must be its downlink, guard and uplink symbols"),
        ("--tdd DU --special-slot 10 2 2", "--special-slot must be given with an S"),
        ("--tdd DS --symbols 5", "no slot has the uplink symbols"),
        ("--tdd DDSU --symbols 14 --repetitions 2 --hop-prbs 9", "an odd number of slots"),
        ("--hop-prbs 274", "--hop-prbs must be so small"),
        ("--rounds 5 --repetitions 32 --deadline-ms 900", "at most 128 transmissions"),
        ("--repetitions 5", "--repetitions must be one of 1, 2, 3, 4, 7, 8"),
        ("--rounds 2 --repetitions 2 --scheme chase", "step through the versions"),
        ("--mcs-table 4", "--mcs-table must be one of 1, 2, 3"),
        ("--mcs 0", "--mcs must be one of the uplink's, whose block holds --bits"),
        ("--buffer-bits 300", "--buffer-bits must be left out with --nr"),
        ("--max-prbs 8", "--max-prbs must be left out beside --prbs"),
        ("--objective coverage --feedback-bits 2", "--feedback-bits must be 1 for coverage"),
        ("--arrival soon", "--arrival must be one of"),
    ],
)
def test_bad_input(capsys, flags, cause):
    assert main(f"{line(TDD)} --bits 128 {flags}".split()) == 2
    assert cause in capsys.readouterr().err
