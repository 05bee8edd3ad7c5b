"""Writes a take in other programs' formats."""
