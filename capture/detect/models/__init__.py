"""The pose networks, their weights, and the interface that the detector needs of them."""
