"""`measure_bler`, `measure_curve`, `calibrate`, and their results."""
