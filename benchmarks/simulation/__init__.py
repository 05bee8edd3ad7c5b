"""Simulated scenes, in which the true joints and cameras are known exactly."""
