"""Studies: a grid of settings, run in chunks that resume, on any number of workers."""
