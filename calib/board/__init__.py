"""Calibration with a printed board."""
