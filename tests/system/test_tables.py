"""The tables, as Sionna's own blocks read them."""

import json

import numpy as np
import pytest
from sionna import sys as stock

from sionna_harq import PowerAllocator, SystemHARQ, write_bler_tables
from sionna_harq.phy.host import sionna
from sionna_harq.system import tables
from tests.helpers import array, tensor


def real_bler(index, elements, snr_db, category=1):
    harq = SystemHARQ(PowerAllocator.from_powers_db("ir", [0]))
    sinr_eff = np.full(600, 10 ** (snr_db / 10))
    harq(index, sinr_eff=sinr_eff, num_allocated_re=elements, mcs_category=category)
    return harq.summary().bler


def grant(elements, snr_db):
    sinr_eff = tensor(np.atleast_1d(10 ** (snr_db / 10)))
    return {
        "sinr_eff": sinr_eff,
        "num_allocated_re": tensor([elements] * len(sinr_eff), "int32"),
        "mcs_category": 1,
    }


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "tables.json"
    return write_bler_tables(path, mcs=[0, 15, 16], least_bler=0.01)


@pytest.mark.slow
def test_link_adaptation_takes_the_mcs_that_meets_its_target_and_they_lie_on_the_real_waterfalls(
    path,
):
    ours = stock.PHYAbstraction(
        load_bler_tables_from=str(path), snr_db_interp_min_max_delta=(-15, 30.01, 0.1)
    )
    chosen = [
        array(stock.InnerLoopLinkAdaptation(own)(**grant(864, 8.25))).item()
        for own in (stock.PHYAbstraction(), ours)
    ]
    assert chosen == [16, 15] and real_bler(15, 864, 8.25) < 0.1 < 0.5 < real_bler(16, 864, 8.25)

    snr_db = np.arange(-12, 12, 0.1)
    for index, elements in (0, 450), (0, 3000), (15, 130), (16, 288), (16, 2400):
        blers = array(ours(tensor([index] * len(snr_db), "int32"), **grant(elements, snr_db))[3])
        assert blers[0] == 1 and blers[-1] < 1e-3 and (np.diff(blers) <= 1e-6).all()
        # The sizes of a block come in steps, so its true rate varies by some per cent.
        crossing = snr_db[np.argmax(blers < 0.1)] - 0.05
        assert (
            real_bler(index, elements, crossing - 0.35)
            > 0.1
            > real_bler(index, elements, crossing + 0.35)
        )


def test_each_category_gets_its_own_mcs_and_an_old_file_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "PAYLOADS", (40, 304))
    (path := tmp_path / "tables.json").write_text("mine")
    with pytest.warns(UserWarning, match="was there already"):
        write_bler_tables(path, mcs=[17, 28], least_bler=0.05)
    assert (tmp_path / "tables-kept-1.json").read_text() == "mine"
    uplink, downlink = (
        own["index"]["1"]["MCS"] for own in json.loads(path.read_text())["category"].values()
    )
    precodes = array(sionna.nr.utils.MCSDecoderNR()(tensor([17], "int32"), 1, 0)[1]) * 1024 == 466
    assert (
        list(downlink) == ["17", "28"]
        and (uplink != downlink) == ("28" not in uplink) == precodes.item()
    )
    assert set(downlink["28"]["CBS"]["56"]["BLER"]) == {1}  # its rate is above 1 with the CRC
    assert np.diff(downlink["17"]["SNR_db"]).min() == pytest.approx(0.1)
    assert stock.PHYAbstraction(load_bler_tables_from=str(path)).validate_bler_table()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mcs": [29]}, "each of mcs in table 1 must be a whole number from 0 to 28, got 29"),
        ({"mcs": []}, "mcs must be a list"),
        ({"mcs_table_index": 5}, "mcs_table_index"),
        ({"mcs_category": 2}, "mcs_category"),
        ({"least_bler": 0}, "least_bler"),
        ({"path": "no/such/folder.json"}, "path: cannot write"),
    ],
)
def test_bad_input_is_refused_at_once(given, message, tmp_path):
    with pytest.raises((ValueError, OSError), match=message):
        write_bler_tables(**{"path": tmp_path / "a.json"} | given)
    assert not list(tmp_path.iterdir())
