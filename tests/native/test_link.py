"""One contract for both links: the same bits, the same LLRs, and the same statistics."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    PowerAllocator,
    TransportEncoder,
    fading,
    measure_bler,
    noise,
)
from sionna_harq.link.fades import Fades
from sionna_harq.measure.setup import Setup
from sionna_harq.native.link import Tile
from sionna_harq.phy.host import backend, sionna
from sionna_harq.theory.policy import Policy
from tests.channels import grid, link_on
from tests.helpers import array, assert_agree, assert_share, random_bits, seeded, tensor

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|AWGN|crc)")
TDL = fading.TDL("C", 1e-6, doppler=600, rx_antennas=2)


def slot(estimator, law=TDL, **more):
    apart = None if law.flat else 1e-3
    return OFDMAdapter(law, grid(5, 24, (0, 4), **more), estimator=estimator, round_interval=apart)


# The scheme, the powers, the encoder and the controller's options.
TABLE = {
    "arq": lambda: ("arq", [2, 3], HARQEncoder(64, 128), {}),
    "bpsk": lambda: (
        "chase",
        [-4, -2],
        HARQEncoder(64, 127, 1),
        {"channel": fading.Rician(3, correlation=0.5)},
    ),
    "16-QAM": lambda: ("ir", [5, 5, 5], HARQEncoder(64, 128, 4), {"channel": fading.Nakagami(2)}),
    "64-QAM, versions": lambda: ("ir", [9] * 4, HARQEncoder(100, 180, 6, rv=[0, 2, 3, 1]), {}),
    "256-QAM": lambda: (
        "chase",
        [14, 14],
        HARQEncoder(64, 128, 8),
        {"channel": fading.Rayleigh(correlation=0.9)},
    ),
    "repetition": lambda: ("ir", [-14.5, -17], HARQEncoder(20, 1000), {"channel": fading.AWGN()}),
    "false passes": lambda: ("chase", [0] * 3, HARQEncoder(24, 40), {"crc": "crc6"}),
    "limited buffer": lambda: (
        "ir",
        [2] * 3,
        HARQEncoder(100, 160, rv=[0, 2, 3], buffer_bits=240),
        {},
    ),
    "feedback errors": lambda: (
        "ir",
        [1] * 3,
        HARQEncoder(64, 128),
        {"nack_to_ack": 0.2, "ack_to_nack": 0.1},
    ),
    "code blocks": lambda: (
        "arq",
        [-2.0] * 2,
        TransportEncoder(3848, 15_404, 2),
        {"channel": fading.Nakagami(50)},
    ),
    "scrambled": lambda: ("ir", [6, 6], sionna.nr.TBEncoder(120, 300, 0.4, 4, n_rnti=9), {}),
    "perfect": lambda: ("chase", [-4, -4], HARQEncoder(64, 144), {"channel": slot("perfect")}),
    "ls": lambda: ("ir", [5, 5], HARQEncoder(128, 288, 4), {"channel": slot("ls")}),
    "lmmse": lambda: (
        "arq",
        [0, 1],
        HARQEncoder(64, 120),
        {
            "channel": slot(
                "lmmse", fading.TDL("D", 3e-7, doppler=900), num_guard_carriers=(1, 2), dc_null=True
            )
        },
    ),
    "unequal rounds": lambda: (
        "ir",
        [4, 7, 3],
        HARQEncoder(64, [128, 48, 250], [2, 4, 1], rv=[0, 2, 3]),
        {},
    ),
    "unequal ARQ": lambda: ("arq", [2, 6], HARQEncoder(64, [200, 128], [2, 4]), {}),
    "unequal code blocks": lambda: (
        "ir",
        [-2.6, -4],
        TransportEncoder(3848, [15_404, 3004], [2, 4], rv=[0, 2]),
        {"channel": fading.Nakagami(50)},
    ),
    "unequal grids": lambda: (
        "ir",
        [0, 0, 0],
        HARQEncoder(64, [144, 96, 120], [2, 4, 2]),
        {
            "channel": OFDMAdapter(
                TDL,
                [grid(5, 24, (0, 4)), grid(3, 12, (1,)), grid(3, 30, (0,))],
                estimator="robust",
                round_interval=[1e-3, 2e-4],
            )
        },
    ),
    "estimated flat fading": lambda: (
        "chase",
        [3, 3],
        HARQEncoder(64, 144),
        {"channel": slot("ls", fading.Rician(0))},
    ),
}


def controller(name):
    scheme, powers_db, code, options = TABLE[name]()
    allocator = PowerAllocator.from_powers_db(scheme, powers_db)
    return HARQController(code, allocator, decoder="fast", **options)


def normals(state, *shape):
    """The native link's next noise, of unit variance."""
    noise.fill(state, out := np.empty(2 * np.prod(shape, dtype=int), np.float32))
    parts = out.reshape(*shape[:-1], 2, shape[-1]) * 0.5**0.5
    return parts[..., 0, :] + 1j * parts[..., 1, :]


def with_the_same_noise(adapter, antennas, state, packets):
    """In place of a transceiver's channel. The data's noise points along the estimate."""
    own = adapter.slot
    pilots, used = own.pilot_symbols, [int(i) for i in adapter.grid.effective_subcarrier_ind]
    heard = len(pilots) * (adapter._estimator != "perfect")
    draws = [
        (normals(state, antennas, heard, len(used)), normals(state, len(own.data)))
        for _ in range(packets)
    ]
    on_pilots, on_data = map(np.array, zip(*draws, strict=True))
    data = np.setdiff1d(range(own.symbols), pilots)

    def channel(x, h, no):
        x, h, spread = array(x)[:, 0], array(h)[:, 0, :, 0, 0], float(no) ** 0.5
        y, known = h * x, h[..., used]
        if heard:
            y[..., *np.ix_(pilots, used)] += spread * on_pilots * x[..., *np.ix_(pilots, used)]
            known = array(adapter._estimator(tensor(y[:, None], "complex64"), no)[0])[:, 0, :, 0, 0]
        along = (known / np.linalg.norm(known, axis=1, keepdims=True))[:, :, data]
        y[..., *np.ix_(data, used)] += spread * along * on_data.reshape(packets, 1, len(data), -1)
        return tensor(y[:, None], "complex64")

    return channel


@pytest.mark.parametrize("name", TABLE)
def test_the_same_inputs_give_the_same_bits_and_llrs(name):
    harq, packets = controller(name), 35
    link, stages = Setup.of(harq).link, harq.stages
    spec, rows, run = link.spec, np.arange(packets), backend.eager
    fades = spec.modes.draw(packets, np.random.default_rng(0)).coefficients
    gains = np.geomspace(1e-3, 1e3, packets)[:, None] * np.ones(spec.num_rounds)
    tile = Tile(link, Fades(gains, fades), np.arange(4))
    words = tile.words[rows // 32] >> (rows % 32)[:, None] & 1
    payload = stages.framing.payload(tensor(words.reshape(packets, link.spec.frame.blocks, -1)))
    state = run(stages.start)(payload)
    np.testing.assert_array_equal(array(state["word"]), words)
    for index, power in enumerate(10 ** (harq.allocator.powers_db / 10)):
        drawn, snr = tile.noise.copy(), power * gains[:, index]
        if link.receivers:
            own = stages.channel._of(index)
            own._channel = with_the_same_noise(own, spec.law.rx_antennas, drawn, packets)
            given = state["word"], index, np.float32(1 / power), {"fades": fades[:, [index]]}
            received = run(stages.through_fades)(*given)
        else:
            z = np.array([normals(drawn, spec.channel_uses[index]) for _ in rows])
            x_hat = array(run(stages.symbols)(state["word"], index)) + z / snr[:, None] ** 0.5
            received = tensor(x_hat, "complex64"), tensor(1 / snr[:, None])
        state, soft = run(stages.combine)(state, index, received)
        tile.receive(index, rows, np.full(packets, power))
        soft = array(soft).reshape(packets, -1)
        assert (abs(tile.soft - soft) < 1e-4 * (1 + abs(soft).max(axis=1, keepdims=True))).all()


@pytest.mark.parametrize("name", TABLE)
def test_the_rounds_and_the_errors_are_distributed_alike(name):
    harq, count = controller(name), 300 if "code blocks" in name else 3000
    limits = {"rel_error": 1e-3, "max_packets": 4 * count}
    native = measure_bler(harq, estimator="plain", seed=1, **limits)
    with seeded():
        out = harq(random_bits(count, harq.k))
    rounds, lost = array(out.rounds), ~array(out.success)
    assert native.link == "native" and 0.01 < native.bler < 0.9
    for m, share in enumerate(native.rounds_distribution, start=1):
        assert_share(rounds == m, share, (share * (1 - share) / native.packets) ** 0.5)
    assert_share(lost, native.bler, np.ptp(native.bler_ci) / 3.92)
    if name == "false passes":  # a packet that is lost before its last round was accepted
        wrong = native.bler_per_round[1] - native.rounds_distribution[2]
        assert wrong > 0.003
        assert_share(lost & (rounds < 3), wrong, (wrong / native.packets) ** 0.5)


@pytest.mark.parametrize("decoder", ["fast", {"num_iter": 5}], ids=["native", "layer"])
def test_normal_pushes_change_nothing_and_adverse_ones_act_as_a_fade(decoder):
    link = Setup.of(link_on(slot("ls"), "arq", [2], 64, decoder=decoder)).link
    rng, policy = np.random.default_rng(0), Policy.of_db([2])
    fades, pushes = link.spec.modes.draw(8192, rng).coefficients, rng.normal(size=(8192, 1, 2))
    free, pushed = (
        link.send(
            Fades.of_modes(link.spec, fades, None, own, (4,)), policy, np.random.SeedSequence(i)
        ).failed[:, 0]
        for i, own in enumerate([None, pushes])
    )
    assert_share(pushed, free.mean(), (free.var() / len(free)) ** 0.5)
    for push in pushes[:, 0].T:
        assert np.corrcoef(push, pushed)[0, 1] < -4 / len(push) ** 0.5


def test_a_part_of_the_users_keeps_the_layer_which_agrees():
    def link(channel=None, **options):
        return link_on(channel or slot("ls"), "chase", [3, 5], 64, **options)

    own = measure_bler(
        link(demapper=sionna.mapping.Demapper("app", "qam", 2)), estimator="importance", seed=1
    )
    assert own.link == "layer" and own.estimator == "importance"
    assert_agree(own, measure_bler(link(), seed=2))
    linear = OFDMAdapter(TDL, grid(5, 24, (0, 4)), interpolation_type="lin", round_interval=None)
    others = [link(linear), link(decoder="sionna"), link(precision="double")]
    assert {Setup.of(harq).link.name for harq in others} == {"layer"}


COMMAND = """
import signal, sys
from sionna_harq.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
code = main(sys.argv[1:])
assert not {"sionna", "keras", "tensorflow", "torch"} & set(sys.modules)
sys.exit(code)
"""
LINK = "--scheme ir --bits 64 --decoder fast --seed 1 --json"
OFDM = "--fading tdl-c300 --doppler-hz 50 --prbs 2 --symbols 4 --pilot-symbols 0 --csi lmmse"


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        f"simulate --powers-db 5 9 {OFDM} --round-interval-ms 1",
        "calibrate --rounds 2 --target 1e-6 --channel-uses 64 --rel-error 0.1",
    ],
)
def test_no_backend_is_loaded_and_the_threads_change_nothing(line):
    found = []
    for threads in "13":
        limits = dict.fromkeys(["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"], threads)
        words = [sys.executable, "-c", COMMAND, *f"{line} {LINK}".split()]
        (record,) = json.loads(subprocess.check_output(words, env=os.environ | limits))
        found.append({key: value for key, value in record.items() if "seconds" not in key})
    assert found[0] == found[1] and found[0]["link"] == "native"


@pytest.mark.slow
def test_it_compiles_for_a_plain_processor_says_so_once_and_stops_at_ctrl_c(tmp_path):
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    line = f"simulate --powers-db 3 3 --channel-uses 64 {LINK}"
    words = [sys.executable, "-c", COMMAND, *line.split()]
    options = {"env": os.environ | plain, "text": True, "stdout": -1, "stderr": -1}
    cold = subprocess.run(words, check=True, **options)
    assert cold.stderr.count("compiling") == 1
    endless = "--estimator plain --rel-error 1e-9 --max-packets 3e7"
    with subprocess.Popen([*words, *endless.split()], **options) as warm:
        time.sleep(8)
        warm.send_signal(signal.SIGINT)
        out, err = warm.communicate(timeout=60)
    assert warm.returncode == 130 and "compiling" not in err
    assert json.loads(out)[0]["bler"] == pytest.approx(json.loads(cold.stdout)[0]["bler"], rel=0.2)
