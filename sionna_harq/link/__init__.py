"""A link's settings, what they resolve to, and what sending packets on one gives back."""
