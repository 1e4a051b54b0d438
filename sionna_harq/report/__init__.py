"""Tables (`report.tables`) and plots (`report.plots`)."""
