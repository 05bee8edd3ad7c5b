"""Pictures: their decoding, pyramids and crops."""
