"""The 3D view: what it shows, where it looks from, and two ways to draw it."""
