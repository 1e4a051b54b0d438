"""The slots that a link's settings name."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from sionna_harq import checks, repeating
from sionna_harq.fading.dmrs import Dmrs
from sionna_harq.fading.paths import Senders
from sionna_harq.fading.slot import NORMAL_PREFIX, Slot, hopping
from sionna_harq.link.description import Description
from sionna_harq.link.typed import Given, Typed
from sionna_harq.nr import pusch
from sionna_harq.nr.mcs import MAX_PRBS

_OF_A_GRID = (
    "scs_khz",
    "symbols",
    "pilot_symbols",
    "csi",
    "cyclic_prefix",
    "hop_prbs",
    "repetition_interval_ms",
)
_OF_PUSCH = "layers", "total_power", "dmrs_type", "cdm_groups"
_regular = lru_cache(maxsize=64)(Slot.regular)


def completed(given: Given) -> Given:
    """The settings with the grid's defaults, and the channel uses that follow from it."""
    for name in _OF_PUSCH:
        if getattr(given, name) and not given.pusch:
            raise checks.refuse(name, "given with `pusch`", getattr(given, name))
    if given.pusch:
        given = _as_pusch(given)
    if not has_grid(given):
        _refuse_grid_settings(given)
        return given
    given = replace(given, symbols=given.symbols or 14, scs_khz=given.scs_khz or 30.0)
    return _with_channel_uses(_with_pilots(given))


def has_grid(given: Typed) -> bool:
    return bool(given.prbs or given.subcarriers)


def widths(given: Typed) -> list[int]:
    """Each round's subcarriers."""
    pairs = zip(given.each("subcarriers"), given.each("prbs"), strict=True)
    return [subcarriers or 12 * (prbs or 0) for subcarriers, prbs in pairs]


def symbol_ms(given: Typed) -> float:
    return (1 + _prefix(given)) / (given.scs_khz or 30.0)


def slots_of(given: Typed) -> tuple[Slot, ...]:
    """Each round's, for `completed` settings."""
    if not (has_grid(given) and given.scs_khz):
        return ()
    slots = []
    for symbols, width in zip(given.each("symbols"), widths(given), strict=True):
        pilots = _pilots_within(given, symbols)
        dmrs = _dmrs(given, pusch.placing(symbols, pilots).length) if given.pusch else None
        slots.append(_regular(symbols, width, 1e3 * given.scs_khz, pilots, _prefix(given), dmrs))
    return tuple(slots)


def on_its_channel(spec: Description, given: Typed, intervals_ms: Sequence[float]) -> Description:
    slots, senders = slots_of(given), Senders(layers=given.layers or 1)
    slots = slots and hopping(repeating.unrolled(slots, given.counts), given.hop_prbs)
    if given.total_power is not False:
        senders = senders.with_total_power()
    radiated = 1 if given.total_power is not False else senders.layers  # at a round's unit power
    return spec.through(
        given.law,
        senders,
        slots=slots,
        intervals=[ms / 1e3 for ms in intervals_ms],
        energies=[(float(radiated * slot.elements),) for slot in slots],
        estimator=given.csi or "perfect",
    )


def _dmrs(given: Typed, length: int = 1) -> Dmrs:
    return Dmrs(given.dmrs_type or 1, given.cdm_groups or 2, given.layers or 1, length)


def _check_dmrs(dmrs: Dmrs) -> None:
    least = -(-dmrs.layers // 2)  # a group has two ports
    name = f"cdm_groups with dmrs_type {dmrs.kind} and {dmrs.layers} layers"
    checks.integer(name, dmrs.groups, least, dmrs.most_groups)


def _prefix(given: Typed) -> float:
    return NORMAL_PREFIX * (given.cyclic_prefix == "normal")


def _pilots_within(given: Typed, symbols: int) -> tuple[int, ...]:
    """A shorter round keeps those pilots that fit it. A PUSCH keeps their configuration."""
    if given.pusch:
        return placing(given).pilots(symbols)
    return tuple(pilot for pilot in given.pilot_symbols or () if pilot < symbols)


def placing(given: Typed) -> pusch.Placing:
    """The pilots are those of round 1, or if they do not fit that, of the longest round."""
    lengths, pilots = (
        [symbols or 14 for symbols in given.each("symbols")],
        given.pilot_symbols or (),
    )
    return pusch.placing(lengths[0] if max(pilots) < lengths[0] else max(lengths), pilots)


def _refuse_grid_settings(given: Typed) -> None:
    for name in _OF_A_GRID:
        if (value := getattr(given, name)) not in (None, 0, "perfect", "none"):
            raise checks.refuse(name, "given with `prbs` or `subcarriers`", value)


def _with_pilots(given: Given) -> Given:
    pilots, lengths = given.pilot_symbols or (), given.each("symbols")
    longest, shortest = max(lengths), min(lengths)
    are_distinct = len(set(pilots)) == len(pilots)
    lie_within = all(0 <= pilot < longest for pilot in pilots)
    leave_data = all(len(_pilots_within(given, symbols)) < symbols for symbols in lengths)
    if not (are_distinct and lie_within and leave_data):
        expected = f"distinct symbols from 0 to {longest - 1}, which leave one for data"
        raise checks.refuse("pilot_symbols", expected, list(pilots))
    if pilots and not _pilots_within(given, shortest):
        expected = f"symbols of which one lies within the shortest round's {shortest}"
        raise checks.refuse("pilot_symbols", expected, list(pilots))
    csi = given.csi or ("ls" if pilots else "perfect")
    if csi != "perfect" and not pilots:
        raise checks.refuse("csi", "perfect, unless pilot_symbols are given", csi)
    return replace(given, csi=csi, pilot_symbols=pilots or None)


def _with_channel_uses(given: Given) -> Given:
    uses = tuple(len(slot.data) * (given.layers or 1) for slot in slots_of(given))
    if given.channel_uses is not None and given.each("channel_uses") != uses:
        own = " ".join(f"{count:,}" for count in (uses if len(set(uses)) > 1 else uses[:1]))
        raise checks.refuse(
            "channel_uses", f"left out, or the grid's {own}", given.first("channel_uses")
        )
    return given.with_each("channel_uses", uses)


def _as_pusch(given: Given) -> Given:
    lengths = [symbols or 14 for symbols in given.each("symbols")]
    for width, symbols in zip(widths(given), lengths, strict=True):
        if not width or width % 12:
            raise ValueError("`pusch` needs whole resource blocks: give `prbs`")
        checks.integer("prbs with pusch", width // 12, 1, MAX_PRBS)
        checks.integer("symbols with pusch", symbols, 2, 14)
    if given.cyclic_prefix == "none":
        raise checks.refuse("cyclic_prefix", "normal with pusch", "none")
    if (given.scs_khz or 30) not in pusch.SPACINGS_KHZ:
        raise checks.refuse("scs_khz", f"one of {pusch.SPACINGS_KHZ} with pusch", given.scs_khz)
    if (given.layers or 1) > given.rx_antennas:
        raise checks.refuse("layers", f"at most rx_antennas ({given.rx_antennas})", given.layers)
    _check_dmrs(_dmrs(given))
    pilots = given.pilot_symbols or ((2,) if min(lengths) > 3 else (0,))
    placing(replace(given, pilot_symbols=pilots))
    return replace(
        given,
        cyclic_prefix="normal",
        pilot_symbols=pilots,
        total_power=given.total_power is not False,
    )
