"""What the static background says of a rig: matched points, and the vanishing points of straight edges."""
