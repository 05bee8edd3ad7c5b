"""Calibration files, and the lenses remembered for each camera."""
