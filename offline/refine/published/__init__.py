"""Refinement methods from the literature, to compare with the default one."""
