"""A pose from one photo or two."""
