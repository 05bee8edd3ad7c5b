"""From a frame to a `Detection`: the people in it, and the background's flow and features."""
