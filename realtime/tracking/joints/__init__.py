"""Following one body through the frames: the filter over its joints, and what keeps that filter honest."""
