"""Skeleton proportions from one video.

After Peng and Li, "Human Skeleton Modeling from 2D Uncalibrated Monocular Data".
"""
