"""Measurements of accuracy and speed that anybody can repeat. docs/contributing.md lists the commands."""
