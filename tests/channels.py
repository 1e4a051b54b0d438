"""Links on the laws of fading, as the tests and the long checks build them."""

from sionna_harq import HARQController, HARQEncoder, OFDMAdapter, PowerAllocator, fading
from sionna_harq.phy.host import sionna


def grid(symbols=6, subcarriers=40, pilots=(2,), spacing=30e3, **more):
    if pilots:
        more |= {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": list(pilots)}
    return sionna.ofdm.ResourceGrid(symbols, subcarriers, spacing, **more)


def link_on(channel, scheme, powers_db, bits=288, uses=200, q=2, rv=None, decoder="fast", **more):
    uses = getattr(channel, "channel_uses", uses)
    allocator = PowerAllocator.from_powers_db(scheme, powers_db)
    code = HARQEncoder(bits, uses * q, q, rv=rv)
    return HARQController(code, allocator, channel=channel, decoder=decoder, **more)


def link_of_row(row, decoder="fast"):
    """The link of a row of `FADING_BLER`."""
    if slot := row.get("ofdm"):
        doppler, antennas = slot["doppler"], row.get("rx_antennas", 1)
        channel = OFDMAdapter(
            fading.TDL(slot["tdl"], slot["delay_spread"], doppler=doppler, rx_antennas=antennas),
            grid(slot["symbols"], slot["subcarriers"], slot["pilots"], slot["spacing"]),
            estimator=slot["estimator"],
            round_interval=slot["round_interval"],
        )
    elif "k_factor_db" in row:
        channel = fading.Rician(row["k_factor_db"])
    elif "nakagami_m" in row:
        channel = fading.Nakagami(row["nakagami_m"])
    else:
        channel = fading.Rayleigh(correlation=row["correlation"])
    sizes = row["bits"], row["channel_uses"], row["q"]
    return link_on(channel, row["scheme"], row["powers_db"], *sizes, decoder=decoder)
