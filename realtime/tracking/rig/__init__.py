"""The cameras and the world, as the tracker keeps them. `self_calibrator` is the entry point for two cameras."""
