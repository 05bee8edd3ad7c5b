"""Cameras, two-view geometry and triangulation."""
