"""Sources, clocks, the keypoint detector and the take on disk."""
