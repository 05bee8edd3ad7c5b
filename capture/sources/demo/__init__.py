"""The demo: the built-in performer, drawn in a room and filmed by two virtual cameras."""
