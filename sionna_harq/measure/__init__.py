"""Measuring a link. Only `link` loads a tensor backend."""
