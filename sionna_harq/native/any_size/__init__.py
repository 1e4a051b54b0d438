"""Transport blocks that each have their own size, modulation and SINRs, sent in one call."""
