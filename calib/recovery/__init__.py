"""What to do when two calibrated views stop agreeing."""
