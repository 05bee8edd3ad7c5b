"""The page of recorded takes."""
