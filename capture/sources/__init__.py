"""Cameras, streams and files as sources of timed frames. `factory` opens what the user typed."""
