"""Poses a figure in Blender, to save as a scene or to render."""
