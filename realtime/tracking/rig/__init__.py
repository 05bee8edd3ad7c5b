"""Keeping the cameras calibrated while frames come: the filter over the rig, and when to solve for it."""
