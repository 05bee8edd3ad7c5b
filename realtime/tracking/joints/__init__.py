"""One person's joints, as the tracker keeps them. `body_tracker` is the entry point."""
