"""Hands: their joints, their kinematic model, and how they join the body."""
