import itertools
import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from sionna.phy import config
from sionna.phy.fec.ldpc import LDPC5GEncoder

from sionna_harq import (
    ChaseCombiner,
    HARQController,
    HARQEncoder,
    IRCombiner,
    OutageModel,
    PowerAllocator,
    fading,
)
from sionna_harq.phy.host import keras
from tests import links
from tests.helpers import array, small_link, tensor

LOAD = """
import sys
import numpy as np
from sionna_harq import HARQController
import keras
from sionna.phy import config

model = keras.saving.load_model(sys.argv[1])
config.seed = 5
out = model(np.ones((16, 64), "float32"))
np.savez(sys.argv[2], **{name: keras.ops.convert_to_numpy(value) for name, value in out.items()})
"""


@pytest.mark.parametrize(
    "make",
    [
        lambda: PowerAllocator("ir", 3, 1e-7, rate_bits=1.44),
        lambda: PowerAllocator.from_powers_db("arq", [1, 2], precision="double"),
        lambda: HARQEncoder(100, 400, 4, rv=[0, 3], base_graph="bg1", buffer_bits=200),
        lambda: ChaseCombiner(precision="double"),
        lambda: IRCombiner(HARQEncoder(64, 128, num_rounds=2)),
        lambda: small_link("ir", [1, 2], combiner=IRCombiner()),
        lambda: small_link("chase", [1, 2], crc="crc6", nack_to_ack=0.1, ack_to_nack=0.2),
        lambda: OutageModel("ir", rate_bits=1, nack_to_ack=0.1),
    ],
)
def test_config_survives_json(make):
    layer = make()
    text = json.dumps(keras.saving.serialize_keras_object(layer))
    copy = keras.saving.deserialize_keras_object(json.loads(text))
    assert type(copy) is type(layer) and copy.precision == layer.precision
    assert held(copy) == held(layer)


def held(layer):
    """What a layer works from, and not what it says of itself."""
    if isinstance(layer, HARQController):
        return layer.stages.spec, held(layer.allocator)
    if isinstance(layer, PowerAllocator):
        return layer.policy, layer.target_outage, layer.max_power_db, layer.scenario(1)
    if isinstance(layer, OutageModel):
        return array(layer(tensor([3.0, 9.0]))).tolist()
    return getattr(getattr(layer, "encoder", layer), "plan", None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(12))
def test_a_drawn_link_survives_saving(seed):
    for attempt in itertools.count():
        with suppress(ValueError):
            harq = links.controller(links.drawn([seed, attempt]) | {"own_channel": None})
            break
    text = json.dumps(keras.saving.serialize_keras_object(harq))
    assert held(keras.saving.deserialize_keras_object(json.loads(text))) == held(harq)


def test_a_saved_model_gives_the_same_results_in_a_new_process(tmp_path):
    stock = LDPC5GEncoder(64, 128, 4, precision="double")
    links = {
        "chase": HARQController(stock, PowerAllocator("chase", 2, 0.1, rate_bits=2)),
        "ir": HARQController(
            HARQEncoder(64, 80, rv=[0, 2]), PowerAllocator.from_powers_db("ir", [4, 8])
        ),
    }
    bits = keras.Input((64,))
    outputs = {
        f"{scheme}_{name}": value
        for scheme, harq in links.items()
        for name, value in harq(bits)._asdict().items()
    }
    model = keras.Model(bits, {**outputs, "coded": links["ir"].encoder(bits)})
    model.save(tmp_path / "m.keras")
    subprocess.run(
        [sys.executable, "-c", LOAD, tmp_path / "m.keras", tmp_path / "o.npz"], check=True
    )
    config.seed = 5
    loaded = np.load(tmp_path / "o.npz")
    for name, value in model(np.ones((16, 64), "float32")).items():
        np.testing.assert_array_equal(loaded[name], array(value), strict=True)


@pytest.mark.stored
def test_a_model_saved_by_the_first_release_gives_its_output():
    """The decoder's large LLRs round differently by processor, so that release's output is stored
    for each kind on which it differs."""
    stored = Path(__file__).parent / "saved_0_1"
    model = keras.saving.load_model(stored / "model.keras")
    config.seed = 5
    out = model(np.random.default_rng(0).integers(0, 2, (16, 64)).astype("float32"))
    expected = min(
        map(np.load, stored.glob(f"output_{keras.backend.backend()}*.npz")),
        key=lambda output: np.abs(output["chase_llr"] - array(out["chase_llr"])).max(),
    )
    for name, value in out.items():
        np.testing.assert_allclose(array(value), expected[name], atol=1e-2, err_msg=name)


@pytest.mark.stored
def test_a_model_with_laws_transport_blocks_and_streams_keeps_its_graph_and_output():
    stored = Path(__file__).parent / "saved_7120259"
    model = keras.saving.load_model(stored / "model.keras")
    links = [layer for layer in model.layers if isinstance(layer, HARQController)]
    assert sorted(link.encoder.base_graph for link in links) == ["bg1", "bg2", "bg2"]
    expected = np.load(stored / f"output_{keras.backend.backend()}.npz")
    config.seed = 5
    out = model(np.random.default_rng(0).integers(0, 2, (16, 288)).astype("float32"))
    for name, value in out.items():
        np.testing.assert_allclose(array(value), expected[name], rtol=1e-5, err_msg=name)


def test_controllers_that_share_an_allocator_load_and_still_share_it(tmp_path):
    allocator = PowerAllocator.from_powers_db("ir", [6, 9], trainable=True)
    bits = keras.Input((64,))
    outputs = [HARQController(HARQEncoder(64, n), allocator)(bits).energy for n in (128, 96)]
    keras.Model(bits, outputs).save(tmp_path / "m.keras")
    first, second = keras.saving.load_model(tmp_path / "m.keras").layers[1:]
    assert first.allocator is second.allocator and first.allocator.powers_db.tolist() == [6, 9]
    with pytest.warns(UserWarning, match="was shared"):
        old = keras.saving.load_model(Path(__file__).parent / "saved_7120259/shared.keras")
    assert [link.allocator.powers_db.tolist() for link in old.layers[1:]] == [[6, 9]] * 2


def test_a_model_of_commit_2fb81d7_keeps_the_links_that_its_defaults_gave():
    model = keras.saving.load_model(Path(__file__).parent / "saved_2fb81d7/model.keras")
    pusch, flat, slow, target, sender = (
        model.get_layer(name).stages.spec for name in ("pusch", "flat", "slow", "target", "sender")
    )
    assert (pusch.plan.graph, pusch.plan.versions, pusch.intervals) == ("bg1", None, None)
    assert pusch.feedback.perfect and flat.is_graded and not flat.has_lasting_fades
    assert (slow.intervals, slow.law.doppler) == ((4, 4), 0)
    assert target.channel_uses == (64, 32) and sender.law == fading.Rayleigh()
    assert model.get_layer("target").allocator.powers_db == pytest.approx(
        [-5.096, -9.351], abs=1e-3
    )
