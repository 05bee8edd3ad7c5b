"""Windows and widgets: they show state and send commands, and compute nothing."""
