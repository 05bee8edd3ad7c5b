"""What every layer uses: array types, vectors, rotations, robust losses, the dense solver and `UserError`."""
