"""Plain packets, with probes at other powers that guide a search."""
