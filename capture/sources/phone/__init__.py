"""A phone's browser as a camera, with no app."""
