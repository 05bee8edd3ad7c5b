"""A take on disk. docs/takes.md describes the files."""
