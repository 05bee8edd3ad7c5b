"""Helper processes, threads and signals."""
