"""TS 38.212 and TS 38.214 as arithmetic: sizes, base graphs and the bits that each round sends."""
