"""One module a command; each defines `command` and imports the heavy layers inside it."""
