"""Camera models, two-view geometry, self-calibration and calibration files."""
