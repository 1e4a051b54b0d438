"""Rate matching, coding, channels and decoding: the only place that imports Sionna or a backend.

`plan` needs NumPy alone, so that sizes can be checked before a backend loads.
"""
