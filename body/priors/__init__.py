"""What poses are likely, and which are possible. `tables` holds the numbers that the scripts in `tools` make."""
