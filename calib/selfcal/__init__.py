"""Self-calibration of two cameras from a moving person. `solve` is the entry point."""
