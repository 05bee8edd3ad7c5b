"""Joints and bones, and what is known about how a human body is built and moves."""
