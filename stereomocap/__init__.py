"""Real-time motion capture from two uncalibrated cameras."""
