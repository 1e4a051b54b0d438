"""Real HARQ, and real BLER tables, for Sionna's system-level simulator."""
