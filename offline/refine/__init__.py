"""Refinement of a recorded take. `refinement` is the entry point, and `adjust` the default method."""
