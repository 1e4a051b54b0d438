"""TS 38.212 as arithmetic: sizes, base graphs and the bits that each round sends."""
