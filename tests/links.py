"""Whole links, drawn from all settings at once, and the ways to measure each.

A link is a dictionary of the command's settings. Those of `PYTHON_ONLY` have no flag.
"""

import contextlib
import io
import itertools
import json
import math
import warnings
import zlib

import numpy as np

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    PowerAllocator,
    PUSCHAdapter,
    TransportEncoder,
    fading,
    measure_bler,
)
from sionna_harq.cli import main
from sionna_harq.layers.link import LayerLink
from sionna_harq.measure.bler import measure
from sionna_harq.measure.setup import Setup
from sionna_harq.phy.host import sionna
from sionna_harq.sampling.run import Stopping
from tests.channels import grid
from tests.helpers import array, tensor
from tests.truth import (
    back_to_back,
    by_calling,
    by_counting,
    energy_on_pusch,
    figures_of,
    flat_gains,
    policy_of,
)

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
CRCS = {None: 0, "crc6": 6, "crc11": 11, "crc16": 16, "crc24a": 24}
CSI = "perfect", "ls", "robust", "lmmse"
GRIDS = {}, {"cyclic_prefix": "normal"}, {"pusch": True}, {"pusch": True}
LASTING = "correlation", "round_interval_ms", "channel_file"
PYTHON_ONLY = "users", "tpmi", "own_channel"


def drawn(seed):
    """Settings, as the command takes them. They may not fit together."""
    link, rng = with_equal_rounds(seed), np.random.default_rng([1, *np.ravel(seed)])
    link = with_antennas(link, np.random.default_rng([2, *np.ravel(seed)]))
    if link["scheme"] == "ir" and not link.get("rv") and np.ravel(seed).sum() % 2:
        link["rv"] = "self-decodable"
    link["iterations"] = [None, None, None, 4][rng.integers(4)]
    rounds = len(link["powers_db"])
    if rounds > 1 and link.get("round_interval_ms"):
        link["hop_prbs"] = [None, 1, 20, 200][
            np.random.default_rng([4, *np.ravel(seed)]).integers(4)
        ]
    if (grading := np.random.default_rng([3, *np.ravel(seed)])).random() < 0.25:
        link = with_grades(link, grading)
    if link["scheme"] == "chase" or not 1 < rounds <= 4 or rng.random() < 0.5:
        return link

    def vary(name, options):
        if link.get(name) and rng.random() < 0.7:
            link[name] = [link[name], *rng.choice(options, rounds - 1).tolist()]

    vary("channel_uses", [8, 40, 100, 300])
    vary("prbs", [1, 2, 3])
    vary("symbols", [5, 7])
    vary("modulation", list(BITS)[1:])
    if link.get("round_interval_ms") and rounds > 2:
        link["round_interval_ms"] = rng.choice([0.3, 1, 4], rounds - 1).tolist()
    return link


def with_repetitions(seed):
    """A drawn link whose rounds are repeated. Every second one hops on a TDL."""
    rng = np.random.default_rng([5, *np.ravel(seed)])
    for attempt in itertools.count():
        link = drawn([*np.ravel(seed), attempt])
        is_tdl, rounds = link["fading"].startswith("tdl"), len(link["powers_db"])
        if rounds <= 3 and is_tdl == np.ravel(seed)[0] % 2 and not is_slow(link):
            break
    link["repetitions"] = rng.choice([1, 2, 2, 3, 4, 8], rounds if rng.integers(2) else 1).tolist()
    link["repetitions"][0] = max(link["repetitions"][0], 2)
    if is_tdl:
        link["repetition_interval_ms"] = [None, 0.5][rng.integers(2)]
        link["round_interval_ms"] = 5 if rounds > 1 else None
        link["hop_prbs"] = [None, 1, 20, 200][rng.integers(4)]
    return link


def on_a_set(folder, seed):
    """A drawn link on some positions of unlike strengths, which are all there is."""
    rng = np.random.default_rng([6, *np.ravel(seed)])
    for attempt in itertools.count():
        link = (with_repetitions if np.ravel(seed)[0] % 4 == 3 else drawn)([*seed, attempt])
        is_plain = link.get("tpmi") is None and not link.get("users") and len(link["powers_db"]) < 5
        if link["fading"].startswith("tdl") and is_plain:
            break
    rows, paths = rng.choice([1, 8, 40]), rng.choice([2, 5, 12])
    shape = rows, link["rx_antennas"], 1, link.get("layers", 1), paths, 2
    strengths = 10 ** (rng.normal(0, [0.05, 0.4][rng.integers(2)], (rows, 1, 1, 1, 1, 1)) / 2)
    arrays = {"a": rng.standard_normal(shape).view(complex) * strengths, "exhaustive": True}
    arrays["tau"] = rng.uniform(0, [5e-8, 1.5e-6][rng.integers(2)], (rows, 1, paths))
    arrays["doppler"] = link["doppler_hz"] * rng.uniform(-1, 1, (rows, 1, paths))
    np.savez(path := str(folder / f"set-{'-'.join(map(str, seed))}.npz"), **arrays)
    of_a_tdl = "delay_spread", "doppler", "tap_", "rx_corr", "tx_corr", "k_factor"
    kept = {name: own for name, own in link.items() if not name.startswith(of_a_tdl)}
    return kept | {"fading": "recorded", "channel_file": path}


def with_grades(link, rng):
    """With levels under each later round's power, and the SNRs of round 1 that part them."""
    count = [3, 3, 3, 2, 7, 15][rng.integers(6)] if len(link["powers_db"]) > 1 else 1
    under = np.linspace(0, [3, 8, 15][rng.integers(3)], count)
    edges = rng.uniform(-14, -4) + np.linspace(0, rng.uniform(3, 12), count - 1)
    return link | {"grades": (under.tolist(), edges.round(2).tolist())} if count > 1 else link


def with_policy(seed):
    """A drawn link under graded NACKs. Every second one has few and noisy pilots."""
    for attempt in itertools.count():
        link = drawn([*np.ravel(seed), attempt])
        is_noisy = link.get("csi") in ("ls", "robust", "lmmse") and np.max(link["prbs"]) <= 2
        is_quick = len(link["powers_db"]) <= 4 and not link.get("users")
        if "grades" in link and is_quick and is_noisy == np.ravel(seed)[0] % 2:
            return link


def with_antennas(link, rng):
    """With correlation, taps of the user's and other DM-RS, where the link can have them."""

    def one(*options):
        return options[rng.integers(len(options))]

    if link["fading"] not in ("nakagami", "awgn"):
        link["rx_correlation"] = one(None, None, None, 0.3, 0.9, 0.9, 1)
        link["tx_correlation"] = one(None, 0.3, 0.9) if link.get("pusch") else None
    if link["fading"] == "tdl-c":
        link |= {"fading": "tdl", "delay_spread_ns": None, "tap_powers_db": [0, -3, -9]}
        link["tap_delays_ns"] = [0, delay := one(30, 400), 1700]
        link["k_factor_db"] = 6 if delay == 30 else None
    if link.get("pusch"):
        link["layers"] = one(2, 2, 3, 4) if link.get("layers", 1) > 1 else 1
        link["total_power"] = one(None, True) if link.get("tpmi") is None else None
    if link.get("pusch") and "mcs" not in link:
        link["dmrs_type"], link["cdm_groups"] = one((1, 2), (1, 2), (1, 1), (2, 1), (2, 2), (2, 3))
    if link.get("layers") == 3:  # Sionna has no three ports
        link["tpmi"], link["total_power"] = one(0, 2), None
    if link["rx_antennas"] == 1:
        link["rx_correlation"] = None
    if link.get("layers", 1) == 1 and link.get("tpmi") is None:
        link["tx_correlation"] = None
    return link


def with_layers(seed):
    """A drawn link of several layers."""
    links = (drawn([*np.ravel(seed), attempt]) for attempt in itertools.count())
    return next(link for link in links if 1 < link.get("layers", 1) <= link["rx_antennas"])


def each(link, name):
    """A setting's value in each round."""
    return np.resize(link[name], len(link["powers_db"])).tolist()


def with_equal_rounds(seed):
    rng = np.random.default_rng(seed)

    def one(*options):
        return options[rng.integers(len(options))]

    link = {
        "scheme": one("arq", "arq", "chase", "ir", "ir"),
        "rx_antennas": one(1, 1, 2, 4, 16, 64),
    }
    rounds = one(1, 2, 2, 3, 3, 4, 4, 8)
    link["powers_db"] = (one(0, 0, 3, 12, 40) * rng.uniform(-0.3, 1, rounds)).round(1).tolist()
    if link["scheme"] == "ir" and one(True, False):
        link["rv"] = [one(0, 0, 0, 3), *(one(0, 1, 2, 3) for _ in range(rounds - 1))]
    link["nack_to_ack"], link["ack_to_nack"] = one(0, 0, 0, 1e-3, 0.1), one(0, 0, 0.05)
    link["fading"] = law = one("rayleigh", "rician", "rician", "nakagami", "awgn", "tdl", "tdl")
    if law in ("rayleigh", "rician"):
        link["correlation"] = one(0, 0, 0, 0.7, 1)
    link |= {"rician": {"k_factor_db": one(-10, 3, 15, 15, 30)}}.get(law, {})
    link |= {"nakagami": {"nakagami_m": one(0.5, 2, 50)}}.get(law, {})
    if law == "tdl":
        link["fading"] = one("tdl-a", "tdl-c", "tdl-d", "tdl-e", "tdl-c300")
        link["delay_spread_ns"] = None if "300" in link["fading"] else one(30, 300, 1000)
        link["doppler_hz"], link["round_interval_ms"] = one(0, 10, 700), one(None, 1, 4)
    if law == "tdl" or one(True, False, False, False):
        link["rx_antennas"] = min(link["rx_antennas"], 8)
        link |= {"prbs": one(1, 1, 2, 4), "symbols": one(2, 4, 7), "csi": one(*CSI)}
        link["pilot_symbols"] = [] if link["csi"] == "perfect" else one([0], [0], [0, 4])
        link |= one(*GRIDS)
        if link.get("pusch"):
            link["pilot_symbols"] = one([0], [2], [0, 4], [2, 3])
            link |= one({}, {}, {}, {}, {"layers": 2}, {"layers": 4}, {"users": 2})
            link["tpmi"] = one(None, None, 0, 2) if "users" not in link else None
        uses = 12 * link["prbs"] * (link["symbols"] - len(link["pilot_symbols"]))
        if one(True, False, False):
            return link | {"mcs": one(0, 4, 9, 16, 22), "mcs_table": one(1, 2, 3)}
    else:
        uses = link["channel_uses"] = one(12, 16, 40, 100, 200)
        link["own_channel"] = link.get("correlation") == 0 and one(True, None)
    link["modulation"], link["crc"] = one("qpsk", "qpsk", *BITS), one(None, None, *CRCS)
    coded = uses * BITS[link["modulation"]] * link.get("layers", 1)
    link["bits"] = max(round(coded * one(0.1, 0.33, 0.33, 0.5, 0.72)), 12)
    if link["crc"] and coded > 330 and one(True, False):  # about where the base graph changes
        link["bits"] = one(280, 288, 292, 296)
    link["buffer_bits"] = one(None, None, None, 3 * (link["bits"] + 24))
    return link


def rescued(seed):
    """A drawn link with CRC11 and one more round, 30 dB stronger, so that false passes are most
    of its loss. They come often enough to be counted, and too seldom for a short run to see."""
    link = with_equal_rounds(seed) | {"crc": "crc11"}
    link["rv"] = link.get("rv") and [*link["rv"], 0]
    return link | {"powers_db": [*link["powers_db"], round(max(link["powers_db"]) + 30, 1)]}


def erased(seed):
    """A short block with a CRC, whose round 1 cannot be decoded alone."""
    bits, first = [24, 64, 40][seed // 2 % 3], [0, 3][seed % 2]
    link = {"scheme": "ir", "fading": "rayleigh", "correlation": 0, "rx_antennas": 1}
    link |= {"bits": bits, "crc": "crc11", "modulation": "qpsk", "rv": [first, 2 * (first == 0)]}
    link |= {"channel_uses": (bits + 12) // 2 if first == 0 else 3 * bits // 4}
    return link | {"powers_db": [40.0 - 10 * (first > 0), 45.0], "nack_to_ack": 0, "ack_to_nack": 0}


def hidden(seed):
    """A channel of the user's, whose last round fails 20 times as often as its CRC lets through.

    About half of the short runs see no failure, and only those can be misled.
    """
    link = erased(0) | {"bits": 288, "crc": "crc16", "channel_uses": 200, "rv": None}
    return link | {"own_channel": True, "powers_db": [5.0 + seed / 4, 36.0 - seed / 4]}


def on_shared_pilots(seed):
    """A drawn link whose layers or users share their pilots, on a channel that is not flat."""
    for attempt in itertools.count():
        link = with_equal_rounds([*np.ravel(seed), attempt])
        if senders(link) > 1 and link["fading"] == "tdl-c300" and link.get("mcs", 0) > 9:
            return link | {"csi": "lmmse", "doppler_hz": 10}


def senders(link):
    return link.get("layers", 1) * link.get("users", 1)


def is_slow(link):
    """Whether it runs on the layers, with plain packets."""
    return bool(link.get("users") or link.get("own_channel"))


def has_command(link):
    return all(link.get(name) is None or link[name] is False for name in PYTHON_ONLY)


def measured(link, **limits):
    """The record of `measure_bler`, or None if it refuses these settings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            result = measure_bler(controller(link), **limits)
    except ValueError:
        return None
    return json.loads(json.dumps(vars(result) | {"streams": ()}))


def command(link, *more):
    """The record of `simulate`, or None if it refuses these settings."""
    line = ["simulate", "--json", *map(str, more)]
    has_clock = link.get("round_interval_ms") or link.get("repetitions")
    if link.get("fading", "").startswith(("tdl", "recorded")) and not has_clock:
        line += ["--independent-rounds"]
    if link.get("pusch"):
        line += [] if link.get("total_power") else ["--no-total-power"]
        line += ["--crc", "none"] if "bits" in link and not link.get("crc") else []
    if link.get("layers", 1) == 1:  # only a precoder, which has no flag, could use it
        link = link | {"tx_correlation": None}
    if "grades" in link:
        (first, *levels), thresholds = policy_of(link)
        lists = {"levels_db": levels, "thresholds_db": thresholds}
        link = link | {"grades": None, "powers_db": first} | lists
    for name, value in link.items():
        if value is not None and value != [] and name not in PYTHON_ONLY:
            line += [
                "--" + name.replace("_", "-"),
                *map(str, np.ravel(value) if value is not True else []),
            ]
    with (
        contextlib.redirect_stdout(out := io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        code = main(line)
    return None if code else json.loads(out.getvalue())[0]


def reachable(seed, draw=drawn):
    """The first drawn link that runs, at powers where its BLER is 2e-4 to 1e-2 if it can be.

    Several users are slow, so their BLER is left ten times as high.
    """
    for attempt in range(100):
        link, step = draw([seed, attempt]), 16
        scale = 10 if link.get("users") else 1
        limits = {"estimator": "plain", "max_packets": 8192 // scale, "seed": 0}
        for _ in range(12):
            seen = command(link | limits)  # which also tells whether the settings fit together
            if seen and (link.get("users") or link.get("tpmi") is not None):
                seen = measured(link, **limits)
            if seen is None or 2e-4 < seen["bler"] / scale < 1e-2:
                break
            shift = step if seen["bler"] > 1e-3 * scale else -step
            link["powers_db"] = [round(power + shift, 2) for power in link["powers_db"]]
            step *= 0.6
        if seen and 2e-4 < seen["bler"] < 0.5:
            return link
    raise AssertionError(f"no link of seed {seed} runs")


def pilots_in(link, symbols):
    """A short round keeps the pilots that fit in it."""
    return [pilot for pilot in link["pilot_symbols"] if pilot < symbols]


def data_symbols(link):
    return np.array([own - len(pilots_in(link, own)) for own in each(link, "symbols")])


def pusch_configs(link, m=0):
    """Of round m, for each user. A precoder has twice the ports of the layers, or four."""
    pilots, layers, configs = link["pilot_symbols"], link.get("layers", 1), []
    for user in range(link.get("users", 1)):
        configs.append(config := sionna.nr.PUSCHConfig())
        config.carrier.subcarrier_spacing, config.n_size_bwp = 30, each(link, "prbs")[m]
        config.mapping_type = "A" if pilots[0] else "B"
        config.symbol_allocation = [0, each(link, "symbols")[m]]
        config.dmrs.length = 1 + (pilots == [2, 3])
        config.dmrs.additional_position = int(pilots == [0, 4])
        config.dmrs.config_type = link.get("dmrs_type", 1)
        config.dmrs.num_cdm_groups_without_data = link.get("cdm_groups", 2)
        config.dmrs.dmrs_port_set = [user * layers + layer for layer in range(layers)]
        config.num_layers, config.num_antenna_ports = layers, layers + (layers == 3)
        config.tb.mcs_index = 7
        if link.get("tpmi") is not None:
            config.num_antenna_ports = min(2 * layers, 4)
            config.precoding, config.tpmi = "codebook", link["tpmi"]
    return configs


def own_channel(link):
    """The link's flat fading, as a function of the user's. Each link gets draws of its own."""
    powers = np.array(link.get("powers_db", []), "<f8")
    rng = np.random.default_rng(zlib.crc32(powers.tobytes()))

    def channel(x, no):
        no_eff = array(no) / flat_gains(link, len(x), 1, rng)
        noise = np.sqrt(no_eff / 2) * rng.standard_normal((len(x), 2 * x.shape[1])).view(complex)
        return x + tensor(noise, "complex64"), tensor(no_eff)

    return channel


def controller(link, **options):
    """The same link, as a user would build it in Python."""
    antennas, get = {"rx_antennas": link["rx_antennas"]}, link.get
    antennas |= {name: link[name] for name in ("rx_correlation", "tx_correlation") if get(name)}
    laws = {
        "tdl": lambda: fading.TDL.from_taps(
            np.divide(link["tap_delays_ns"], 1e9),
            link["tap_powers_db"],
            k_factor_db=get("k_factor_db"),
            doppler=link["doppler_hz"],
            **antennas,
        ),
        "recorded": lambda: fading.Recorded.from_cir(**np.load(link["channel_file"])),
        "rayleigh": lambda: fading.Rayleigh(correlation=link["correlation"], **antennas),
        "rician": lambda: fading.Rician(
            link["k_factor_db"], correlation=link["correlation"], **antennas
        ),
        "nakagami": lambda: fading.Nakagami(link["nakagami_m"], **antennas),
        "awgn": lambda: fading.AWGN(**antennas),
    }
    spread = get("delay_spread_ns") and link["delay_spread_ns"] / 1e9
    channel = laws.get(
        link["fading"],
        lambda: fading.TDL(link["fading"], spread, doppler=link["doppler_hz"], **antennas),
    )()
    code, rounds = {"rv": get("rv"), "buffer_bits": get("buffer_bits")}, len(link["powers_db"])
    if get("prbs"):
        data = data_symbols(link)
        interval = get("round_interval_ms") and np.divide(link["round_interval_ms"], 1e3).tolist()
        receiver = {"estimator": link["csi"], "round_interval": interval}
        receiver["hop_prbs"] = get("hop_prbs") or 0
        if get("repetition_interval_ms"):
            receiver["repetition_interval"] = link["repetition_interval_ms"] / 1e3
        if get("pusch"):
            first, *later = (pusch_configs(link, m) for m in range(rounds))
            receiver["total_power"] = bool(get("total_power"))
            channel = PUSCHAdapter(first, channel, retransmissions=later or None, **receiver)
            size = 8 * max(channel.channel_uses_per_round) + 16  # of Sionna's own sequence
            bits = sionna.nr.utils.generate_prng_seq(size, 2**15 + 1)
            code["scrambling"] = np.packbits(np.asarray(bits, np.uint8)).tobytes().hex()
        else:
            sizes = zip(each(link, "symbols"), each(link, "prbs"), strict=True)
            slots = [grid(symbols, 12 * prbs, pilots_in(link, symbols)) for symbols, prbs in sizes]
            symbol_time = get("cyclic_prefix") and (1 + 1 / 14) / 30e3
            channel = OFDMAdapter(channel, slots, symbol_time=symbol_time, **receiver)
    uses = channel.channel_uses_per_round if get("prbs") else each(link, "channel_uses")
    channel = own_channel(link) if get("own_channel") else channel
    if "mcs" in link:
        encoder = TransportEncoder.from_mcs(
            link["mcs"],
            link["prbs"],
            data,
            table=link["mcs_table"],
            layers=get("layers", 1),
            **code,
        )
    else:
        q = [BITS[name] for name in each(link, "modulation")]
        encoder = HARQEncoder(link["bits"] + CRCS[link["crc"]], np.multiply(q, uses), q, **code)
    feedback = {name: link[name] for name in ("nack_to_ack", "ack_to_nack")}
    powers, thresholds = policy_of(link)
    allocator = PowerAllocator.from_powers_db(link["scheme"], powers, thresholds_db=thresholds)
    options |= {"crc": get("crc"), "streams": get("users"), "decoder": {"name": "fast"}}
    options["repetitions"] = get("repetitions")
    options["decoder"] |= {"num_iter": link["iterations"]} if get("iterations") else {}
    return HARQController(encoder, allocator, channel=channel, **feedback, **options)


def misses(record, truth):
    """By how many standard errors each figure lies from the truth. An interval's ends are 1.96."""
    linear = [10 ** (v / 10) for v in (record["average_power_db"], *record["average_power_ci_db"])]
    figures = {
        "bler": (record["bler"], *record["bler_ci"]),
        "undetected": (record["undetected_rate"], *record["undetected_ci"]),
        "mean_rounds": (record["mean_rounds"], *record["mean_rounds_ci"]),
        "power": linear,
        "energy": np.multiply(linear, 10 ** (record["energy_per_bit_db"] / 10) / linear[0]),
        **{
            m: (v, *record["rounds_distribution_ci"][m])
            for m, v in enumerate(record["rounds_distribution"])
        },
    }
    (lost, of_lost), (rounds, of_rounds) = truth["bler"], truth["mean_rounds"]
    share = {"share": truth.get("share", ((1 - lost) / rounds, (of_lost + of_rounds) / rounds))}
    figures["share"] = record["throughput_share"], *record["throughput_share_ci"]
    if figures["share"][0] is None:  # it has only bounds
        figures["share"] = np.mean(figures["share"][1:]), *figures["share"][1:]
    uses, of_uses = truth["uses"]
    rate = (1 - lost) / uses, (of_lost + of_uses / uses) / uses
    figures["uses"] = record["throughput_bits"], *record["throughput_ci"]
    found = {}
    for name, (true, error) in (truth | share | {"uses": rate}).items():
        value, low, high = figures[name]
        side = (high - value if true > value else value - low) / 1.96
        found[name] = abs(true - value) / (math.hypot(side, error) + 1e-9 * abs(true) + 1e-15)
    return found


def precoder_of(link):
    """`[ports, layers]`."""
    if link.get("tpmi") is not None:
        return pusch_configs(link)[0].precoding_matrix
    layers = link.get("layers", 1)
    return np.eye(layers) / (layers**0.5 if link.get("total_power") else 1)


def truth_of(link, errors, most):
    """Each figure's value and standard error. See tests/truth.py."""
    harq, rounds = controller(link | {"own_channel": None}), range(len(link["powers_db"]))
    if link.get("pusch"):
        # Sionna's transmitter refuses the smallest grids, and twice the band has twice the energy.
        doubled = link | {"prbs": [2 * int(prbs) for prbs in each(link, "prbs")]}
        energies = np.array([energy_on_pusch(pusch_configs(doubled, m)) / 2 for m in rounds])
        energies /= link.get("layers", 1) if link.get("total_power") else 1
    elif link.get("prbs"):
        energies = 12 * np.multiply(each(link, "prbs"), each(link, "symbols"))
    else:
        energies = each(link, "channel_uses")
    if link.get("pusch"):
        per_prb = np.array([pusch_configs(link, m)[0].num_res_per_prb for m in rounds])
        uses = per_prb * each(link, "prbs") * link.get("layers", 1)
    elif link.get("prbs"):
        data = data_symbols(link)
        uses = 12 * data * each(link, "prbs")
    else:
        uses = np.array(each(link, "channel_uses"))
    powers, counts = 10 ** (np.array(link["powers_db"]) / 10), link.get("repetitions", 1)
    uses, energies = np.multiply(uses, counts), np.multiply(energies, counts)
    prices = {"power": powers * uses / uses[0], "energy": powers * energies / harq.k}
    prices |= {"mean_rounds": np.ones(len(uses)), "uses": uses / harq.k}
    lasts = len(powers) > 1 and any(map(link.get, LASTING))
    if link.get("users"):
        unknown = {"share": (0.5, 1.0)} if lasts else {}
        return figures_of(by_calling(harq, 4096), prices) | unknown
    share = {"share": back_to_back(harq, link, precoder_of(link))} if lasts else {}
    return figures_of(by_counting(harq, link, errors, most, precoder_of(link)), prices) | share


def loss_against_least_squares(link, seed):
    """The standard errors by which `lmmse` loses more packets than `ls`, 25 dB further up.

    Every round counts, since a later one may rescue what a bad estimate has lost.
    """
    strong = link | {"powers_db": [power + 25 for power in link["powers_db"]]}
    limits = {"estimator": "plain", "max_packets": 256, "rel_error": 0.01, "seed": seed}
    records = (measured(strong | {"csi": csi}, **limits) for csi in ("lmmse", "ls"))
    best, simple = (np.array([*own["bler_per_round"], own["bler"]]) for own in records)
    rows = 256 // link.get("users", 1)
    return max((best - simple) / np.sqrt((best + simple + 1 / rows) / rows))


def check(link, seed, errors=400, most=1_000_000, on_layer=False, packets=200_000):
    """The misses of one link's figures, by estimator. The command and Python must be equal."""
    limits = {"rel_error": 0.15, "max_packets": 4096 if is_slow(link) else packets, "seed": seed}
    with warnings.catch_warnings(action="ignore"):
        truth, found = truth_of(link, errors, most), {}
        for estimator in (None,) if is_slow(link) else (None, "importance"):
            direct = measured(link, estimator=estimator, **limits)
            found[estimator] = misses(direct, truth)
        if has_command(link):
            record = command(link | limits | {"estimator": estimator})
            keys = "bler", "bler_ci", "base_graph", "notes", "link", "packets", "channel"
            for key in (*keys, "throughput_share"):
                assert direct[key] == record[key], (link, key, direct[key], record[key])
        if link.get("csi") == "lmmse":
            found["lmmse"] = {"against ls": loss_against_least_squares(link, seed)}
        if on_layer and not is_slow(link):
            harq, stopping = controller(link), Stopping(0.15, 16_384)
            schedule = Setup.of(harq).of_allocator(harq.allocator)
            layer = measure(LayerLink(harq.stages), schedule, stopping, "importance", seed)[0]
            found["layer"] = misses(vars(layer), truth)
    return link, found
