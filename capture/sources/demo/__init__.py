"""The demo: the built-in performers, drawn in a room and filmed by two virtual cameras."""
