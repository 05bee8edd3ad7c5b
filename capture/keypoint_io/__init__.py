"""Readers of the keypoint files that other programs write."""
