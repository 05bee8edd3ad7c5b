"""Figures that say how far a result is from the truth. They use none of the code that they judge."""
