import os
import subprocess
import sys

import numpy as np
import pytest
from sionna.phy.fec.ldpc import LDPC5GEncoder

from sionna_harq import HARQEncoder, installed
from sionna_harq.phy.host import NAME
from tests.helpers import array, on_torch, random_bits


def test_a_backend_that_is_not_sionnas_gets_a_clear_error():
    done = subprocess.run(
        [sys.executable, "-c", "from sionna_harq import HARQController"],
        env={**os.environ, "KERAS_BACKEND": "jax"},
        capture_output=True,
        text=True,
    )
    assert f"Keras's backend is 'jax'; set KERAS_BACKEND={NAME}" in done.stderr


def test_versions_can_be_read_while_keras_is_half_imported(monkeypatch):
    monkeypatch.setitem(sys.modules, "keras", object())
    assert NAME in installed.versions("sionna")


@on_torch
@pytest.mark.parametrize(
    ("k", "n", "per_symbol"),
    [(12, 24, 2), (288, 400, 2), (100, 480, 4), (500, 600, 6), (1000, 2400, 8), (8448, 9600, 2)],
)
def test_redundancy_versions_are_sionna_2s(k, n, per_symbol):
    bits, rv = random_bits(2, k), [0, 2, 3, 1]
    stock = LDPC5GEncoder(k, n, per_symbol)(bits, rv=rv)
    np.testing.assert_array_equal(array(HARQEncoder(k, n, per_symbol, rv=rv)(bits)), array(stock))
