"""Subset simulation: rare fades of any law, reached through ever lower levels of their score."""
