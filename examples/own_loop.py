"""The two combiners in a loop of your own, between stock Sionna blocks, on AWGN."""

from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.utils import compute_bler, ebnodb2no

from sionna_harq import ChaseCombiner, HARQEncoder, IRCombiner

K, N, ROUNDS = 288, 400, 3


def main(batch_size: int = 1000, snr_db: float = 0.5) -> dict[str, list[float]]:
    config.seed = 1
    mapper, demapper, awgn = Mapper("qam", 2), Demapper("app", "qam", 2), AWGN()
    no = ebnodb2no(snr_db, num_bits_per_symbol=1, coderate=1)
    bits = BinarySource()([batch_size, K])
    bler = {"Chase": [], "IR": []}

    # Chase repeats the symbols, and combines them before demapping.
    encoder, combiner, buffer = LDPC5GEncoder(K, N, 2), ChaseCombiner(), None
    x, decoder = mapper(encoder(bits)), LDPC5GDecoder(encoder)
    for _ in range(ROUNDS):
        buffer = combiner(awgn(x, no), no, buffer)
        bler["Chase"].append(float(compute_bler(bits, decoder(demapper(*buffer)))))

    # IR sends other bits in each round, and adds their LLRs into one soft buffer.
    encoder = HARQEncoder(K, N, 2, num_rounds=ROUNDS)
    combiner, buffer = IRCombiner(encoder), None
    coded, decoder = encoder(bits), LDPCBPDecoder(encoder.pcm)
    for m in range(ROUNDS):
        llr = demapper(awgn(mapper(coded[:, m]), no), no)
        buffer = combiner(llr, buffer, round_index=m)
        bler["IR"].append(float(compute_bler(bits, decoder(buffer)[:, :K])))

    for scheme, rates in bler.items():
        print(f"{scheme}: BLER after each round", [round(rate, 3) for rate in rates])
    return bler


if __name__ == "__main__":
    main()
