"""The page of a running capture."""
