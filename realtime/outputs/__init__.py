"""Where the tracker's poses go: subscribers, avatars, the take and the summary."""
