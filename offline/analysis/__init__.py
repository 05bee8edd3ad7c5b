"""Measures of a finished take: its quality, its gait, and the report that shows them."""
