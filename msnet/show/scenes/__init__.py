"""Changing scenes: by command, by trigger, and when hosts meet."""
