"""The parts of `track`: files as timed detections, and solves that run beside them."""
